//! The LSS manager (CiA 305).

use core::{ops::RangeInclusive, time::Duration};

use canopen_proto::{
    Frame, NodeId, Service,
    lss::{
        BitRate, Fastscan, IdentifyField, Identity, IdentityField, Mode, Refusal, Request,
        Response, UNCONFIGURED,
    },
};

use super::timers::running;
use crate::{Endpoint, Instant};

/// How long LSS waits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct LssTiming {
    pub(crate) timeout: Duration,
    store_timeout: Duration,
    pub(crate) gap: Duration,
}

impl LssTiming {
    /// 100 ms for an answer, 1 s for a store, and a gap of 5 ms.
    pub const fn new() -> Self {
        Self {
            timeout: Duration::from_millis(100),
            store_timeout: Duration::from_secs(1),
            gap: Duration::from_millis(5),
        }
    }

    /// The wait for an answer. A Fastscan waits that long for each bit of the identity that is 1.
    #[must_use]
    pub const fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// The wait for the answer to a store, if that is longer than the timeout.
    #[must_use]
    pub const fn with_store_timeout(mut self, timeout: Duration) -> Self {
        self.store_timeout = timeout;
        self
    }

    /// The pause after each frame and answer. Where several devices answer one question, the
    /// slowest must do so within this time of the first.
    #[must_use]
    pub const fn with_gap(mut self, gap: Duration) -> Self {
        self.gap = gap;
        self
    }
}

impl Default for LssTiming {
    fn default() -> Self {
        Self::new()
    }
}

/// The parts of an identity that are known beforehand.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct IdentityFilter([Option<u32>; 4]);

impl IdentityFilter {
    /// Every device.
    pub const ANY: Self = Self([None; 4]);

    /// Only devices with this value in `field`.
    #[must_use]
    pub fn with(mut self, field: IdentityField, value: u32) -> Self {
        if let Some(place) = self.0.get_mut(field as usize) {
            *place = Some(value);
        }
        self
    }

    /// The value that `field` must have.
    pub fn get(&self, field: IdentityField) -> Option<u32> {
        *self.0.get(field as usize)?
    }
}

/// Exactly this device.
impl From<Identity> for IdentityFilter {
    fn from(identity: Identity) -> Self {
        Self(IdentityField::ALL.map(|field| Some(identity.get(field))))
    }
}

/// An LSS service. Those that set, store or inquire need exactly one device in configuration.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum LssCommand {
    /// Switches every device.
    SwitchAll(Mode),
    /// Switches the device with this identity to configuration.
    Select(Identity),
    /// Sets the pending node-ID, or with `None` takes it away.
    SetNodeId(Option<NodeId>),
    /// Sets the pending bit rate from the standard table.
    SetBitRate(BitRate),
    /// Sets the pending bit rate from any table.
    SetBitTiming {
        /// From 128 on, a manufacturer's table.
        table: u8,
        /// The entry.
        index: u8,
    },
    /// Has devices fall silent for this delay, at most 65,535 ms, switch to the pending bit rate,
    /// and stay silent as long again. It is done once sent.
    ActivateBitRate(Duration),
    /// Stores the pending node-ID and bit rate.
    Store,
    /// Asks for one part of the identity: [`LssAnswer::Number`].
    Inquire(IdentityField),
    /// Asks for the active node-ID: [`LssAnswer::NodeId`].
    InquireNodeId,
    /// Asks whether any device lies in these ranges: [`LssAnswer::Present`].
    Identify {
        /// The vendor-ID.
        vendor: u32,
        /// The product code.
        product: u32,
        /// The revisions.
        revisions: RangeInclusive<u32>,
        /// The serial numbers.
        serials: RangeInclusive<u32>,
    },
    /// Asks whether any device lacks a node-ID: [`LssAnswer::Present`].
    IdentifyUnconfigured,
    /// Finds the unconfigured device with the lowest identity that fits, and leaves it in
    /// configuration: [`LssAnswer::Found`].
    Fastscan(IdentityFilter),
}

