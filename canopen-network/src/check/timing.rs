//! Judging times on a host that may be loaded.

use std::time::Duration;

use canopen_proto::Frame;

use super::{
    step::{Step, Stop, TRIES, fail, optional, or_skip},
    tester::Tester,
};

/// The times that a timing case tries, in ms. The second has more than eight bits.
const PERIODS: [u64; 2] = [100, 300];
const LONGEST: u64 = 900;
/// In per cent.
pub(super) const TOLERANCE: u32 = 15;

impl Tester<'_> {
    /// Runs `body` with each of the periods, in ms.
    pub fn timed(&mut self, mut body: impl FnMut(&mut Self, u64) -> Step) -> Step {
        let [short, long] = PERIODS;
        match optional(self.time(&mut body, short))? {
            Some(()) => optional(self.time(&mut body, long)).map(drop),
            None => self.time(&mut body, long),
        }
    }

    /// Fails only if `body` does so three times while the host keeps up. A longer time drowns its delays.
    fn time(&mut self, body: &mut impl FnMut(&mut Self, u64) -> Step, period: u64) -> Step {
        let (mut millis, mut failures) = (period, 0);
        loop {
            self.undo()?;
            self.quieten()?;
            self.wire.turn_page();
            self.wire.lag = Duration::ZERO;
            let (silences, result) = (self.wire.silences, body(self, millis));
            // A frame that does not come at all is no matter of timing.
            if !matches!(result, Err(Stop::Fail { .. })) || self.wire.silences != silences {
                return result;
            }
            if self.wire.lag <= Duration::from_millis(millis) * TOLERANCE / 400 {
                failures += 1;
            } else if millis < LONGEST {
                (millis, failures) = (millis * 3, 0);
            } else {
                return or_skip(result, "on a host too loaded to keep time, it");
            }
            if failures == TRIES {
                return result;
            }
            self.revive()?;
        }
    }

    /// Seven frames, of whose six gaps five are within the tolerance; or four, if one frame was just late.
    pub fn expect_period(&mut self, cob_id: u32, millis: u64, what: &str) -> Step<Vec<Frame>> {
        let period = Duration::from_millis(millis);
        let (gaps, frames) = self.gaps(cob_id, period, what)?;
        let is_near = |time: Duration, wanted| time.abs_diff(wanted) <= period * TOLERANCE / 100;
        let right = gaps.iter().filter(|&&gap| is_near(gap, period)).count();
        if right + usize::from(is_near(gaps.iter().sum(), period * 6)) >= 5 {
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
