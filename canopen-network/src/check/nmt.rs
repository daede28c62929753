//! The node's NMT state: seeing it, changing it, and keeping the node quiet between cases.

use std::{mem::take, time::Duration};

use canopen_proto::{Address, Frame};

use super::{
    pdo::{OFF, PRODUCES, SYNC_ID, SYNC_PERIOD},
    step::{Step, Stop, TRIES, fail, number, optional, or_skip, require, skip},
    tester::Tester,
};

/// The longest wait for a boot-up message, in timeouts.
const BOOT: u32 = 10;
/// An application may take a command later than its SDO server does the next request.
pub(super) const NMT_DELAY: Duration = Duration::from_millis(50);
/// The heartbeat by which the state is watched, in ms.
const WATCH: u64 = 50;

pub(super) const HEARTBEAT_TIME: Address = Address::new(0x1017, 0);

/// With its code in a heartbeat.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum State {
    Stopped = 4,
    Operational = 5,
    PreOperational = 127,
}

impl State {
    pub fn command(self) -> u8 {
        match self {
            Self::Operational => 1,
            Self::Stopped => 2,
            Self::PreOperational => 0x80,
        }
    }
}

/// With its command.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Reset {
    Node = 0x81,
    Communication = 0x82,
}

/// How the state can be seen.
#[derive(Clone, Copy)]
pub(super) enum Watch {
    Heartbeat(Duration),
    Guarding,
}

/// What the run has done to the node, beside writing.
#[derive(Default)]
pub(super) struct Disturbance {
    pub has_begun: bool,
    pub found_state: Option<State>,
    /// The latest reset, until its effect on the outputs has been looked at; and those that have.
    unexamined: Option<Reset>,
    examined: Vec<Reset>,
    /// Why there is no further stop or reset.
    no_stop: Option<String>,
    /// The node-ID that booted when this one was to.
    stranger: Option<u32>,
    is_quiet: bool,
    /// It may not be Pre-operational.
    pub was_commanded: bool,
    /// An error was provoked or life guarding started, which only a reset is sure to end.
    pub needs_reset: bool,
    /// LSS may have left it in the configuration state.
    pub is_selected: bool,
    /// The node-ID that LSS may have given it.
    pub renamed: Option<u8>,
    has_missed_boot_up: bool,
}

