//! The encoder's place on the bus: NMT state, node-ID and bit rate.

use core::time::Duration;

use canopen_od::{
    Key, Scalar,
    standard::{PRODUCT_CODE, ParameterGroup, REVISION, SERIAL_NUMBER, VENDOR_ID},
};
use canopen_proto::{
    Address, Frame, NodeId, Service,
    lss::{BitRate, Identity, Mode},
    nmt::{Command, Request},
};
use canopen_stack::{
    AsyncTransport, client,
    manager::{AnyManager, NodeSet},
};

use super::AsyncEncoder;
use crate::{Error, Fenacom};

impl<T: AsyncTransport, M: AnyManager> AsyncEncoder<'_, T, M> {
    /// Enters Operational, where the TPDOs are sent.
    pub async fn start(&mut self) -> Result<(), Error<T::Error>> {
        Ok(self.client.nmt(Command::Start, self.node).await?)
    }

    /// Resets the encoder, which drops unsaved settings, and waits for its boot-up message.
    ///
    /// A FenaCOM is followed to a [stored](Self::store_node_id) node-ID, and to the factory's after
    /// a restore: see [`node_id`](Self::node_id). If its bit rate changes, it is not heard again.
    pub async fn reset(&mut self, timeout: Duration) -> Result<(), Error<T::Error>> {
        if self.require_fenacom().is_err() {
            return Ok(self.client.reset(self.node, timeout).await?);
        }
        // A node in Stopped does not answer, and needs its reset all the same.
        self.client
            .nmt(Command::EnterPreOperational, self.node)
            .await?;
        let pending: Option<NodeId> = NodeId::new(self.read(Fenacom::NODE_ID).await?);
        let expected: u32 = self.read(SERIAL_NUMBER).await?;
        let node: NodeId = self
            .reboot(Command::ResetNode, [pending, Some(NodeId::MIN)], timeout)
            .await?;
        if node != self.node {
            // A neighbour may have booted at the same moment.
            let found: u32 = self.client.read(node, SERIAL_NUMBER).await?;
            if found != expected {
                let address: Address = SERIAL_NUMBER.address();
                return Err(client::Error::Mismatch {
                    node,
                    address,
                    expected,
                    found,
                }
                .into());
            }
        }
        self.node = node;
        Ok(())
    }

    /// The node-ID in a FenaCOM's 3000h, which need not be the one in use.
    pub async fn pending_node_id(&mut self) -> Result<NodeId, Error<T::Error>> {
        self.require_fenacom()?;
        self.read(Fenacom::NODE_ID.cast()).await
    }

    /// The bit rate in a FenaCOM's 3001h, which need not be the one in use.
    pub async fn pending_bit_rate(&mut self) -> Result<BitRate, Error<T::Error>> {
        self.require_fenacom()?;
        self.read(Fenacom::BIT_RATE).await
    }

    /// Gives a FenaCOM a node-ID from its next [reset](Self::reset) on, unless its switches select
    /// one. This saves the manufacturer's group, and takes one timeout to see that the ID is free.
    pub async fn store_node_id(&mut self, node_id: NodeId) -> Result<(), Error<T::Error>> {
        self.require_fenacom()?;
        self.require_free(node_id).await?;
        self.store(Fenacom::NODE_ID, node_id.get()).await
    }

    /// Gives a FenaCOM a bit rate from its next [reset](Self::reset) on, unless its switch selects
    /// one. This saves the manufacturer's group.
    pub async fn store_bit_rate(&mut self, rate: BitRate) -> Result<(), Error<T::Error>> {
        self.require_fenacom()?;
        self.store(Fenacom::BIT_RATE, rate).await
    }

    /// Stores a node-ID by LSS, resets communication, and waits up to `timeout` for the encoder to
    /// boot with it. The encoder is stopped meanwhile, and ends in Pre-operational.
    pub async fn set_node_id_by_lss(
        &mut self,
        node_id: NodeId,
        timeout: Duration,
    ) -> Result<(), Error<T::Error>> {
        self.require_free(node_id).await?;
        let old: NodeId = self.node;
        self.in_lss_configuration(async |client| {
            client.lss_set_node_id(Some(node_id)).await?;
            let stored: Result<(), client::Error<T::Error>> = client.lss_store().await;
            if stored.is_err() {
                // Or the next reset would move the encoder, though the caller was told otherwise.
                client.lss_set_node_id(Some(old)).await.ok();
            }
            stored
        })
        .await?;
        self.node = self
            .reboot(Command::ResetCommunication, [Some(node_id), None], timeout)
            .await?;
        (self.node == node_id)
            .then_some(())
            .ok_or(Error::NodeIdKept(self.node))
    }

    /// Stores a bit rate by LSS, which applies from the next power-on or [reset](Self::reset). The
    /// encoder is stopped meanwhile, and ends in Pre-operational.
    pub async fn store_bit_rate_by_lss(&mut self, rate: BitRate) -> Result<(), Error<T::Error>> {
        self.in_lss_configuration(async |client| {
            client.lss_set_bit_rate(rate).await?;
            client.lss_store().await
        })
        .await
    }

    async fn require_free(&mut self, node_id: NodeId) -> Result<(), Error<T::Error>> {
        if node_id != self.node
            && self
                .client
                .scan(NodeSet::from_iter([node_id]))
                .await?
                .contains(node_id)
        {
            return Err(Error::NodeIdInUse(self.node, node_id));
        }
        Ok(())
    }

    /// Writes and saves a setting, or leaves it as it was.
    async fn store<V: Scalar>(&mut self, key: Key<V>, value: V) -> Result<(), Error<T::Error>> {
        let old: V = self.read(key).await?;
        self.write(key, value).await?;
        let saved: Result<(), Error<T::Error>> = self.save(ParameterGroup::Manufacturer).await;
        if saved
            .as_ref()
            .is_err_and(|error| error.abort_code().is_some())
        {
            self.write(key, old).await.ok();
        }
        saved
    }

    /// Runs `configure` with this encoder alone selected. A FenaCOM serves LSS only in Stopped.
    async fn in_lss_configuration(
        &mut self,
        configure: impl AsyncFnOnce(
            &mut client::AsyncClient<T, M>,
        ) -> Result<(), client::Error<T::Error>>,
    ) -> Result<(), Error<T::Error>> {
        let identity = Identity::new(
            self.read(VENDOR_ID).await?,
            self.read(PRODUCT_CODE).await?,
            self.read(REVISION).await?,
            self.read(SERIAL_NUMBER).await?,
        );
        self.client.nmt(Command::Stop, self.node).await?;
        let outcome: Result<(), client::Error<T::Error>> = async {
            self.client.lss_switch_all(Mode::Waiting).await?;
            self.client.lss_select(identity).await?;
            configure(self.client).await
        }
        .await;
        let released = self.client.lss_switch_all(Mode::Waiting).await;
        let resumed = self
            .client
            .nmt(Command::EnterPreOperational, self.node)
            .await;
        Ok(outcome.and(released).and(resumed)?)
    }

    /// Sends a reset, and returns the node-ID that boots: the present one or one of `others`.
    async fn reboot(
        &mut self,
        command: Command,
        others: [Option<NodeId>; 2],
        timeout: Duration,
    ) -> Result<NodeId, Error<T::Error>> {
        let old: NodeId = self.node;
        let request = Frame::from_array(Service::Nmt.cob_id(), Request::new(command, old).encode());
        let pick = |frame: &Frame| match (Service::of(frame.id()), frame.data()) {
            (Some(Service::Heartbeat(node)), [0, ..])
                if node == old || others.contains(&Some(node)) =>
            {
                Some(node)
            }
            _ => None,
        };
        let booted: Option<NodeId> = self.client.exchange(request, timeout, pick).await?;
        Ok(booted.ok_or(client::Error::NoBootUp(old))?)
    }
}