impl LssCommand {
    const fn name(&self) -> &'static str {
        match self {
            Self::SwitchAll(_) => "switch",
            Self::Select(_) => "select",
            Self::SetNodeId(_) => "set node-ID",
            Self::SetBitRate(_) | Self::SetBitTiming { .. } => "set bit rate",
            Self::ActivateBitRate(_) => "activate bit rate",
            Self::Store => "store",
            Self::Inquire(_) | Self::InquireNodeId => "inquire",
            Self::Identify { .. } | Self::IdentifyUnconfigured => "identify",
            Self::Fastscan(_) => "Fastscan",
        }
    }
}

/// The result of an [`LssCommand`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum LssAnswer {
    /// The command was sent and, if it has an answer, accepted.
    Done,
    /// A part of the identity.
    Number(u32),
    /// The node-ID, if the device has one.
    NodeId(Option<NodeId>),
    /// Whether any device answered.
    Present(bool),
    /// The device that a Fastscan found, if any.
    Found(Option<Identity>),
}

/// Why an LSS service failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum LssError {
    /// No device answered.
    #[error("LSS {service}: no reply in time")]
    #[non_exhaustive]
    Timeout {
        /// What was asked.
        service: &'static str,
    },
    /// The device refused. Displays as `LSS store not supported`.
    #[error("LSS {service} {refusal}")]
    #[non_exhaustive]
    Refused {
        /// What was asked.
        service: &'static str,
        /// The device's reason.
        refusal: Refusal,
    },
    /// No device confirmed the number that a Fastscan arrived at.
    #[error("LSS Fastscan: no device confirms the {0} found; try a longer timeout or gap")]
    Unconfirmed(IdentityField),
    /// A device accepted a node-ID, and does not boot with it.
    #[error(
        "LSS: the device with {0} stays unconfigured; it needs an NMT reset of all nodes, or a power cycle"
    )]
    StillUnconfigured(Identity),
    /// The previous command has not finished.
    #[error("LSS: another command is under way")]
    Busy,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The gap before a frame.
    Sending,
    Awaiting,
    /// The gap before the result.
    Ending(Result<LssAnswer, LssError>),
    Ended(Result<LssAnswer, LssError>),
}

/// The steps of a Fastscan for one field: a question for each bit, and the confirmation.
const FIELD_STEPS: u8 = 33;

/// Carries out one [`LssCommand`] at a time. Start it, drive this as any [`Endpoint`], and call
/// [`poll_result`](Self::poll_result) after each step.
#[derive(Debug, Clone)]
#[doc(alias = "LssMaster")]
pub struct LssManager {
    command: Option<LssCommand>,
    timing: LssTiming,
    phase: Phase,
    deadline: Instant,
    /// The frame of the command. A Fastscan's step 0 is its reset.
    step: u8,
    scanned: [u32; 4],
}

impl LssManager {
    /// A manager with nothing to do.
    pub const fn new() -> Self {
        Self {
            command: None,
            timing: LssTiming::new(),
            phase: Phase::Sending,
            deadline: Instant::NEVER,
            step: 0,
            scanned: [0; 4],
        }
    }

    /// Begins a command.
    pub fn start(&mut self, command: LssCommand, timing: LssTiming) -> Result<(), LssError> {
        if self.command.is_some() {
            return Err(LssError::Busy);
        }
        *self = Self {
            command: Some(command),
            timing,
            deadline: Instant::ZERO,
            ..Self::new()
        };
        Ok(())
    }

    /// Forgets the command. Devices stay in the state that they have reached.
    pub fn cancel(&mut self) {
        *self = Self::new();
    }

    /// The result of the command, once.
    pub fn poll_result(&mut self) -> Option<Result<LssAnswer, LssError>> {
        let Phase::Ended(result) = self.phase else {
            return None;
        };
        self.cancel();
        Some(result)
    }

    /// The field that a Fastscan is at, and the bit in question unless it is confirming.
    fn scan_position(&self) -> Option<(IdentityField, Option<u8>)> {
        let step: u8 = self.step.checked_sub(1)?;
        let field: IdentityField = *IdentityField::ALL.get(usize::from(step / FIELD_STEPS))?;
        Some((field, 31u8.checked_sub(step % FIELD_STEPS)))
    }

