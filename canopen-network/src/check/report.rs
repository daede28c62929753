//! What a run found.

use std::{fmt, time::Duration};

use canopen_proto::{Address, Frame, NodeId};

use super::{Case, step::show};

/// The findings of one case whose frames are printed.
const IN_FULL: usize = 3;

/// A frame that the tester sent or waited for. Displays as `1.250 > 605#4000100000000000`, with
/// `<` for one of the node.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exchange {
    /// Since the run began.
    pub time: Duration,
    /// Whether the tester sent it.
    pub is_sent: bool,
    /// The frame.
    pub frame: Frame,
}

/// One breach of a case's rule.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The object, if the case tries several.
    pub address: Option<Address>,
    /// What the rule calls for.
    pub expected: String,
    /// What the node did.
    pub found: String,
    /// The last frames that led to it.
    pub frames: Vec<Exchange>,
    /// Whether it is [listed](super::Check::known).
    pub is_known: bool,
}

/// How a case ended. Displays as `pass`, `fail`, `known` or `skip`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The node keeps the rule.
    Passed,
    /// It does not.
    Failed,
    /// It does not, in ways that are all listed as known.
    Known,
    /// The rule was not tried.
    #[non_exhaustive]
    Skipped {
        /// Why not.
        reason: String,
    },
}

/// Something that is not as it was found, or may not be. Displays as `2001h:00 was 012Ch`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Leftover {
    /// An entry's value.
    #[non_exhaustive]
    Value {
        /// The entry.
        address: Address,
        /// The bytes that it had.
        was: Vec<u8>,
        /// Whether those were its value after a reset, and not its present one.
        is_saved: bool,
    },
    /// Anything else, in words.
    Other(String),
}

/// A case and how it ended. Its text has the rule and the findings, on several lines.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Outcome {
    /// The case.
    pub case: &'static Case,
    /// How it ended.
    pub verdict: Verdict,
    /// Each breach of its rule.
    pub findings: Vec<Finding>,
    /// How long it took, on the bus's clock.
    pub time: Duration,
}

/// All that a run found. Its text is that of each outcome, and the [summary](Self::summary).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Report {
    /// The node.
    pub node: NodeId,
    /// What a run with writes does to it, a sentence each.
    pub plan: Vec<String>,
    /// The cases, in the order in which they ran.
    pub outcomes: Vec<Outcome>,
    /// Why the remaining cases did not run.
    pub ended_early: Option<String>,
    /// What is not as it was found, or may not be.
    pub left_changed: Vec<Leftover>,
}

impl Outcome {
    pub(super) fn new(
        case: &'static Case,
        skipped: Option<String>,
        mut findings: Vec<Finding>,
        is_known: impl Fn(&Finding) -> bool,
        time: Duration,
    ) -> Self {
        findings
            .iter_mut()
            .for_each(|it| it.is_known = is_known(it));
        findings.sort_by_key(|it| it.is_known);
        let verdict = match findings.first() {
            Some(finding) if finding.is_known => Verdict::Known,
            Some(_) => Verdict::Failed,
            None => skipped.map_or(Verdict::Passed, |reason| Verdict::Skipped { reason }),
        };
        Self {
            case,
            verdict,
            findings,
            time,
        }
    }
}

impl Report {
    pub(super) fn new(node: NodeId, plan: Vec<String>) -> Self {
        Self {
            node,
            plan,
            outcomes: Vec::new(),
            ended_early: None,
            left_changed: Vec::new(),
        }
    }

    /// Whether a case was tried, none failed, the run reached its end, and the node is as it was found.
    pub fn is_success(&self) -> bool {
        let [passed, failed, known, _] = self.counts();
        passed + known > 0
            && failed == 0
            && self.ended_early.is_none()
            && self.left_changed.is_empty()
    }

    /// One line, such as `node 5: 70 passed, 1 failed, 0 known, 12 skipped`.
    pub fn summary(&self) -> String {
        let (node, [passed, failed, known, skipped]) = (self.node, self.counts());
        let mut text = format!(
            "node {node}: {passed} passed, {failed} failed, {known} known, {skipped} skipped"
        );
        if let Some(cause) = &self.ended_early {
            text += &format!("; ended early: {cause}");
        }
        if !self.left_changed.is_empty() {
            text += "; not all was put back";
        }
        text
    }

    pub(super) fn counts(&self) -> [usize; 4] {
        let mut counts = [0; 4];
        for outcome in &self.outcomes {
            counts[match outcome.verdict {
                Verdict::Passed => 0,
                Verdict::Failed => 1,
                Verdict::Known => 2,
                Verdict::Skipped { .. } => 3,
            }] += 1;
        }
        counts
    }
}

impl fmt::Display for Exchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let arrow = if self.is_sent { '>' } else { '<' };
        write!(f, "{:.3} {arrow} {}", self.time.as_secs_f64(), self.frame)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(address) = self.address {
            write!(f, "{address}: ")?;
        }
        let known = if self.is_known { " (known)" } else { "" };
        write!(f, "expected {}, found {}{known}", self.expected, self.found)
    }
}

impl fmt::Display for Leftover {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value {
                address,
                was,
                is_saved,
            } => {
                write!(
                    f,
                    "{address} was {}{}",
                    if *is_saved { "saved as " } else { "" },
                    show(was)
                )
            }
            Self::Other(text) => f.write_str(text),
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Passed => "pass",
            Self::Failed => "fail",
            Self::Known => "known",
            Self::Skipped { .. } => "skip",
        })
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:6}{}", self.verdict, self.case.name())?;
        match &self.verdict {
            Verdict::Passed => {}
            Verdict::Skipped { reason } => write!(f, ": {reason}")?,
            Verdict::Failed | Verdict::Known => write!(f, ": {}", self.case.rule())?,
        }
        for (position, finding) in self.findings.iter().enumerate() {
            write!(f, "\n      {finding}")?;
            if position < IN_FULL && !finding.is_known {
                (finding.frames.iter()).try_for_each(|frame| write!(f, "\n        {frame}"))?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.outcomes.iter()).try_for_each(|outcome| writeln!(f, "{outcome}"))?;
        (self.left_changed.iter()).try_for_each(|what| writeln!(f, "not put back: {what}"))?;
        f.write_str(&self.summary())
    }
}
