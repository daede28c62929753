//! Progress bars. They are on stderr, only if it is a terminal, and vanish when dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// Quicker work shows no bar.
const DELAY: Duration = Duration::from_millis(200);

pub struct Progress(ProgressBar);

impl Progress {
    pub fn of_bytes() -> Self {
        Self::new("{wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left")
    }

    pub fn of_objects() -> Self {
        Self::new("{wide_bar} {pos}/{len} objects")
    }

    pub fn of_cases() -> Self {
        Self::new("{wide_bar} {pos}/{len} cases")
    }

    fn new(template: &str) -> Self {
        let style = ProgressStyle::with_template(template).expect("the templates are constants");
        Self(ProgressBar::no_length().with_style(style))
    }

    /// Prints results without tearing the bar.
    pub fn above<R>(&self, print: impl FnOnce() -> R) -> R {
        match self.0.length() {
            Some(_) => self.0.suspend(print),
            None => print(),
        }
    }

    pub fn show(&self, done: usize, total: usize) {
        // One slow reply is no long transfer.
        if done < total && self.0.elapsed() >= DELAY {
            if self.0.length() != Some(total as u64) {
                self.0.set_length(total as u64);
            }
            self.0.set_position(done as u64);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.0.length().is_some() {
            self.0.finish_and_clear();
        } else {
            self.0
                .set_draw_target(indicatif::ProgressDrawTarget::hidden());
        }
    }
}