    fn scan_question(&self) -> Option<Fastscan> {
        let Some((field, bit)) = self.scan_position() else {
            return Some(Fastscan::RESET);
        };
        let next: IdentityField =
            *IdentityField::ALL.get((field as usize + usize::from(bit.is_none())) % 4)?;
        Fastscan::new(
            field,
            *self.scanned.get(field as usize)?,
            bit.unwrap_or(0),
            next,
        )
    }

    /// The frame of this step, and whether it has an answer.
    fn request(&self) -> Option<(Request, bool)> {
        let step: usize = self.step.into();
        Some(match *self.command.as_ref()? {
            LssCommand::SwitchAll(mode) => (Request::SwitchGlobal(mode), false),
            LssCommand::Select(identity) => {
                let field: IdentityField = *IdentityField::ALL.get(step)?;
                (
                    Request::SwitchSelective(field, identity.get(field)),
                    step == 3,
                )
            }
            LssCommand::SetNodeId(node) => (
                Request::ConfigureNodeId(node.map_or(UNCONFIGURED, NodeId::get)),
                true,
            ),
            LssCommand::SetBitRate(rate) => (
                Request::ConfigureBitTiming {
                    table: 0,
                    index: rate.index(),
                },
                true,
            ),
            LssCommand::SetBitTiming { table, index } => {
                (Request::ConfigureBitTiming { table, index }, true)
            }
            LssCommand::ActivateBitRate(delay) => {
                let delay_ms: u16 = delay.as_millis().try_into().unwrap_or(u16::MAX);
                (Request::ActivateBitTiming { delay_ms }, false)
            }
            LssCommand::Store => (Request::Store, true),
            LssCommand::Inquire(field) => (Request::InquireIdentity(field), true),
            LssCommand::InquireNodeId => (Request::InquireNodeId, true),
            LssCommand::Identify {
                vendor,
                product,
                ref revisions,
                ref serials,
            } => {
                let (field, value): (IdentifyField, u32) = match step {
                    0 => (IdentifyField::Vendor, vendor),
                    1 => (IdentifyField::Product, product),
                    2 => (IdentifyField::RevisionLow, *revisions.start()),
                    3 => (IdentifyField::RevisionHigh, *revisions.end()),
                    4 => (IdentifyField::SerialLow, *serials.start()),
                    _ => (IdentifyField::SerialHigh, *serials.end()),
                };
                (Request::Identify(field, value), step == 5)
            }
            LssCommand::IdentifyUnconfigured => (Request::IdentifyUnconfigured, true),
            LssCommand::Fastscan(_) => (Request::Fastscan(self.scan_question()?), true),
        })
    }

    /// Moves a Fastscan on, and returns its result if it has one.
    fn scan(
        &mut self,
        filter: IdentityFilter,
        answered: bool,
    ) -> Option<Result<LssAnswer, LssError>> {
        match (self.scan_position(), answered) {
            (Some((field, Some(bit))), false) => {
                *self.scanned.get_mut(field as usize)? |= 1 << (bit & 31)
            }
            (Some((field, None)), false) if filter.get(field).is_none() => {
                return Some(Err(LssError::Unconfirmed(field)));
            }
            (_, false) => return Some(Ok(LssAnswer::Found(None))),
            (_, true) => {}
        }
        self.step += 1;
        let Some((field, _)) = self.scan_position() else {
            let [vendor, product, revision, serial] = self.scanned;
            return Some(Ok(LssAnswer::Found(Some(Identity::new(
                vendor, product, revision, serial,
            )))));
        };
        if let Some(known) = filter.get(field) {
            *self.scanned.get_mut(field as usize)? = known;
            self.step += FIELD_STEPS - 1;
        }
        None
    }

