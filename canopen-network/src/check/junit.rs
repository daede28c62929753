//! A report as JUnit XML.

use super::{Outcome, Report, Verdict};
use crate::record::escape_xml;

fn escaped(text: &str) -> String {
    let lines: Vec<_> = text
        .lines()
        .map(|line| escape_xml(line, usize::MAX))
        .collect();
    lines.join("\n")
}

fn test_case(class: &str, name: &str, seconds: f64, content: &str) -> String {
    format!(
        "    <testcase classname=\"{class}\" name=\"{name}\" time=\"{seconds:.3}\">{content}</testcase>\n"
    )
}

fn of_outcome(outcome: &Outcome) -> String {
    let (name, rule) = (outcome.case.name(), escaped(outcome.case.rule()));
    let text = escaped(&outcome.to_string());
    let content = match &outcome.verdict {
        Verdict::Passed => String::new(),
        Verdict::Failed => format!("<failure message=\"{rule}\">{text}</failure>"),
        Verdict::Known => format!("<skipped message=\"known deviation: {rule}\">{text}</skipped>"),
        Verdict::Skipped { reason } => format!("<skipped message=\"{}\"/>", escaped(reason)),
    };
    test_case(
        outcome.case.group(),
        name,
        outcome.time.as_secs_f64(),
        &content,
    )
}

impl Report {
    /// JUnit XML. A known deviation counts as skipped. A run that is no success although no case
    /// failed, that ended early or that left a change has a further test case, `run`, with an error.
    pub fn to_junit(&self) -> String {
        let [_, failures, known, skipped] = self.counts();
        let mut cases: Vec<_> = self.outcomes.iter().map(of_outcome).collect();
        let has_error = self.ended_early.is_some()
            || !self.left_changed.is_empty()
            || (failures == 0 && !self.is_success());
        if has_error {
            let (summary, left) = (
                escaped(&self.summary()),
                escaped(
                    &self
                        .left_changed
                        .iter()
                        .map(|it| format!("{it}\n"))
                        .collect::<String>(),
                ),
            );
            cases.push(test_case(
                "run",
                "run",
                0.0,
                &format!("<error message=\"{summary}\">{left}</error>"),
            ));
        }
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n  <testsuite name=\"node {}\" tests=\"{}\" \
             failures=\"{failures}\" errors=\"{}\" skipped=\"{}\">\n{}  </testsuite>\n</testsuites>\n",
            self.node,
            cases.len(),
            u8::from(has_error),
            known + skipped,
            cases.concat(),
        )
    }
}
