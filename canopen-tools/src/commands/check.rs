//! `canopen check`.

use std::{io::ErrorKind, path::PathBuf, sync::atomic::Ordering};

use canopen_network::check::{self, Case, Finding, Outcome, Progress, Report, Verdict};
use canopen_proto::NodeId;
use serde_json::{Value as Json, json};

use crate::{
    Failure, Link, Output, destination::Destination, interrupt::Interrupt, object::Description,
    output::diagnose, profile::PROFILES, progress,
};

#[derive(Debug, clap::Args)]
#[command(
    after_help = "This is no CiA certification. The default of --timeout is 1000 here.

Examples:
  canopen check 5 --eds sensor.eds
  canopen check 5 --eds sensor.eds --yes --alone --junit report.xml
  canopen --bus sim check 3 --yes --only sdo,nmt.boot-up"
)]
pub struct Check {
    /// The node-ID, 1 to 127
    #[arg(required_unless_present = "list")]
    node: Option<NodeId>,
    #[command(flatten)]
    description: Description,
    /// Also write, start, stop, reset and save, and put all back afterwards [default: only read]
    #[arg(long)]
    yes: bool,
    /// The bus has no other node, so broadcasts may be tried too
    #[arg(long, requires = "yes")]
    alone: bool,
    /// Run only these cases or groups
    #[arg(long, value_name = "CASE,…", value_delimiter = ',')]
    only: Vec<String>,
    /// Leave these cases or groups out
    #[arg(long, value_name = "CASE,…", value_delimiter = ',')]
    without: Vec<String>,
    /// Deviations that are no failure, such as sdo.too-long or dictionary.read@2001:03
    #[arg(long, value_name = "CASE[@OBJECT],…", value_delimiter = ',')]
    known: Vec<String>,
    /// Never write these objects, such as 2100 or 2101:01
    #[arg(long, value_name = "OBJECT,…", value_delimiter = ',')]
    spare: Vec<String>,
    /// Print a JSON object for each case
    #[arg(long)]
    json: bool,
    /// Write the results as JUnit XML too
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Print the cases and their rules, and test nothing
    #[arg(long, conflicts_with_all = ["node", "only", "without"])]
    list: bool,
}

impl Check {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let Some(node) = self.node else {
            return Case::all().try_for_each(|case| self.print_case(case, output));
        };
        let given = self.description.given(node)?;
        let junit = self.junit.as_deref().map(Destination::check).transpose()?;
        // A faulty node may fail to be recognised, and is to be tested all the same.
        let profile = match PROFILES.recognise(link.client()?, node) {
            Err(_) if given.is_some() => None,
            profile => profile?,
        };
        let eds = given.or_else(|| profile?.eds()).ok_or_else(|| {
            Failure::usage(format_args!(
                "node {node} has no known profile: give --eds FILE"
            ))
        })?;
        let interrupt = Interrupt::defer()?;
        let mut check = self.choose(check::Check::new(node, &eds).with_stop(interrupt.flag()));
        if let Some(profile) = profile {
            check = check.with_profile(profile);
        }
        if let Some(timeout) = link.stated_timeout() {
            check = check.with_timeout(timeout);
        }
        let (bar, mut printed) = (progress::Progress::of_cases(), Ok(()));
        let report = check.run_with(link.client()?.transport_mut(), |progress| match progress {
            Progress::Plan { steps: plan, .. } if self.yes => {
                announce(&format!("node {node}: the check will"), plan)
            }
            Progress::Case {
                outcome,
                done,
                total,
                ..
            } if printed.is_ok() => {
                printed = bar.above(|| self.print_outcome(outcome, output));
                // Without a reader the run ends, but only after the settings are back.
                interrupt
                    .flag()
                    .fetch_or(printed.is_err(), Ordering::Relaxed);
                bar.show(done, total);
            }
            _ => {}
        })?;
        drop(bar);
        (report.left_changed.iter())
            .for_each(|what| diagnose(format_args!("not put back: {what}")));
        if !self.yes {
            announce("with --yes, the check would also", &report.plan);
        }
        junit.map_or(Ok(()), |file| file.write(report.to_junit().as_bytes()))?;
        let concluded = self.conclude(&report, output);
        // The exit code of a reader that has left must not hide a run that did not end well.
        match printed {
            Err(Failure::Output(error)) if error.kind() == ErrorKind::BrokenPipe => concluded,
            printed => printed.and(concluded),
        }
    }

    fn choose<'a>(&self, mut check: check::Check<'a>) -> check::Check<'a> {
        check = self.only.iter().fold(check, |check, it| check.only(it));
        check = self
            .without
            .iter()
            .fold(check, |check, it| check.without(it));
        check = self.known.iter().fold(check, |check, it| check.known(it));
        check = self.spare.iter().fold(check, |check, it| check.spare(it));
        match (self.yes, self.alone) {
            (true, true) => check.with_writes().alone(),
            (true, false) => check.with_writes(),
            (false, _) => check,
        }
    }

    fn print_case(&self, case: &Case, output: &Output) -> Result<(), Failure> {
        let (name, rule, writes) = (case.name(), case.rule(), case.writes());
        match self.json {
            true => output.line(json!({"case": name, "rule": rule, "writes": writes})),
            false => output.line(format_args!(
                "{name:30}{:7}{rule}",
                if writes { "--yes" } else { "" }
            )),
        }
    }

    fn print_outcome(&self, outcome: &Outcome, output: &Output) -> Result<(), Failure> {
        match self.json {
            true => output.line(to_json(outcome))?,
            false => outcome
                .to_string()
                .lines()
                .try_for_each(|line| output.line(line))?,
        }
        output.flush()
    }

    fn conclude(&self, report: &Report, output: &Output) -> Result<(), Failure> {
        if self.json && (report.ended_early.is_some() || !report.left_changed.is_empty()) {
            let left: Vec<_> = report
                .left_changed
                .iter()
                .map(ToString::to_string)
                .collect();
            let line = json!({
                "case": "run", "result": "fail", "rule": "A run reaches its end, and puts all back.",
                "reason": report.summary(), "findings": [], "not_put_back": left,
            });
            // The failure below is the one to report.
            output.line(line).ok();
        }
        match report.is_success() {
            true if self.json => Ok(()),
            true => output.line(report.summary()),
            false => Err(Failure::Failed(report.summary())),
        }
    }
}

fn announce(heading: &str, plan: &[String]) {
    if !plan.is_empty() {
        diagnose(heading);
    }
    plan.iter()
        .for_each(|step| diagnose(format_args!("  - {step}")));
}

fn to_json(outcome: &Outcome) -> Json {
    let finding = |it: &Finding| {
        let frames = (it.frames.iter())
            .map(|it| json!({"time": it.time.as_micros() as f64 / 1e6, "sent": it.is_sent, "frame": it.frame.to_string()}));
        json!({
            "index": it.address.map(|it| it.index()),
            "sub": it.address.map(|it| it.sub()),
            "expected": it.expected,
            "found": it.found,
            "known": it.is_known,
            "frames": frames.collect::<Vec<_>>(),
        })
    };
    json!({
        "case": outcome.case.name(),
        "result": outcome.verdict.to_string(),
        "rule": outcome.case.rule(),
        "reason": if let Verdict::Skipped { reason, .. } = &outcome.verdict { Some(reason) } else { None },
        "findings": outcome.findings.iter().map(finding).collect::<Vec<_>>(),
    })
}
