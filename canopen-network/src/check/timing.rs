//! Judging times on a host that may be loaded.

use std::time::Duration;

use canopen_proto::Frame;

use super::{
    step::{Step, Stop, fail, or_skip},
    tester::Tester,
};

/// The times that a timing case tries in turn, in ms. A longer one drowns the host's delays.
const PERIODS: [u64; 3] = [70, 210, 630];
/// In per cent.
pub(super) const TOLERANCE: u32 = 15;

impl Tester<'_> {
    /// Fails only if `body` does so at each of three ever longer times, in ms, on a host that kept up.
    pub fn timed(&mut self, mut body: impl FnMut(&mut Self, u64) -> Step) -> Step {
        let [short @ .., longest] = PERIODS;
        for millis in short {
            let silences = self.wire.silences;
            match body(self, millis) {
                // A frame that does not come at all is no matter of timing.
                Err(Stop::Fail { .. }) if self.wire.silences == silences => self.revive()?,
                result => return result,
            }
            self.undo()?;
            self.quieten()?;
        }
        self.wire.turn_page();
        self.wire.lag = Duration::ZERO;
        let result = body(self, longest);
        match self.wire.lag > Duration::from_millis(longest) * TOLERANCE / 200 {
            true => or_skip(result, "on a host too loaded to keep time, it"),
            false => result,
        }
    }

    /// Seven frames, of whose six gaps at least four are within the tolerance: one stall spoils two.
    pub fn expect_period(&mut self, cob_id: u32, millis: u64, what: &str) -> Step<Vec<Frame>> {
        let period = Duration::from_millis(millis);
        let (gaps, frames) = self.gaps(cob_id, period, what)?;
        let is_right = |gap: &&Duration| gap.abs_diff(period) <= period * TOLERANCE / 100;
        if gaps.iter().filter(is_right).count() >= 4 {
            return Ok(frames);
        }
        fail(
            format_args!("{what} every {millis} ms, ±{TOLERANCE} %"),
            show_gaps(&gaps),
        )
    }

    pub fn gaps(
        &mut self,
        cob_id: u32,
        period: Duration,
        what: &str,
    ) -> Step<(Vec<Duration>, Vec<Frame>)> {
        self.wire.discard(cob_id);
        let (mut times, mut frames) = (Vec::new(), Vec::new());
        for _ in 0..7 {
            self.wire.heed_stop()?;
            let (time, frame) =
                self.wire
                    .expect_within(cob_id, period * 2 + self.wire.timeout, what)?;
            times.push(time);
            frames.push(frame);
        }
        Ok((times.windows(2).map(|it| it[1] - it[0]).collect(), frames))
    }
}

pub(super) fn show_gaps(gaps: &[Duration]) -> String {
    let millis: Vec<_> = gaps.iter().map(|it| it.as_millis().to_string()).collect();
    format!("gaps of {} ms", millis.join(", "))
}
