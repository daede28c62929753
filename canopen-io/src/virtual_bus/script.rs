//! Exchanges written as candump text, for tests.

use core::time::Duration;

use canopen_proto::Frame;
use canopen_stack::Instant;

use super::VirtualBus;

/// The station that sends and receives for the test itself.
pub(super) const TESTER: usize = 0;

/// The virtual time that an expected frame may take.
const PATIENCE: Duration = Duration::from_secs(1);

#[track_caller]
fn parse(text: &str) -> Frame {
    match text.parse() {
        Ok(frame) => frame,
        Err(error) => panic!("{text:?} is no frame: {error}"),
    }
}

/// A test takes part in the bus through these methods. They write frames as candump does, and panic
/// on text that is no frame.
impl VirtualBus {
    /// Sends a frame, and runs the bus until no frame waits, for at most a second.
    #[track_caller]
    pub fn send(&self, frame: &str) {
        self.medium().enqueue(TESTER, parse(frame));
        self.settle();
    }

    /// Runs the bus until no frame waits, for at most a second. Returns what the others have sent
    /// and the test has not yet taken or skipped: the latest 16,384 frames at most.
    pub fn received(&self) -> Vec<String> {
        self.settle();
        let mut medium = self.medium();
        let frames = medium.stations[TESTER].inbox.drain(..);
        frames.map(|frame| frame.to_string()).collect()
    }

    /// Skips what was sent so far, sends `request`, and returns all that follows at once.
    #[track_caller]
    pub fn exchange(&self, request: &str) -> Vec<String> {
        self.skip();
        self.send(request);
        self.received()
    }

    /// Skips what was sent so far, sends `request`, and [expects](Self::expect_frame) `reply`.
    #[track_caller]
    pub fn expect(&self, request: &str, reply: &str) {
        self.skip();
        self.medium().enqueue(TESTER, parse(request));
        if let Err(found) = self.find(parse(reply)) {
            panic!("after {request}: expected {reply}, {found}");
        }
    }

    /// Takes the next frame with the identifier of `frame`, waiting up to a second of virtual time.
    /// Frames with other identifiers stay for later calls.
    ///
    /// # Panics
    ///
    /// If none comes, or it differs from `frame`.
    #[track_caller]
    pub fn expect_frame(&self, frame: &str) {
        if let Err(found) = self.find(parse(frame)) {
            panic!("expected {frame}, {found}");
        }
    }

    fn settle(&self) {
        let limit: Instant = self.now() + PATIENCE;
        self.medium().run(limit, |medium| medium.is_idle());
    }

    fn skip(&self) {
        self.settle();
        self.medium().stations[TESTER].inbox.clear();
    }

    /// The error says what came instead.
    fn find(&self, expected: Frame) -> Result<(), String> {
        let matches = |frame: &Frame| -> bool { frame.cob_id() == expected.cob_id() };
        let limit: Instant = self.now() + PATIENCE;
        let mut medium = self.medium();
        medium.run(limit, |medium| {
            medium.stations[TESTER].inbox.iter().any(matches)
        });
        let inbox = &mut medium.stations[TESTER].inbox;
        let position: Option<usize> = inbox.iter().position(matches);
        match position.and_then(|position| inbox.remove(position)) {
            Some(frame) if frame == expected => Ok(()),
            Some(frame) => Err(format!("got {frame}")),
            None if inbox.is_empty() => Err("but the bus was silent".into()),
            None => {
                let others: Vec<&Frame> = inbox.iter().take(16).collect();
                Err(format!("but only others came, first {others:?}"))
            }
        }
    }
}
