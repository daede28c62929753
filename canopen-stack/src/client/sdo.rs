//! SDO transfers of bytes.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;
use core::time::Duration;

use canopen_proto::{
    Address, Frame, NodeId, Service,
    sdo::{AbortCode, Request},
    value::ValueError,
};

use super::{
    AsyncClient, Error,
    shared::{Channel, Requesting, Turn, Want},
};
use crate::{
    AsyncTransport, Endpoint, Instant,
    manager::{AnyManager, Progress, SdoClient, SdoFault, SdoOptions},
};

/// How long the abort of a transfer that has used up its timeout may wait for the transport.
const ABORT_GRACE: Duration = Duration::from_millis(10);

fn abort_any(node: NodeId) -> Frame {
    to_server(
        node,
        Request::Abort {
            address: Address::new(0, 0),
            code: AbortCode::GENERAL,
        },
    )
}

pub(super) fn to_server(node: NodeId, request: Request) -> Frame {
    Frame::from_array(Service::SdoRequest(node).cob_id(), request.encode())
}

/// A transfer under way. However it ends, the client is left with its last frame.
struct Transfer<'a, T: AsyncTransport, M: AnyManager> {
    client: Requesting<'a, T, M>,
    sdo: &'a mut SdoClient,
}

impl<T: AsyncTransport, M: AnyManager> Drop for Transfer<'_, T, M> {
    fn drop(&mut self) {
        let Self {
            client: Requesting(client),
            sdo,
        } = self;
        sdo.abandon();
        match sdo.server_awaits_block() {
            Some(true) => client.manager.news().awaiting_block.insert(sdo.node()),
            Some(false) => client.manager.news().awaiting_block.remove(sdo.node()),
            None => {}
        }
        if let Some(frame) = sdo.pending() {
            // There is room: a transfer sends nothing while earlier ones' last frames wait.
            client.closing.push(frame);
        }
    }
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Carries out the transfer that `start` begins, and returns the value's size.
    pub(super) async fn transfer(
        &mut self,
        node: NodeId,
        start: impl FnOnce(&mut SdoClient, Instant),
        mut move_data: impl FnMut(&mut SdoClient),
    ) -> Result<u32, Error<T::Error>> {
        self.catch_up().await?;
        let sdo = &mut SdoClient::new(node);
        start(sdo, self.now());
        // A server that is still collecting a block would take the request for a segment.
        if self.manager.news().awaiting_block.contains(node) {
            self.closing.push(abort_any(node));
        }
        let outcome = {
            let client = Requesting::on(self, Channel::sdo(node));
            let transfer = Transfer { client, sdo };
            let (client, sdo) = (&mut *transfer.client.0, &mut *transfer.sdo);
            loop {
                move_data(sdo);
                if let Some(outcome) = sdo.outcome() {
                    break outcome;
                }
                let want = sdo.pending().map_or(Want::Nothing, Want::Request);
                let mut is_sending_block = false;
                match client.turn(want, sdo.expiry()).await? {
                    Turn::Sent => {
                        sdo.sent(client.now());
                        if client.transport.is_shared() {
                            sdo.restart_timeout(client.now());
                        }
                        is_sending_block = sdo.is_sending_block();
                    }
                    Turn::Received(frame) => sdo.handle_frame(client.now(), &frame),
                    Turn::Queued => {
                        sdo.restart_timeout(client.now());
                        sdo.handle_timeout(client.now());
                    }
                    Turn::Expired => sdo.expire(client.now()),
                    Turn::Idle => {}
                }
                // A server that has aborted would take further segments for commands.
                if is_sending_block && let Some(frame) = client.receive_waiting().await? {
                    sdo.handle_frame(client.now(), &frame);
                }
            }
        };
        if sdo.pending().is_none() {
            return Ok(outcome?);
        }
        let patience = match outcome.map_err(|error| error.fault) {
            Err(SdoFault::Timeout | SdoFault::Congested) => ABORT_GRACE,
            _ => sdo.timeout(),
        };
        let flushed = self.flush_within(patience).await;
        let size = outcome?;
        flushed.map(|()| size)
    }

    /// Reads an object of any size, and returns that size.
    ///
    /// `sink` gets each byte once and in order, but only `Ok` vouches for them. Its error aborts
    /// the transfer with that code.
    #[doc(alias = "upload")]
    pub async fn read_stream(
        &mut self,
        node: NodeId,
        address: Address,
        options: SdoOptions,
        mut sink: impl FnMut(&[u8], Progress) -> Result<(), AbortCode>,
    ) -> Result<u32, Error<T::Error>> {
        let start = |sdo: &mut SdoClient, now| sdo.open_read(now, address, options);
        self.transfer(node, start, |sdo| sdo.drain(&mut sink)).await
    }

    /// Writes `size` bytes.
    ///
    /// `source` fills a buffer with the bytes from an offset on, which also tells the progress. The
    /// offset goes back by up to 889 bytes when block segments were lost. Its error aborts the
    /// transfer with that code.
    #[doc(alias = "download")]
    pub async fn write_stream(
        &mut self,
        node: NodeId,
        address: Address,
        size: u32,
        options: SdoOptions,
        mut source: impl FnMut(u32, &mut [u8]) -> Result<(), AbortCode>,
    ) -> Result<(), Error<T::Error>> {
        let start = |sdo: &mut SdoClient, now| sdo.open_write(now, address, size, options);
        let supply = |sdo: &mut SdoClient| _ = sdo.supply(&mut source);
        self.transfer(node, start, supply).await.map(drop)
    }

    /// Reads an object's bytes into `buffer`, and returns the part that they fill.
    pub async fn read_bytes<'b>(
        &mut self,
        node: NodeId,
        address: Address,
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], Error<T::Error>> {
        let room: u32 = buffer.len().try_into().unwrap_or(u32::MAX);
        let options: SdoOptions = self.options.with_size_limit(
            self.options
                .size_limit
                .map_or(room, |limit| limit.min(room)),
        );
        let sink = |bytes: &[u8], progress: Progress| {
            place(buffer, bytes, progress);
            Ok(())
        };
        let size: u32 = self.read_stream(node, address, options, sink).await?;
        Ok(buffer.get(..size as usize).unwrap_or_default())
    }

    /// Reads an object's bytes: at most 16 MiB, unless the options have another size limit.
    #[cfg(feature = "alloc")]
    pub async fn read_vec(
        &mut self,
        node: NodeId,
        address: Address,
        options: SdoOptions,
    ) -> Result<Vec<u8>, Error<T::Error>> {
        let options: SdoOptions = options.with_size_limit(options.size_limit.unwrap_or(16 << 20));
        let mut value: Vec<u8> = Vec::new();
        let sink = |bytes: &[u8], _: Progress| {
            value
                .try_reserve(bytes.len())
                .map_err(|_| AbortCode::OUT_OF_MEMORY)?;
            value.extend_from_slice(bytes);
            Ok(())
        };
        self.read_stream(node, address, options, sink).await?;
        Ok(value)
    }

    /// Writes an object's bytes.
    pub async fn write_bytes(
        &mut self,
        node: NodeId,
        address: Address,
        data: &[u8],
    ) -> Result<(), Error<T::Error>> {
        self.write_bytes_with(node, address, data, self.options)
            .await
    }

    /// Writes an object's bytes, with options for this request.
    pub async fn write_bytes_with(
        &mut self,
        node: NodeId,
        address: Address,
        data: &[u8],
        options: SdoOptions,
    ) -> Result<(), Error<T::Error>> {
        let error = ValueError::TooLong {
            capacity: u32::MAX as usize,
        };
        let size: u32 = data.len().try_into().map_err(|_| Error::Value {
            node,
            address,
            error,
        })?;
        let source = |offset: u32, buffer: &mut [u8]| {
            let rest: &[u8] = data.get(offset as usize..).unwrap_or_default();
            buffer
                .iter_mut()
                .zip(rest)
                .for_each(|(to, &from)| *to = from);
            Ok(())
        };
        self.write_stream(node, address, size, options, source)
            .await
    }
}

/// Puts the bytes that a sink was given at their place in the value, as far as there is room.
pub(super) fn place(value: &mut [u8], bytes: &[u8], progress: Progress) {
    let offset: usize = (progress.done as usize).saturating_sub(bytes.len());
    value
        .iter_mut()
        .skip(offset)
        .zip(bytes)
        .for_each(|(to, &from)| *to = from);
}
