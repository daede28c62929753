//! One node's part in the boot-up of a network.

use core::time::Duration;

use canopen_od::{Key, standard};
use canopen_proto::{
    Address, Frame, NodeId, Service,
    lss::IdentityField,
    nmt::{Command, Heartbeat, State},
};

use super::{AsyncClient, BootStatus, Error, ExpectedNode, Setting, settings::DATE};
use crate::{
    AsyncTransport,
    manager::{AnyManager, SdoError, Supervision},
};

/// Why a node is ready.
pub(super) enum Ready {
    Configured,
    /// 1020h says that it has its settings.
    Verified,
    /// It was Operational, and may not be disturbed.
    Running,
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// `has_booted` is whether its boot-up message was seen, so that it cannot have been running.
    pub(super) async fn boot_node(
        &mut self,
        expected: &ExpectedNode<'_>,
        has_booted: bool,
    ) -> Result<Ready, Error<T::Error>> {
        let node: NodeId = expected.node;
        let is_running =
            expected.keeps_alive && !has_booted && self.is_operational(expected).await?;
        if !is_running {
            // One that returns from being lost may be in any state.
            self.nmt(Command::EnterPreOperational, node).await?;
        }
        self.check(node, standard::DEVICE_TYPE.address(), expected.device_type)
            .await?;
        for field in IdentityField::ALL {
            self.check(
                node,
                Address::new(0x1018, field.sub()),
                expected.identity.get(field),
            )
            .await?;
        }
        // A node that has lost its heartbeat time is not lost while it is given it back.
        let ready = if is_running {
            Ready::Running
        } else {
            self.check(node, Address::new(0x1F56, 1), expected.software)
                .await?;
            self.manager.release(node);
            self.configure_node(expected).await?
        };
        if !matches!(ready, Ready::Configured) {
            self.listen_as_held(node, expected.settings).await?;
        }
        let Some(mut supervision) = expected.supervision else {
            return Ok(ready);
        };
        if let (Supervision::Heartbeat { timeout }, true) =
            (&mut supervision, expected.awaits_heartbeat)
        {
            *timeout = self.heartbeat_timeout(node, *timeout).await?;
            if !is_running {
                self.await_state(node, None, *timeout, BootStatus::NoHeartbeat)
                    .await?;
            }
        }
        self.manager.supervise(node, supervision)?;
        let now = self.now();
        self.manager.expect(now, node);
        Ok(ready)
    }

    async fn configure_node(
        &mut self,
        expected: &ExpectedNode<'_>,
    ) -> Result<Ready, Error<T::Error>> {
        if let Some(further) = expected.verified
            && self.is_configured(expected, further).await?
        {
            return Ok(Ready::Verified);
        }
        // A node without 1020h is configured each time.
        let is_harmless = |error: SdoError| {
            expected.verified.is_some()
                && error.address.index() == DATE
                && Error::<()>::Sdo(error).is_absent()
        };
        self.apply_all(expected.node, expected.settings, is_harmless)
            .await?;
        Ok(Ready::Configured)
    }

    async fn is_configured(
        &mut self,
        expected: &ExpectedNode<'_>,
        further: &[Setting<'_>],
    ) -> Result<bool, Error<T::Error>> {
        let wanted = |sub| {
            let setting = expected
                .settings
                .iter()
                .rfind(|it| it.address == Address::new(DATE, sub));
            setting
                .copied()
                .filter(|it| it.number().is_some_and(|number| number != 0))
        };
        let (Some(date), Some(time)) = (wanted(1), wanted(2)) else {
            return Ok(false);
        };
        for &setting in [date, time].iter().chain(further) {
            match self.expect_setting(expected.node, setting).await {
                Err(error) if error.is_odd_answer() || matches!(error, Error::Mismatch { .. }) => {
                    return Ok(false);
                }
                result => result?,
            }
        }
        Ok(true)
    }

    /// No node can keep a timeout that is not longer than its own period.
    async fn heartbeat_timeout(
        &mut self,
        node: NodeId,
        timeout: Duration,
    ) -> Result<Duration, Error<T::Error>> {
        let millis = match self
            .read_integer(node, standard::HEARTBEAT_TIME_MS.address())
            .await
        {
            Err(error) if error.is_odd_answer() => 0,
            read => read?.unsigned() & 0xFFFF,
        };
        Ok(match timeout > Duration::from_millis(millis) {
            true => timeout,
            false => Duration::from_millis(millis * 5 / 2),
        })
    }

    async fn is_operational(
        &mut self,
        expected: &ExpectedNode<'_>,
    ) -> Result<bool, Error<T::Error>> {
        let node = expected.node;
        let (request, timeout, status) = match expected.supervision {
            Some(Supervision::Heartbeat { timeout }) => (
                None,
                timeout.saturating_add(self.options.timeout()),
                BootStatus::NoStateByHeartbeat,
            ),
            _ => (
                Frame::new_remote(Service::Heartbeat(node).cob_id(), 1),
                self.options.timeout(),
                BootStatus::NoStateByGuarding,
            ),
        };
        Ok(self.await_state(node, request, timeout, status).await? == State::Operational)
    }

    /// The state in the node's next heartbeat or guarding reply.
    async fn await_state(
        &mut self,
        node: NodeId,
        request: Option<Frame>,
        timeout: Duration,
        status: BootStatus,
    ) -> Result<State, Error<T::Error>> {
        self.catch_up().await?;
        if let Some(request) = request {
            self.send(request).await?;
        }
        let pick = |frame: &Frame| {
            let is_own = frame.cob_id() == Service::Heartbeat(node).cob_id() && !frame.is_remote();
            Some(
                Heartbeat::decode(frame.data())
                    .ok()
                    .filter(|_| is_own)?
                    .state(),
            )
        };
        (self.wait_for(timeout, pick).await?).ok_or(Error::Silent { node, status })
    }

    async fn check(
        &mut self,
        node: NodeId,
        address: Address,
        expected: Option<u32>,
    ) -> Result<(), Error<T::Error>> {
        let Some(expected) = expected else {
            return Ok(());
        };
        let key: Key<u32> = Key::new(address.index(), address.sub());
        let found: u32 = self.read(node, key).await?;
        let compatible: bool = address == standard::REVISION.address()
            && found >> 16 == expected >> 16
            && found > expected;
        if found == expected || compatible {
            return Ok(());
        }
        Err(Error::Mismatch {
            node,
            address,
            expected,
            found,
        })
    }
}
