//! Program download (CiA 302), from the host's side.

use core::time::Duration;

use canopen_od::{
    Key,
    access::{ReadOnly, Readable},
    standard::{PRODUCT_CODE, VENDOR_ID},
};
use canopen_proto::{Address, NodeId, nmt::Command};

use super::{AsyncClient, Error, error::unless_refused};
use crate::{
    AsyncTransport,
    device::program::{
        BUSY, Header, Rejection,
        control::{CLEAR, CONFIRM, START, STOP},
    },
    manager::{AnyManager, Progress, SdoError, SdoFault, booted},
};

const POLL_PERIOD: Duration = Duration::from_millis(100);
/// A device may say that it runs, and restart only then. One that sends no boot-up message has this long.
const RESTART_WAIT: Duration = Duration::from_secs(3);
/// A device that erases as it goes answers late.
const LEAST_TIMEOUT: Duration = Duration::from_secs(1);

/// How to carry out [`AsyncClient::flash`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FlashOptions {
    program: u8,
    patience: Duration,
    block: bool,
}

impl FlashOptions {
    /// Program 1, by block transfer where the device has it, with a patience of a minute.
    pub const fn new() -> Self {
        Self {
            program: 1,
            patience: Duration::from_secs(60),
            block: true,
        }
    }

    /// The program's number, which is the sub-index of the four objects.
    #[must_use]
    pub const fn with_program(self, program: u8) -> Self {
        Self { program, ..self }
    }

    /// How long the device may stay busy or silent at each step: erasing, checking, restarting.
    #[must_use]
    pub const fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Whether to try a block transfer.
    #[must_use]
    pub const fn with_block(self, block: bool) -> Self {
        Self { block, ..self }
    }
}

impl Default for FlashOptions {
    fn default() -> Self {
        Self::new()
    }
}

/// A new program runs. The values are those of 1F56h, on a device that has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flashed {
    /// The program that ran before, if one did.
    pub previous: Option<u32>,
    /// The program that runs now.
    pub running: Option<u32>,
}

/// Why a program download failed, on a transport whose own error is `E`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FlashError<E> {
    /// A transfer failed.
    #[error(transparent)]
    Client(#[from] Error<E>),
    /// The image is empty, or does not agree with its own header. Nothing was sent.
    #[error("the image is empty, cut or damaged")]
    Damaged,
    /// The image's header names another vendor or product than the node's 1018h. Nothing was written.
    #[error(
        "the image is for product {product:X}h of vendor {vendor:X}h, which node {node} is not"
    )]
    #[non_exhaustive]
    Foreign {
        /// The node.
        node: NodeId,
        /// The header's vendor-ID.
        vendor: u32,
        /// The header's product code.
        product: u32,
    },
    /// The node has no 1F51h for this program.
    #[error("node {0} has no program download (1F51h) for this program")]
    Unsupported(NodeId),
    /// The node still tries out its last update, and keeps the program before it to go back to.
    #[error(
        "node {0} runs a program on trial: write 80h to 1F51h to keep it, or cycle the power to go back"
    )]
    OnTrial(NodeId),
    /// The node does not take the image, which was not started.
    #[error("node {0} rejects the image: {1}")]
    Rejected(NodeId, Rejection),
    /// The node was busy for longer than the patience. The image was not started.
    #[error("node {0} stays busy with its flash")]
    Busy(NodeId),
    /// The image was started, and no program reported itself as running in time.
    #[error("node {0} runs no program after the start")]
    NotRunning(NodeId),
    /// The image was started, and another program runs, as when a bootloader has gone back.
    #[error("node {node} runs the program {found:08X}h, and not the new {expected:08X}h")]
    #[non_exhaustive]
    OtherProgram {
        /// The node.
        node: NodeId,
        /// 1F56h before the start.
        expected: u32,
        /// 1F56h now.
        found: u32,
    },
    /// The image was started, but 1F56h was the same at every step, and no program is on trial.
    #[error(
        "node {0} has not changed its 1F56h at any step, so nothing shows that the new program runs"
    )]
    Unchanged(NodeId),
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Replaces a node's program, and returns only once the new one runs.
    ///
    /// The node is made Pre-operational; its program is stopped and cleared; the image is written,
    /// and started if 1F57h and 1F56h say that it is good. After the restart, 1F56h must be the same,
    /// and a program on trial is confirmed. Busy and silent devices are waited for.
    ///
    /// An image is sent as it is. One with a [`Header`] is first checked against that and the node's
    /// identity. After a failure the program may stay stopped: download again, or reset the node.
    pub async fn flash(
        &mut self,
        node: NodeId,
        image: &[u8],
        options: FlashOptions,
        progress: impl FnMut(Progress),
    ) -> Result<Flashed, FlashError<T::Error>> {
        let header = Header::decode(image);
        let is_whole = header.map_or(!image.is_empty(), |header| header.describes(image));
        let size = u32::try_from(image.len()).ok().filter(|_| is_whole);
        let size = size.ok_or(FlashError::Damaged)?;
        let mut update = Update {
            client: self,
            node,
            options,
        };
        let previous = update.prepare(header).await?;
        update.clear().await?;
        // A device without a program may refuse this.
        let cleared = match update.identification().await {
            Err(error) if error.abort_code().is_some() => None,
            cleared => cleared?,
        };
        update.download(image, size, progress).await?;
        let expected = update.identification().await?;
        if expected == Some(0) {
            return Err(FlashError::Rejected(node, Rejection::NO_PROGRAM));
        }
        let control = update.start().await?;
        let running = update.identification().await?;
        // Some devices name the old program until they have restarted.
        let names_old = header.is_none() && expected.is_some() && expected == cleared;
        let has_changed = names_old && expected == previous && running != Some(0);
        match (header.map(|header| header.checksum).or(expected), running) {
            (Some(expected), found) if found != Some(expected) && !has_changed => {
                return Err(FlashError::OtherProgram {
                    node,
                    expected,
                    found: found.unwrap_or(0),
                });
            }
            _ if control == CONFIRM => update.confirm().await?,
            _ if names_old && running == expected => return Err(FlashError::Unchanged(node)),
            _ => {}
        }
        Ok(Flashed { previous, running })
    }
}

