//! Tests a device against CiA 301, CiA 305 and its EDS. It is no CiA certification.
//!
//! ```
//! use canopen_network::{NodeId, check::Check, io::virtual_bus::VirtualBus};
//! use canopen_network::profile::{Profiles, Simulation};
//!
//! let (bus, node, profiles) = (VirtualBus::new(), NodeId::of::<5>(), Profiles::builtin());
//! let module = profiles.named("cia401").unwrap();
//! bus.attach(module.simulate(Simulation::new(node))?);
//!
//! let eds = module.eds().unwrap();
//! let report = Check::new(node, &eds).with_writes().alone().run(&mut bus.port())?;
//! assert!(report.is_success(), "{report}");
//! # Ok::<(), canopen_network::Error>(())
//! ```
//!
//! The tester builds and reads each frame itself, so it can disagree with this stack's device.

mod block;
mod cases;
mod caution;
mod junit;
mod lss;
mod nmt;
mod pdo;
mod plan;
mod report;
mod restore;
mod saved;
mod sdo;
mod step;
mod survey;
mod tester;
mod timing;
mod wire;

use std::{fmt::Display, sync::atomic::AtomicBool, time::Duration};

use canopen_eds::Eds;
use canopen_proto::{Address, NodeId};
use canopen_stack::Transport;

use crate::{Error, profile::Profile};
pub use cases::Case;
pub use report::{Exchange, Finding, Leftover, Outcome, Report, Verdict};
use step::Stop;
use survey::Survey;
use tester::Tester;
use wire::{Medium, Wire};

/// What a run tells while it goes on.
#[derive(Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// What a run with writes does to this node. It comes before any case.
    #[non_exhaustive]
    Plan {
        /// A sentence each.
        steps: &'a [String],
    },
    /// A case has ended.
    #[non_exhaustive]
    Case {
        /// How it ended.
        outcome: &'a Outcome,
        /// How many cases have ended.
        done: usize,
        /// How many were picked.
        total: usize,
    },
}

/// A test of one node. Unless [told otherwise](Self::with_writes), it only reads.
///
/// Cases are named in full, as `sdo.read-only`, or by their group, as `sdo`.
#[derive(Debug, Clone)]
#[must_use]
pub struct Check<'a> {
    node: NodeId,
    eds: &'a Eds,
    profile: Option<&'a dyn Profile>,
    writes: bool,
    is_alone: bool,
    timeout: Duration,
    only: Vec<String>,
    without: Vec<String>,
    known: Vec<String>,
    spared: Vec<String>,
    stop: Option<&'a AtomicBool>,
}

impl<'a> Check<'a> {
    /// Every case that `eds` has the objects for.
    pub fn new(node: NodeId, eds: &'a Eds) -> Self {
        Self {
            node,
            eds,
            profile: None,
            writes: false,
            is_alone: false,
            timeout: Duration::from_secs(1),
            only: Vec::new(),
            without: Vec::new(),
            known: Vec::new(),
            spared: Vec::new(),
            stop: None,
        }
    }

    /// Also runs the cases that write, start, stop, reset and save. The node must not be at work.
    /// Its settings, its saved settings and its NMT state are put back at the end.
    pub fn with_writes(mut self) -> Self {
        self.writes = true;
        self
    }

    /// States that the bus has no other node, which allows broadcasts and a change of the node-ID.
    pub fn alone(mut self) -> Self {
        self.is_alone = true;
        self
    }

    /// Names the device's commands and outputs, which are never written. A built-in profile that
    /// recognises the EDS counts in any case.
    pub fn with_profile(mut self, profile: &'a dyn Profile) -> Self {
        self.profile = Some(profile);
        self
    }