    /// Takes an answer, or with `None` the lack of one.
    fn conclude(&mut self, now: Instant, response: Option<Response>) {
        use LssCommand as C;
        let Some(command) = &self.command else { return };
        let service: &'static str = command.name();
        let result: Option<Result<LssAnswer, LssError>> = match (command, response) {
            (&C::Fastscan(filter), None | Some(Response::Identify)) => {
                self.scan(filter, response.is_some())
            }
            (C::Identify { .. }, None | Some(Response::Identify))
            | (C::IdentifyUnconfigured, None | Some(Response::IdentifyUnconfigured)) => {
                Some(Ok(LssAnswer::Present(response.is_some())))
            }
            (_, None) => Some(Err(LssError::Timeout { service })),
            (C::Select(_), Some(Response::SwitchSelective)) => Some(Ok(LssAnswer::Done)),
            (C::SetNodeId(_), Some(Response::ConfigureNodeId(outcome)))
            | (
                C::SetBitRate(_) | C::SetBitTiming { .. },
                Some(Response::ConfigureBitTiming(outcome)),
            )
            | (C::Store, Some(Response::Store(outcome))) => Some(
                outcome
                    .map(|()| LssAnswer::Done)
                    .map_err(|refusal| LssError::Refused { service, refusal }),
            ),
            (&C::Inquire(asked), Some(Response::InquireIdentity(field, value)))
                if asked == field =>
            {
                Some(Ok(LssAnswer::Number(value)))
            }
            (C::InquireNodeId, Some(Response::InquireNodeId(raw))) => {
                Some(Ok(LssAnswer::NodeId(NodeId::new(raw))))
            }
            _ => return,
        };
        self.phase = result.map_or(Phase::Sending, Phase::Ending);
        self.deadline = if response.is_some() {
            now + self.timing.gap
        } else {
            now
        };
    }

    /// Runs the timers, and returns the next frame, which stays until it is [`sent`](Self::sent).
    pub(crate) fn pending(&mut self, now: Instant) -> Option<Frame> {
        if self.phase == Phase::Awaiting && self.deadline.is_due(now) {
            self.conclude(now, None);
        }
        if !self.deadline.is_due(now) {
            return None;
        }
        if let Phase::Ending(result) = self.phase {
            self.phase = Phase::Ended(result);
            self.deadline = Instant::NEVER;
        }
        self.peek(now)
    }

    /// When the next frame is due, and when a wait ends.
    pub(super) fn deadlines(&self) -> (Instant, Instant) {
        match self.phase {
            Phase::Sending => (self.deadline, Instant::NEVER),
            _ => (Instant::NEVER, self.deadline),
        }
    }

    /// The frame that is due, without running the timers.
    pub(super) fn peek(&self, now: Instant) -> Option<Frame> {
        let (request, _) = self.deadlines().0.is_due(now).then(|| self.request())??;
        Some(Frame::from_array(
            Service::LssRequest.cob_id(),
            request.encode(),
        ))
    }

    pub(crate) fn sent(&mut self, now: Instant) {
        let LssTiming {
            timeout,
            store_timeout,
            gap,
        } = self.timing;
        let (phase, wait): (Phase, Duration) = match self.request() {
            Some((Request::Store, _)) => (Phase::Awaiting, timeout.max(store_timeout)),
            Some((_, true)) => (Phase::Awaiting, timeout.max(gap)),
            Some((Request::SwitchSelective(..) | Request::Identify(..), _)) => {
                self.step += 1;
                (Phase::Sending, gap)
            }
            // The caller has only the delay in which to change its own bit rate.
            Some((Request::ActivateBitTiming { .. }, _)) => {
                (Phase::Ending(Ok(LssAnswer::Done)), Duration::ZERO)
            }
            _ => (Phase::Ending(Ok(LssAnswer::Done)), gap),
        };
        self.phase = phase;
        self.deadline = now + wait;
    }
}

impl Default for LssManager {
    fn default() -> Self {
        Self::new()
    }
}

impl Endpoint for LssManager {
    #[inline]
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        if frame.cob_id() == Service::LssResponse.cob_id()
            && self.phase == Phase::Awaiting
            && let Ok(response) = Response::decode(frame.data())
        {
            self.conclude(now, Some(response));
        }
    }

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        if !self.deadline.is_due(now) {
            return None;
        }
        let frame: Frame = self.pending(now)?;
        self.sent(now);
        Some(frame)
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.pending(now);
    }

    fn deadline(&self) -> Option<Instant> {
        running(self.deadline)
    }
}
