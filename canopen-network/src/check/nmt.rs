//! The node's NMT state: seeing it, changing it, and keeping the node quiet between cases.

use std::{mem::take, time::Duration};

use canopen_proto::{Address, Frame};

use super::{
    pdo::OFF,
    step::{Step, Stop, fail, optional, or_skip, require, skip},
    tester::Tester,
};

/// The longest wait for a boot-up message, in timeouts.
const BOOT: u32 = 10;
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
    pub was_operational: bool,
    pub was_reset: bool,
    is_quiet: bool,
    /// It may not be Pre-operational.
    pub was_commanded: bool,
    /// An error was provoked or life guarding started, which only a reset is sure to end.
    pub needs_reset: bool,
    /// LSS may have left it in the configuration state; and with another node-ID.
    pub is_selected: bool,
    pub is_renamed: bool,
    has_missed_boot_up: bool,
}

impl Tester<'_> {
    pub fn command(&mut self, command: u8) -> Step {
        self.command_to(command, self.survey.node.get())
    }

    pub fn command_to(&mut self, command: u8, node: u8) -> Step {
        self.disturbance.was_commanded = true;
        self.wire.send(0, &[command, node])
    }

    pub fn start(&mut self) -> Step {
        self.command(State::Operational.command())?;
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
        self.survey.no_stop.as_ref().map_or(Ok(()), skip)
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
        self.may_reset(reset)?;
        self.wire.discard(self.wire.own(0x700));
        self.command_to(reset as u8, addressee)?;
        self.await_boot_up(self.survey.node.get())
    }

    pub fn await_boot_up(&mut self, node: u8) -> Step<Frame> {
        let it = &mut self.disturbance;
        (it.was_reset, it.was_commanded, it.is_quiet, it.needs_reset) = (true, true, false, false);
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
        or_skip(boot_up, "a reset").map(drop)
    }

    /// After a failure, sees that the node still answers.
    pub fn revive(&mut self) -> Step {
        if self.disturbance.has_begun {
            self.leave_lss()?;
            self.command(State::PreOperational.command())?;
        }
        if self.wire.recover()? {
            return Ok(());
        }
        if self.disturbance.has_begun {
            optional(self.restart(Reset::Communication))?;
            if self.wire.recover()? {
                return Ok(());
            }
        }
        Err(Stop::Halt("the node no longer answers".into()))
    }

    /// Notes the state to go back to. A node that does not tell is left Pre-operational.
    pub fn begin_writing(&mut self) -> Step {
        if self.disturbance.has_begun {
            return Ok(());
        }
        self.wire.heed_stop()?;
        self.disturbance.has_begun = true;
        // A stop here would leave the state unknown.
        let stop = take(&mut self.wire.stop);
        let state = self.watch().and_then(|watch| self.state(watch));
        self.wire.stop = stop;
        self.disturbance.was_operational = matches!(state, Ok(5));
        self.disturbance.was_commanded = true;
        self.tolerate(state)?;
        self.undo()
    }

    /// Switches off what would reach other nodes or get in a case's way.
    pub fn quieten(&mut self) -> Step {
        if !self.disturbance.has_begun || self.disturbance.is_quiet {
            return Ok(());
        }
        for &address in &self.survey.changeable {
            let quiet: fn(u64) -> u64 = match (address.index(), address.sub()) {
                (0x1005 | 0x1012, 0) => |it| it & !(1 << 30),
                (0x1006 | 0x1007 | 0x100D | 0x1015, 0) | (0x1016, 1..) | (0x1029, 1) => |_| 0,
                (0x1400..0x1600 | 0x1800..0x1A00, 1) => |it| it | OFF,
                _ => continue,
            };
            let result = self
                .number(address)
                .and_then(|it| self.set(address, quiet(it)));
            self.tolerate(result)?;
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
