//! NMT commands, and finding out who is there.

use core::{convert::Infallible, time::Duration};

use canopen_od::{VisibleString, standard};
use canopen_proto::{
    Frame, NodeId, Service,
    nmt::{Command, Target},
    sdo::{AbortCode, Initiate, Request, Response},
};

use super::{
    AsyncClient, Error,
    sdo::{place, to_server},
    shared::{Channel, Channels, Requesting, Turn, Want},
};
use crate::{
    AsyncTransport,
    manager::{AnyManager, NodeSet, booted, nmt_frame},
};

/// How long after the first answer that of a second device with the same node-ID is waited for.
const ECHO_WAIT: Duration = Duration::from_millis(100);

/// What a node says of itself. What it refuses or fails to tell is `None`.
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
    /// The first failure to read one of these that was no refusal.
    pub fault: Option<Error<Infallible>>,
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
        Ok(self.probe_all(nodes, Duration::ZERO).await?.0)
    }

    /// Asks as [`scan`](Self::scan) does, waits 100 ms more, and returns the nodes that answer
    /// twice: two devices have that node-ID. Equal answers at the same instant are one frame on CAN.
    pub async fn find_duplicates(&mut self, nodes: NodeSet) -> Result<NodeSet, Error<T::Error>> {
        self.find_duplicates_within(nodes, ECHO_WAIT).await
    }

    /// As [`find_duplicates`](Self::find_duplicates), with another wait for the second answers.
    #[doc(hidden)]
    pub async fn find_duplicates_within(
        &mut self,
        nodes: NodeSet,
        wait: Duration,
    ) -> Result<NodeSet, Error<T::Error>> {
        Ok(self.probe_all(nodes, wait).await?.1)
    }

    /// The nodes that answer, and those that do so twice within `linger` of the last.
    async fn probe_all(
        &mut self,
        nodes: NodeSet,
        linger: Duration,
    ) -> Result<(NodeSet, NodeSet), Error<T::Error>> {
        let address = standard::DEVICE_TYPE.address();
        self.catch_up().await?;
        let channels = nodes.iter().map(|node| Channel::sdo(node).into());
        let Requesting(client) =
            &mut Requesting::on(self, channels.fold(Channels::NONE, Channels::or));
        let (mut unasked, mut found, mut left_open) = (nodes, NodeSet::EMPTY, NodeSet::EMPTY);
        let timeout = client.options.timeout();
        let mut deadline = client.begin_wait(timeout);
        let (mut answered, mut twice) = (NodeSet::EMPTY, NodeSet::EMPTY);
        while found != nodes || !(linger.is_zero() || nodes.is_empty()) {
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
                let is_new = !found.contains(node);
                found.insert(node);
                if is_new && found == nodes {
                    deadline = client.begin_wait(linger);
                }
                if let Response::Upload { address: named, .. }
                | Response::Abort { address: named, .. } = response
                    && named == address
                {
                    if answered.contains(node) {
                        twice.insert(node);
                    }
                    answered.insert(node);
                }
                if let Response::Upload {
                    initiate: Initiate::Segmented { .. },
                    ..
                } = response
                {
                    left_open.insert(node);
                } else if linger.is_zero() {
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
        Ok((found, twice))
    }

    /// Reads a node's device type, identity and name. An object that cannot be read costs only
    /// itself, as long as the node answers for 1000h.
    pub async fn node_info(&mut self, node: NodeId) -> Result<NodeInfo, Error<T::Error>> {
        let (mut numbers, mut fault) = ([None; 5], None);
        let keys = [
            standard::DEVICE_TYPE,
            standard::VENDOR_ID,
            standard::PRODUCT_CODE,
            standard::REVISION,
            standard::SERIAL_NUMBER,
        ];
        for (number, key) in numbers.iter_mut().zip(keys) {
            match self.read(node, key).await {
                Ok(value) => *number = Some(value),
                Err(error) if error.is_timeout() && key.address().index() == 0x1000 => {
                    return Err(error);
                }
                Err(error) => fault = fault.or(self.excuse(node, error).await?),
            }
        }
        let mut text = [0; 64];
        let sink = |bytes: &[u8], progress| {
            place(&mut text, bytes, progress);
            Ok(())
        };
        let (address, options) = (
            standard::DEVICE_NAME.address(),
            self.options.with_size_limit(4096),
        );
        let mut name = None;
        match self.read_stream(node, address, options, sink).await {
            Ok(_) => name = canopen_od::ObjectValue::decode(&text).ok(),
            Err(error) => fault = fault.or(self.excuse(node, error).await?),
        }
        let [device_type, vendor, product, revision, serial] = numbers;
        Ok(NodeInfo {
            device_type,
            vendor,
            product,
            revision,
            serial,
            name,
            fault,
        })
    }

    /// Passes on a failure of the node or the bus. One of a single object is returned, unless it
    /// is a refusal.
    async fn excuse(
        &mut self,
        node: NodeId,
        error: Error<T::Error>,
    ) -> Result<Option<Error<Infallible>>, Error<T::Error>> {
        let is_alive = error.is_odd_answer()
            || (error.is_timeout() && !self.scan(NodeSet::from_iter([node])).await?.is_empty());
        if !is_alive {
            return Err(error);
        }
        Ok(error.split().ok().filter(|it| it.abort_code().is_none()))
    }
}
