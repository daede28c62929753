//! NMT commands, and finding out who is there.

use core::time::Duration;

use canopen_od::{VisibleString, standard};
use canopen_proto::{
    Frame, NodeId, Service,
    nmt::{Command, Target},
    sdo::{AbortCode, Initiate, Request, Response},
};

use super::{
    AsyncClient, Error,
    error::unless_refused,
    sdo::{place, to_server},
    shared::{Channel, Channels, Requesting, Turn, Want},
};
use crate::{
    AsyncTransport,
    manager::{AnyManager, NodeSet, booted, nmt_frame},
};

/// What a node says of itself. What it refuses to tell is `None`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct NodeInfo {
    /// 1000h.
    pub device_type: Option<u32>,
    /// 1018h:01.
    pub vendor: Option<u32>,
    /// 1018h:02.
    pub product: Option<u32>,
    /// 1018h:03.
    pub revision: Option<u32>,
    /// 1018h:04.
    pub serial: Option<u32>,
    /// 1008h, cut to 64 bytes.
    pub name: Option<VisibleString<64>>,
}

/// A request that every node answers.
pub(super) fn probe(node: NodeId) -> Frame {
    to_server(
        node,
        Request::Upload {
            address: standard::DEVICE_TYPE.address(),
        },
    )
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Sends an NMT command to a [`NodeId`] or to [`Target::All`].
    pub async fn nmt(
        &mut self,
        command: Command,
        target: impl Into<Target>,
    ) -> Result<(), Error<T::Error>> {
        self.send(nmt_frame(command, target.into())).await
    }

    /// Resets a node, and waits for its boot-up message.
    pub async fn reset(&mut self, node: NodeId, timeout: Duration) -> Result<(), Error<T::Error>> {
        self.reboot(Command::ResetNode, node, timeout).await
    }

    /// Resets a node's communication, and waits for its boot-up message.
    pub async fn reset_communication(
        &mut self,
        node: NodeId,
        timeout: Duration,
    ) -> Result<(), Error<T::Error>> {
        self.reboot(Command::ResetCommunication, node, timeout)
            .await
    }

    async fn reboot(
        &mut self,
        command: Command,
        node: NodeId,
        timeout: Duration,
    ) -> Result<(), Error<T::Error>> {
        let boot_up = |frame: &Frame| (booted(frame) == Some(node)).then_some(());
        self.exchange(nmt_frame(command, node.into()), timeout, boot_up)
            .await?
            .ok_or(Error::NoBootUp(node))
    }

    /// Asks all of `nodes` for 1000h at once, and returns those that answer, even with a refusal.
    /// It takes one timeout from the last request. A node in Stopped does not answer.
    pub async fn scan(&mut self, nodes: NodeSet) -> Result<NodeSet, Error<T::Error>> {
        let address = standard::DEVICE_TYPE.address();
        self.catch_up().await?;
        let channels = nodes.iter().map(|node| Channel::sdo(node).into());
        let Requesting(client) =
            &mut Requesting::on(self, channels.fold(Channels::NONE, Channels::or));
        let (mut unasked, mut found, mut left_open) = (nodes, NodeSet::EMPTY, NodeSet::EMPTY);
        let timeout = client.options.timeout();
        let mut deadline = client.begin_wait(timeout);
        while found != nodes {
            let request = unasked.first().map(probe);
            let want = request.map_or(Want::Nothing, Want::Request);
            let received = match (client.turn(want, deadline).await?, request) {
                (Turn::Sent, _) => {
                    unasked.pop();
                    deadline = client.begin_wait(timeout);
                    // A small receive queue would not hold the replies to all requests.
                    client.receive_waiting().await?
                }
                (Turn::Queued, _) => {
                    deadline = client.begin_wait(timeout);
                    None
                }
                (Turn::Received(frame), _) => Some(frame),
                (Turn::Expired, Some(request)) => return Err(Error::Congested(request)),
                (Turn::Expired, None) => break,
                (Turn::Idle, _) => None,
            };
            if let Some(frame) = received
                && let Some(Service::SdoResponse(node)) = Service::of(frame.id())
                && let Ok(response) = Response::decode(frame.data())
                && nodes.contains(node)
            {
                found.insert(node);
                if let Response::Upload {
                    initiate: Initiate::Segmented { .. },
                    ..
                } = response
                {
                    left_open.insert(node);
                } else {
                    client.open.remove(Channel::sdo(node));
                }
            }
        }
        for node in left_open {
            client
                .send(to_server(
                    node,
                    Request::Abort {
                        address,
                        code: AbortCode::GENERAL,
                    },
                ))
                .await?;
        }
        Ok(found)
    }

    /// Reads a node's device type, identity and name.
    pub async fn node_info(&mut self, node: NodeId) -> Result<NodeInfo, Error<T::Error>> {
        let mut info = NodeInfo {
            device_type: unless_refused(self.read(node, standard::DEVICE_TYPE).await)?,
            vendor: unless_refused(self.read(node, standard::VENDOR_ID).await)?,
            product: unless_refused(self.read(node, standard::PRODUCT_CODE).await)?,
            revision: unless_refused(self.read(node, standard::REVISION).await)?,
            serial: unless_refused(self.read(node, standard::SERIAL_NUMBER).await)?,
            name: None,
        };
        let mut name: [u8; 64] = [0; 64];
        let sink = |bytes: &[u8], progress| {
            place(&mut name, bytes, progress);
            Ok(())
        };
        let options = self.options.with_size_limit(4096);
        if unless_refused(
            self.read_stream(node, standard::DEVICE_NAME.address(), options, sink)
                .await,
        )?
        .is_some()
        {
            info.name = canopen_od::ObjectValue::decode(&name).ok();
        }
        Ok(info)
    }
}