    /// Sets the longest wait for one reply. The default is a second, and the most an hour.
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.min(Duration::from_secs(3600));
        self
    }

    /// Ends the run, and puts the settings back, once `stop` is set.
    pub fn with_stop(mut self, stop: &'a AtomicBool) -> Self {
        self.stop = Some(stop);
        self
    }

    /// Picks a case or group. Without any, all are picked.
    pub fn only(mut self, cases: &str) -> Self {
        self.only.push(cases.into());
        self
    }

    /// Leaves a case or group out.
    pub fn without(mut self, cases: &str) -> Self {
        self.without.push(cases.into());
        self
    }

    /// Lists a known deviation: a case or group, or that of one object, as `dictionary.read@2001`
    /// or `dictionary.read@2001:03`. It is reported, and is no failure.
    pub fn known(mut self, deviation: &str) -> Self {
        self.known.push(deviation.into());
        self
    }

    /// Names an object that must not be written, as `2001` or `2001:03`.
    pub fn spare(mut self, object: &str) -> Self {
        self.spared.push(object.into());
        self
    }

    /// Runs the cases on a bus that nothing else in this program uses meanwhile.
    ///
    /// An error means that nothing was changed: a name is wrong, the node does not answer, or it is
    /// not safe to write to. Whatever ends the run later is in the report.
    pub fn run<T: Transport<Error: Display>>(&self, bus: &mut T) -> Result<Report, Error> {
        self.run_with(bus, |_| {})
    }

    /// As [`run`](Self::run), and tells `progress` as it goes.
    pub fn run_with<T: Transport<Error: Display>>(
        &self,
        bus: &mut T,
        mut progress: impl FnMut(Progress<'_>),
    ) -> Result<Report, Error> {
        if bus.is_shared() {
            return Err(Error::Input("a check needs a bus of its own".into()));
        }
        self.run_on(bus, &mut progress)
    }

    fn run_on(
        &self,
        bus: &mut dyn Medium,
        progress: &mut dyn FnMut(Progress<'_>),
    ) -> Result<Report, Error> {
        let cases = self.picked()?;
        let known =
            (self.known.iter().map(|it| Deviation::parse(it))).collect::<Result<Vec<_>, _>>()?;
        let spared = (self.spared.iter().map(|it| self.find(it))).collect::<Result<Vec<_>, _>>()?;
        let mut wire = Wire::new(bus, self.node, self.timeout, self.stop);
        let survey = Survey::take(self, &spared, &mut wire)?;
        let mut report = Report::new(self.node, plan::of(&survey, &cases));
        progress(Progress::Plan {
            steps: &report.plan,
        });
        let mut tester = Tester::new(wire, &survey);
        for &case in &cases {
            let start = tester.wire.now();
            let (result, findings) = tester.run(case);
            let skipped = match result {
                Err(Stop::Halt(cause)) => {
                    report.ended_early = Some(cause.clone());
                    Some(cause)
                }
                Err(Stop::Skip(reason)) => Some(reason),
                _ => None,
            };
            let is_known = |finding: &Finding| known.iter().any(|it| it.covers(case, finding));
            let outcome =
                Outcome::new(case, skipped, findings, is_known, tester.wire.now() - start);
            progress(Progress::Case {
                outcome: &outcome,
                done: report.outcomes.len() + 1,
                total: cases.len(),
            });
            report.outcomes.push(outcome);
            if report.ended_early.is_some() {
                break;
            }
        }
        report.left_changed = tester.finish();
        Ok(report)
    }

    /// Those that only read come first, to see the node as it was found, but for those that judge the whole run.
    fn picked(&self) -> Result<Vec<&'static Case>, Error> {
        (self.only.iter().chain(&self.without)).try_for_each(|name| require_case(name))?;
        let is_among = |case: &Case, names: &[String]| names.iter().any(|it| case.is_named(it));
        let mut cases: Vec<_> = Case::all()
            .filter(|case| self.only.is_empty() || is_among(case, &self.only))
            .filter(|case| !is_among(case, &self.without))
            .collect();
        cases.sort_by_key(|case| (case.group() == "throughout", case.writes()));
        Ok(cases)
    }

    /// A slip in the name must not leave the object unprotected.
    fn find(&self, object: &str) -> Result<Objects, Error> {
        let objects = Objects::parse(object)?;
        let is_described = (self.eds.parameters().iter()).any(|it| objects.contain(it.address()));
        (is_described.then_some(objects))
            .ok_or_else(|| Error::Input(format!("the EDS has no object {object}")))
    }
}

fn require_case(name: &str) -> Result<(), Error> {
    (Case::all().any(|case| case.is_named(name)).then_some(()))
        .ok_or_else(|| Error::Input(format!("no case or group is named {name:?}")))
}

/// One entry, or all of an index.
#[derive(Debug, Clone, Copy)]
struct Objects {
    index: u16,
    sub: Option<u8>,
}

impl Objects {
    fn parse(text: &str) -> Result<Self, Error> {
        let address: Address =
            (text.parse()).map_err(|cause| Error::Input(format!("{text:?}: {cause}")))?;
        Ok(Self {
            index: address.index(),
            sub: text.contains([':', 's', 'S']).then_some(address.sub()),
        })
    }

    fn contain(self, address: Address) -> bool {
        self.index == address.index() && self.sub.is_none_or(|sub| sub == address.sub())
    }
}

struct Deviation<'a> {
    cases: &'a str,
    objects: Option<Objects>,
}

impl<'a> Deviation<'a> {
    fn parse(text: &'a str) -> Result<Self, Error> {
        let (cases, objects) = match text.split_once('@') {
            Some((cases, objects)) => (cases, Some(Objects::parse(objects)?)),
            None => (text, None),
        };
        require_case(cases).map(|()| Self { cases, objects })
    }

    fn covers(&self, case: &Case, finding: &Finding) -> bool {
        case.is_named(self.cases)
            && (self.objects).is_none_or(|it| finding.address.is_some_and(|own| it.contain(own)))
    }
}
