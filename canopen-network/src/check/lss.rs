//! LSS, a frame at a time, and the way back from it.

use std::time::Duration;

use super::{
    nmt::{Reset, State},
    sdo::segment,
    step::{Step, TRIES, equal, needs, number, optional, or_skip, skip},
    tester::Tester,
};

pub(super) const LSS_REPLY: u32 = 0x7E4;

/// A device may have room for one request.
const GAP: Duration = Duration::from_millis(5);
/// The longest wait for a second device with the same address.
const TWIN: Duration = Duration::from_secs(1);

impl Tester<'_> {
    pub fn lss_tell(&mut self, command: u8, data: &[u8]) -> Step {
        self.wire.send(0x7E5, &segment(command, data))?;
        self.wire.wait(GAP)
    }

    /// Returns the reply's bytes after its command.
    pub fn lss_hear(&mut self, command: u8) -> Step<u64> {
        let reply = self
            .wire
            .expect(LSS_REPLY, &format!("the LSS reply {command:02X}h"))?;
        equal("a length of", 8, reply.dlc())?;
        equal(
            "the command",
            format!("{command:02X}h"),
            format!("{:02X}h", reply.word() as u8),
        )?;
        Ok(number(&reply.data()[1..]))
    }

    pub fn lss_ask(&mut self, command: u8, data: &[u8]) -> Step<u64> {
        self.lss_tell(command, data)?;
        self.lss_hear(command)
    }

    /// Sends a value with each of the commands from `first` on.
    pub fn lss_series(&mut self, first: u8, values: &[u32]) -> Step {
        ((first..).zip(values))
            .try_for_each(|(command, value)| self.lss_tell(command, &value.to_le_bytes()))
    }

    fn identity(&self) -> Step<[u32; 4]> {
        let field = |sub| {
            needs(
                self.survey.number((0x1018, sub)),
                "1018h lacks a part of the LSS address",
            )
        };
        Ok([field(1)?, field(2)?, field(3)?, field(4)?].map(|it| it as u32))
    }

    /// Stops the node, as some speak LSS only then, and returns its LSS address.
    pub fn begin_lss(&mut self) -> Step<[u32; 4]> {
        needs(
            self.survey.eds.device_info().lss.then_some(()),
            "the EDS does not say LSS_Supported",
        )?;
        let identity = self.identity()?;
        self.may_stop()?;
        self.command(State::Stopped.command())?;
        self.wire.settle()?;
        // A device that is being commissioned would take what is meant for this one.
        self.lss_tell(0x5E, &[])?;
        match self.wire.take(LSS_REPLY, self.wire.moment())? {
            Some((_, reply)) if reply.word() >> 8 & 0xFF != self.survey.node.get().into() => {
                skip("another device is in the LSS configuration state")
            }
            Some((_, reply)) => {
                self.disturbance.is_selected = true;
                equal("in the waiting state", "no reply".into(), reply.to_string())
                    .map(|()| identity)
            }
            None => Ok(identity),
        }
    }

    pub fn select(&mut self, identity: [u32; 4]) -> Step {
        self.disturbance.is_selected = true;
        self.lss_series(0x40, &identity)?;
        self.lss_hear(0x44)?;
        // Twins may have answered in one frame, but their node-IDs differ.
        self.lss_tell(0x5E, &[])?;
        self.wire.take(LSS_REPLY, self.wire.timeout)?;
        let patience = if self.survey.is_alone {
            self.wire.moment()
        } else {
            self.wire.timeout.min(TWIN)
        };
        match self.wire.take(LSS_REPLY, patience)? {
            Some(_) => skip("another device has the same LSS address"),
            None => Ok(()),
        }
    }

    /// Begins, and puts the node in the configuration state.
    pub fn begin_configuring(&mut self) -> Step<[u32; 4]> {
        let identity = or_skip(self.begin_lss(), "LSS")?;
        or_skip(self.select(identity), "selecting it").map(|()| identity)
    }

    /// LSS has only this broadcast to end the configuration state. Other devices are not in it.
    pub fn deselect(&mut self) -> Step {
        self.disturbance.is_selected = false;
        self.lss_tell(4, &[0])?;
        self.wire.settle()
    }

    pub fn leave_lss(&mut self) -> Step {
        if let Some(other) = self.disturbance.renamed.take() {
            for _ in 0..TRIES {
                if self.rename_back(other)? {
                    break;
                }
            }
        }
        if self.disturbance.is_selected {
            self.deselect()
        } else {
            Ok(())
        }
    }

    /// Returns whether the node was seen to take its own node-ID in place of `other`.
    fn rename_back(&mut self, other: u8) -> Step<bool> {
        let own = self.survey.node.get();
        // Only a node that is alone takes up another node-ID. It may ignore broadcasts.
        let addressees = [other, own, 0].into_iter().filter(|it| *it < 128);
        let addressees: Vec<_> = addressees.filter(|_| self.survey.is_alone).collect();
        (addressees.iter()).try_for_each(|&it| self.command_to(State::Stopped.command(), it))?;
        self.wire.settle()?;
        self.lss_series(0x40, &self.identity()?)?;
        self.wire.settle()?;
        self.wire.discard(LSS_REPLY);
        self.lss_tell(0x11, &[own])?;
        let mut is_back = self.wire.take(LSS_REPLY, self.wire.timeout)?.is_some();
        self.wire.discard(self.wire.own(0x700));
        // It may boot at the switch to waiting, and at each reset.
        self.wire.boot_ups_due = 4;
        self.deselect()?;
        (addressees.iter()).try_for_each(|&it| self.command_to(Reset::Communication as u8, it))?;
        if self.survey.is_alone {
            is_back = optional(or_skip(self.await_boot_up(own), "a reset"))?.is_some();
            self.wire.wait(self.wire.moment() * 4)?;
        }
        self.wire.boot_ups_due = 0;
        Ok(is_back)
    }
}
