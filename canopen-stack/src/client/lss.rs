//! Commissioning by LSS.

use core::{ops::RangeInclusive, time::Duration};

use canopen_proto::{
    Frame, NodeId,
    lss::{BitRate, Identity, IdentityField, Mode},
};

use super::{
    AsyncClient, Error,
    shared::{Channel, Requesting, Turn, Want},
};
use crate::{
    AsyncTransport, Endpoint, Instant,
    manager::{AnyManager, IdentityFilter, LssAnswer, LssCommand, LssManager},
};

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Carries out any LSS service. The other `lss_` methods are its typed forms.
    pub async fn lss(&mut self, command: LssCommand) -> Result<LssAnswer, Error<T::Error>> {
        self.catch_up().await?;
        let Requesting(client) = &mut Requesting::on(self, Channel::LSS);
        let mut lss = LssManager::new();
        lss.start(command, client.lss_timing)?;
        // Time passes for the machine only once the frames that came before it have been taken.
        let mut reached: Instant = client.now();
        loop {
            let request: Option<Frame> = lss.pending(reached);
            if let Some(result) = lss.poll_result() {
                return Ok(result?);
            }
            if let Some(request) = request {
                client
                    .send_unless(request, Want::Request, |_| false)
                    .await?;
                lss.sent(client.now());
                reached = Instant::ZERO;
                continue;
            }
            let deadline: Instant = lss.deadline().unwrap_or(reached);
            match client.turn(Want::Nothing, deadline).await? {
                Turn::Received(frame) => lss.handle_frame(client.now(), &frame),
                Turn::Expired => reached = deadline,
                _ => {}
            }
        }
    }

    /// Switches every device to waiting or to configuration.
    pub async fn lss_switch_all(&mut self, mode: Mode) -> Result<(), Error<T::Error>> {
        self.lss(LssCommand::SwitchAll(mode)).await.map(drop)
    }

    /// Switches the waiting device with this identity to configuration.
    pub async fn lss_select(&mut self, identity: Identity) -> Result<(), Error<T::Error>> {
        self.lss(LssCommand::Select(identity)).await.map(drop)
    }

    /// Sets the selected device's pending node-ID, or with `None` takes it away. A device that had
    /// none boots once it is back in waiting; another changes at its next reset of communication.
    pub async fn lss_set_node_id(&mut self, node: Option<NodeId>) -> Result<(), Error<T::Error>> {
        self.lss(LssCommand::SetNodeId(node)).await.map(drop)
    }

    /// Sets the selected device's pending bit rate.
    pub async fn lss_set_bit_rate(&mut self, rate: BitRate) -> Result<(), Error<T::Error>> {
        self.lss(LssCommand::SetBitRate(rate)).await.map(drop)
    }

    /// Has the devices in configuration switch to their pending bit rate after `delay`. It returns
    /// at once: change the transport's rate after `delay`, and send nothing for twice that time,
    /// SYNC and guarding included.
    pub async fn lss_activate_bit_rate(&mut self, delay: Duration) -> Result<(), Error<T::Error>> {
        self.lss(LssCommand::ActivateBitRate(delay)).await.map(drop)
    }

    /// Has the selected device store its pending node-ID and bit rate.
    pub async fn lss_store(&mut self) -> Result<(), Error<T::Error>> {
        self.lss(LssCommand::Store).await.map(drop)
    }

    /// The selected device's identity.
    pub async fn lss_inquire_identity(&mut self) -> Result<Identity, Error<T::Error>> {
        let mut numbers: [u32; 4] = [0; 4];
        for field in IdentityField::ALL {
            if let LssAnswer::Number(number) = self.lss(LssCommand::Inquire(field)).await?
                && let Some(place) = numbers.get_mut(field as usize)
            {
                *place = number;
            }
        }
        let [vendor, product, revision, serial] = numbers;
        Ok(Identity::new(vendor, product, revision, serial))
    }

    /// The selected device's active node-ID, if it has one.
    pub async fn lss_inquire_node_id(&mut self) -> Result<Option<NodeId>, Error<T::Error>> {
        Ok(match self.lss(LssCommand::InquireNodeId).await? {
            LssAnswer::NodeId(node) => node,
            _ => None,
        })
    }

    /// Whether any device of this product lies in these ranges.
    pub async fn lss_identify(
        &mut self,
        vendor: u32,
        product: u32,
        revisions: RangeInclusive<u32>,
        serials: RangeInclusive<u32>,
    ) -> Result<bool, Error<T::Error>> {
        let command = LssCommand::Identify {
            vendor,
            product,
            revisions,
            serials,
        };
        Ok(self.lss(command).await? == LssAnswer::Present(true))
    }

    /// Whether any device lacks a node-ID.
    pub async fn lss_identify_unconfigured(&mut self) -> Result<bool, Error<T::Error>> {
        Ok(self.lss(LssCommand::IdentifyUnconfigured).await? == LssAnswer::Present(true))
    }

    /// Finds the waiting, unconfigured device with the lowest identity that fits, and selects it.
    ///
    /// Some stacks answer although they have a node-ID or are selected, which
    /// [`lss_scan`](Self::lss_scan) and [`lss_assign`](Self::lss_assign) allow for. Fields are
    /// searched in order, so a filter should give leading ones.
    pub async fn lss_fastscan(
        &mut self,
        filter: IdentityFilter,
    ) -> Result<Option<Identity>, Error<T::Error>> {
        Ok(match self.lss(LssCommand::Fastscan(filter)).await? {
            LssAnswer::Found(identity) => identity,
            _ => None,
        })
    }
}