impl Tester<'_> {
    pub fn command(&mut self, command: u8) -> Step {
        self.command_to(command, self.survey.node.get())
    }

    pub fn command_to(&mut self, command: u8, node: u8) -> Step {
        self.disturbance.was_commanded = true;
        if [Reset::Node as u8, Reset::Communication as u8].contains(&command) {
            self.wire.boot_ups_due = self.wire.boot_ups_due.max(1);
        }
        self.wire.send(0, &[command, node])
    }

    pub fn start(&mut self) -> Step {
        self.command(State::Operational.command())?;
        self.wire.wait(NMT_DELAY)?;
        self.wire.catch_up()
    }

    /// Afterwards, no frame of the state before is under way.
    pub fn enter(&mut self, state: State, watch: Watch) -> Step {
        self.command(state.command())?;
        or_skip(self.expect_state(state, watch), "a change of state")?;
        self.wire.settle()
    }

    /// Stopping, resetting and losing a manager all make outputs take their error values.
    pub fn may_stop(&self) -> Step {
        (self
            .survey
            .no_stop
            .as_ref()
            .or(self.disturbance.no_stop.as_ref()))
        .map_or(Ok(()), skip)
    }

    pub fn may_reset(&self, reset: Reset) -> Step {
        self.may_stop()?;
        (self
            .survey
            .no_reset
            .as_ref()
            .filter(|_| reset == Reset::Node))
        .map_or(Ok(()), skip)
    }

    pub fn may_broadcast(&self) -> Step {
        match self.survey.is_alone {
            true => Ok(()),
            false => skip("it reaches other nodes, and this one was not said to be alone"),
        }
    }

    pub fn watch(&mut self) -> Step<Watch> {
        optional(self.set(HEARTBEAT_TIME, WATCH))?;
        match optional(self.number(HEARTBEAT_TIME))? {
            Some(millis @ 1..) => Ok(Watch::Heartbeat(Duration::from_millis(millis))),
            _ => {
                self.set((0x100D, 0), 0)?;
                or_skip(self.guard(), "without a heartbeat, guarding").map(|_| Watch::Guarding)
            }
        }
    }

    pub fn guard(&mut self) -> Step<Frame> {
        let id = self.wire.own(0x700);
        self.wire.discard(id);
        self.wire.send_remote(id, 1)?;
        self.wire.expect(id, "a guarding reply")
    }

    /// The code of the state, from the next frame that tells it.
    pub fn state(&mut self, watch: Watch) -> Step<u8> {
        let id = self.wire.own(0x700);
        let frame = match watch {
            Watch::Guarding => self.guard()?,
            Watch::Heartbeat(period) => {
                self.wire.discard(id);
                self.wire
                    .expect_within(id, period * 2 + self.wire.timeout, "a heartbeat")?
                    .1
            }
        };
        Ok(frame.word() as u8 & 0x7F)
    }

    /// The node is in `state`, or soon comes to be.
    pub fn expect_state(&mut self, state: State, watch: Watch) -> Step {
        let deadline = self.wire.now() + self.wire.timeout;
        // The first frame may have been under way.
        for count in 0.. {
            let code = self.state(watch)?;
            if code == state as u8 {
                break;
            }
            require(
                count < 2 || self.wire.now() < deadline,
                format_args!("the state {state:?} ({:02X}h)", state as u8),
                format_args!("{code:02X}h"),
            )?;
            self.wire.settle()?;
        }
        Ok(())
    }

    /// Sends a reset to `addressee`, and returns the boot-up message.
    pub fn reset_by(&mut self, reset: Reset, addressee: u8) -> Step<Frame> {
        self.examine()?;
        self.may_reset(reset)?;
        self.disturbance.unexamined = Some(reset);
        self.wire.discard(self.wire.own(0x700));
        self.command_to(reset as u8, addressee)?;
        self.await_boot_up(self.survey.node.get())
    }

    pub fn await_boot_up(&mut self, node: u8) -> Step<Frame> {
        let it = &mut self.disturbance;
        (it.was_commanded, it.is_quiet, it.needs_reset) = (true, false, false);
        let patience = self.wire.timeout * if it.has_missed_boot_up { 1 } else { BOOT };
        let deadline = self.wire.now() + patience;
        while let Some((_, frame)) = self
            .wire
            .take(0x700 + u32::from(node), deadline - self.wire.now())?
        {
            if frame.word() as u8 == 0 {
                return self.wire.settle().map(|()| frame);
            }
        }
        let boot_ups = self
            .wire
            .unasked()
            .filter(|it| it.data() == [0])
            .map(|it| it.cob_id().raw());
        self.disturbance.stranger = boot_ups
            .filter(|id| (0x701..0x780).contains(id))
            .last()
            .map(|id| id - 0x700)
            .or(self.disturbance.stranger);
        self.disturbance.has_missed_boot_up = true;
        fail(
            "a boot-up message",
            format_args!("none within {} ms", patience.as_millis()),
        )
    }

    /// A reset as a means, after which the node is Pre-operational.
    pub fn restart(&mut self, reset: Reset) -> Step {
        let boot_up = self.reset_by(reset, self.survey.node.get());
        if !matches!(boot_up, Err(Stop::Skip(_))) {
            self.command(State::PreOperational.command())?;
            self.wire.settle()?;
        }
        or_skip(boot_up, "a reset")?;
        self.examine()
    }

    /// Saved values show only after a reset. If they switch outputs or send SYNC, it was the last.
    fn examine(&mut self) -> Step {
        let it = &mut self.disturbance;
        let Some(reset) = it
            .unexamined
            .take()
            .filter(|reset| !it.examined.contains(reset))
        else {
            return Ok(());
        };
        it.examined.push(reset);
        let mut changed = self.differing(&self.survey.outputs)?;
        let mut sync = self.found(|it| [SYNC_ID, SYNC_PERIOD].contains(&it));
        let mut now = |address| match sync.contains_key(&address) {
            true => self.peek(address).map(|it| it.as_deref().map(number)),
            false => Ok(None),
        };
        let (cob_id, period) = (now(SYNC_ID)?, now(SYNC_PERIOD)?);
        if self.survey.adds_sync(cob_id, period) {
            changed.append(&mut sync);
        }
        if let Some((address, _)) = changed.first_key_value() {
            self.disturbance.no_stop = Some(format!(
                "a reset gives {address} a value that others would notice"
            ));
            changed.retain(|address, _| self.survey.settings.contains(address));
            self.put_back(&changed)?;
        }
        Ok(())
    }

    /// After a failure, sees that the node still answers.
    pub fn revive(&mut self) -> Step {
        self.leave_lss()?;
        if self.disturbance.was_commanded {
            self.command(State::PreOperational.command())?;
        }
        if self.wire.recover()? {
            return Ok(());
        }
        if self.disturbance.has_begun {
            self.command(State::PreOperational.command())?;
            if self.wire.recover()? {
                return Ok(());
            }
            if self.may_stop().is_ok() {
                self.command(Reset::Communication as u8)?;
                optional(or_skip(
                    self.await_boot_up(self.survey.node.get()),
                    "a reset",
                ))?;
                if self.wire.recover()? {
                    return Ok(());
                }
            }
        }
        Err(Stop::Halt(match self.disturbance.stranger {
            Some(id) => format!(
                "the node no longer answers, and node {id} has booted: a reset may have applied a pending node-ID"
            ),
            None => "the node no longer answers".into(),
        }))
    }

    /// Notes the state to go back to.
    pub fn begin_writing(&mut self) -> Step {
        if self.disturbance.has_begun {
            return Ok(());
        }
        self.wire.heed_stop()?;
        self.disturbance.has_begun = true;
        // A stop here would leave the state unknown.
        let stop = take(&mut self.wire.stop);
        let code = self.persist(|it| it.watch().and_then(|watch| it.state(watch)));
        self.wire.stop = stop;
        let states = [State::Operational, State::PreOperational];
        self.disturbance.found_state =
            code?.and_then(|code| states.into_iter().find(|&it| it as u8 == code));
        self.disturbance.was_commanded = true;
        self.undo()
    }

    /// For a step outside any case that must not fail for one lost frame.
    pub fn persist<T>(&mut self, mut step: impl FnMut(&mut Self) -> Step<T>) -> Step<Option<T>> {
        for _ in 0..TRIES {
            let result = step(self);
            if let Some(value) = self.tolerate(result)? {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    /// Switches off what would reach other nodes or get in a case's way.
    pub fn quieten(&mut self) -> Step {
        if take(&mut self.wire.has_rebooted) {
            self.disturbance.is_quiet = false;
        }
        if !self.disturbance.has_begun || self.disturbance.is_quiet {
            return Ok(());
        }
        self.examine()?;
        for &address in &self.survey.changeable {
            let quiet: fn(u64) -> u64 = match (address.index(), address.sub()) {
                (0x1005 | 0x1012, 0) => |it| it & !PRODUCES,
                (0x1006 | 0x1007 | 0x100D | 0x1015, 0) | (0x1016, 1..) | (0x1029, 1) => |_| 0,
                (0x1400..0x1600 | 0x1800..0x1A00, 1) => |it| it | OFF,
                _ => continue,
            };
            self.persist(|t| optional(t.number(address).and_then(|it| t.set(address, quiet(it)))))?;
        }
        self.journal.clear();
        self.disturbance.is_quiet = true;
        Ok(())
    }

    /// For a step outside any case, whose failure is no finding.
    pub fn tolerate<T>(&mut self, step: Step<T>) -> Step<Option<T>> {
        match step {
            Err(Stop::Fail { .. }) => self.revive().map(|()| None),
            step => optional(step),
        }
    }
}