struct Update<'a, T, M> {
    client: &'a mut AsyncClient<T, M>,
    node: NodeId,
    options: FlashOptions,
}

/// Whether a device may only be busy with its flash, or restarting.
fn is_silence<E>(error: &Error<E>) -> bool {
    use SdoFault::{Congested, Rebooted, Timeout};
    matches!(
        error,
        Error::Sdo(SdoError {
            fault: Timeout | Rebooted | Congested,
            ..
        })
    )
}

impl<T: AsyncTransport, M: AnyManager> Update<'_, T, M> {
    const fn control(&self) -> Key<u8> {
        Key::new(0x1F51, self.options.program)
    }

    /// Checks what can be without changing anything, and returns 1F56h if a program runs.
    async fn prepare(
        &mut self,
        header: Option<Header>,
    ) -> Result<Option<u32>, FlashError<T::Error>> {
        let (node, key) = (self.node, self.control());
        let control = match self.client.read_optional(node, key).await {
            // In Stopped it answers nothing.
            Err(error) if error.is_timeout() => {
                self.client.nmt(Command::EnterPreOperational, node).await?;
                self.client.read_optional(node, key).await
            }
            control => control,
        };
        let control = control?.ok_or(FlashError::Unsupported(node))?;
        if control == CONFIRM {
            return Err(FlashError::OnTrial(node));
        }
        if let Some(header) = header {
            for (key, expected) in [(VENDOR_ID, header.vendor), (PRODUCT_CODE, header.product)] {
                if self.client.read(node, key).await? != expected {
                    return Err(FlashError::Foreign {
                        node,
                        vendor: header.vendor,
                        product: header.product,
                    });
                }
            }
        }
        // What an earlier download left in 1F57h is no obstacle.
        self.status().await?;
        let previous = self.identification().await?.filter(|_| control == START);
        self.client.nmt(Command::EnterPreOperational, node).await?;
        if !matches!(control, STOP | CLEAR) {
            self.command(STOP, |control| matches!(control, STOP | CLEAR))
                .await?;
        }
        Ok(previous)
    }

    async fn clear(&mut self) -> Result<(), FlashError<T::Error>> {
        let (node, key) = (self.node, self.control());
        match self.command(CLEAR, |control| control == CLEAR).await {
            // Some devices clear only when stopped, also after a download that was broken off.
            Err(error)
                if error.abort_code().is_some() && self.client.read(node, key).await? == CLEAR =>
            {
                unless_refused(self.command(STOP, |_| true).await)?;
                if self.client.read(node, key).await? == STOP {
                    self.command(CLEAR, |control| control == CLEAR).await?;
                }
            }
            outcome => outcome?,
        }
        match self.status().await? {
            Some(cause @ (Rejection::FLASH | Rejection::PROTECTED)) => {
                Err(FlashError::Rejected(node, cause))
            }
            _ => Ok(()),
        }
    }

    async fn download(
        &mut self,
        image: &[u8],
        size: u32,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), FlashError<T::Error>> {
        let (node, address) = (self.node, Address::new(0x1F50, self.options.program));
        let options = self.client.options.with_block(self.options.block);
        let options = options.with_timeout(options.timeout().max(LEAST_TIMEOUT));
        let source = |offset: u32, part: &mut [u8]| {
            let rest = image.get(offset as usize..).unwrap_or_default();
            part.iter_mut().zip(rest).for_each(|(to, &from)| *to = from);
            progress(Progress {
                done: offset + part.len() as u32,
                total: Some(size),
            });
            Ok(())
        };
        let written = self
            .client
            .write_stream(node, address, size, options, source)
            .await;
        match written {
            Err(error) if error.abort_code().is_none() => Err(error.into()),
            // 1F57h tells more than an abort code does.
            _ => match self.status().await {
                Ok(Some(cause)) => Err(FlashError::Rejected(node, cause)),
                status => written.map_err(FlashError::from).and(status.map(drop)),
            },
        }
    }

    /// Starts the program, and returns 1F51h once it runs.
    async fn start(&mut self) -> Result<u8, FlashError<T::Error>> {
        let (node, key) = (self.node, self.control());
        match self.client.write(node, key, START).await {
            Err(error) if !is_silence(&error) => return Err(error.into()),
            _ => {}
        }
        let boot_up = |frame: &_| booted(frame).filter(|&booted| booted == node);
        self.client.wait_for(RESTART_WAIT, boot_up).await?;
        let control = self
            .poll(key, |control| matches!(control, START | CONFIRM))
            .await;
        match control {
            Err(error) if !is_silence(&error) => Err(error.into()),
            control => control.ok().flatten().ok_or(FlashError::NotRunning(node)),
        }
    }

    async fn confirm(&mut self) -> Result<(), Error<T::Error>> {
        // The new program may have started by itself.
        self.client
            .nmt(Command::EnterPreOperational, self.node)
            .await?;
        self.command(CONFIRM, |control| control == START).await
    }

    /// Writes 1F51h. If that goes unanswered, the device's state tells whether it `is_done`.
    async fn command(
        &mut self,
        command: u8,
        is_done: fn(u8) -> bool,
    ) -> Result<(), Error<T::Error>> {
        let (key, mut tries) = (self.control(), 3);
        loop {
            tries -= 1;
            match self.client.write(self.node, key, command).await {
                Err(error) if is_silence(&error) => {
                    if self.poll(key, |_| true).await?.is_some_and(is_done) {
                        return Ok(());
                    } else if tries == 0 {
                        return Err(error);
                    }
                }
                outcome => return outcome,
            }
        }
    }

    /// Waits until 1F57h is not busy, and returns its cause. A device without it has none.
    async fn status(&mut self) -> Result<Option<Rejection>, FlashError<T::Error>> {
        let key = Key::<u32, ReadOnly>::new(0x1F57, self.options.program);
        match self.poll(key, |status| status & BUSY == 0).await {
            Err(error) if error.is_absent() => Ok(None),
            status => status?
                .map(Rejection::from_status)
                .ok_or(FlashError::Busy(self.node)),
        }
    }

    async fn identification(&mut self) -> Result<Option<u32>, Error<T::Error>> {
        let key = Key::<u32, ReadOnly>::new(0x1F56, self.options.program);
        match self.poll(key, |_| true).await {
            Err(error) if error.is_absent() => Ok(None),
            identification => identification,
        }
    }

    /// Reads until a value `is_awaited`, or gives `None` if another is there at the end of the patience.
    async fn poll<V: canopen_od::Scalar, A: Readable>(
        &mut self,
        key: Key<V, A>,
        is_awaited: impl Fn(V) -> bool,
    ) -> Result<Option<V>, Error<T::Error>> {
        let end = self.client.now() + self.options.patience;
        loop {
            match self.client.read(self.node, key).await {
                Ok(value) if is_awaited(value) => return Ok(Some(value)),
                Err(error) if !is_silence(&error) => return Err(error),
                outcome if self.client.now() >= end => return outcome.map(|_| None),
                _ => self.client.sleep(POLL_PERIOD).await?,
            }
        }
    }
}
