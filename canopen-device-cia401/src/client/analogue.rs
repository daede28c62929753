//! Analogue inputs and outputs.

use canopen_od::Key;
use canopen_proto::Address;
use canopen_stack::{AsyncTransport, manager::AnyManager};

use super::AsyncModule;
use crate::{
    Error,
    Kind::{AnalogueInput, AnalogueOutput},
    index::{ANALOGUE_ERROR_MODE, ANALOGUE_ERROR_VALUE, ANALOGUE_EVENTS, THRESHOLDS, TRIGGERS},
};

/// When an analogue input sends its TPDO. The default is never. Makers differ in how they combine
/// a limit with the delta.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[must_use]
pub struct AnalogueEvents {
    upper: Option<i32>,
    lower: Option<i32>,
    delta: Option<u32>,
}

impl AnalogueEvents {
    /// At or above this value.
    pub const fn at_or_above(mut self, limit: i32) -> Self {
        self.upper = Some(limit);
        self
    }

    /// Below this value.
    pub const fn below(mut self, limit: i32) -> Self {
        self.lower = Some(limit);
        self
    }

    /// When it has moved by more than this since it was sent.
    pub const fn moved_by(mut self, delta: u32) -> Self {
        self.delta = Some(delta);
        self
    }
}

impl<T: AsyncTransport, M: AnyManager> AsyncModule<'_, T, M> {
    /// The value of an input, in the module's own scale.
    pub async fn analogue_input(&mut self, channel: u16) -> Result<i32, Error<T::Error>> {
        let (address, _) = self.require(AnalogueInput, channel)?;
        Ok(self.get(AnalogueInput, address).await? as i32)
    }

    /// The value of an output.
    pub async fn analogue_output(&mut self, channel: u16) -> Result<i32, Error<T::Error>> {
        let (address, _) = self.require(AnalogueOutput, channel)?;
        Ok(self.get(AnalogueOutput, address).await? as i32)
    }

    /// Sets an output.
    pub async fn set_analogue_output(
        &mut self,
        channel: u16,
        value: i32,
    ) -> Result<(), Error<T::Error>> {
        let (address, _) = self.require(AnalogueOutput, channel)?;
        self.check_range(value)?;
        self.put(AnalogueOutput, address, value.into()).await
    }

    /// Sets when an input sends its TPDO, and for any reason, switches analogue events on. That
    /// also lets the other channels send as their own settings say.
    pub async fn set_analogue_events(
        &mut self,
        channel: u16,
        events: AnalogueEvents,
    ) -> Result<(), Error<T::Error>> {
        let (node, sub) = (
            self.node_id(),
            self.require(AnalogueInput, channel)?.0.sub(),
        );
        let [upper, lower, delta, ..] = THRESHOLDS.map(|index| Address::new(index, sub));
        // Makers differ in the widths.
        for (address, limit) in [(upper, events.upper), (lower, events.lower)] {
            if let Some(limit) = limit {
                self.client
                    .write_signed(node, address, limit.into())
                    .await?;
            }
        }
        if let Some(value) = events.delta {
            self.client
                .write_unsigned(node, delta, value.into())
                .await?;
        }
        let triggers = u8::from(events.upper.is_some())
            | u8::from(events.lower.is_some()) << 1
            | u8::from(events.delta.is_some()) << 2;
        self.client
            .write(node, Key::<u8>::new(TRIGGERS, sub), triggers)
            .await?;
        match triggers {
            0 => Ok(()),
            _ => self.switch_on(ANALOGUE_EVENTS).await,
        }
    }

    /// Sets what an output becomes when the module is stopped or loses its manager. `None` holds it.
    pub async fn set_analogue_error_value(
        &mut self,
        channel: u16,
        value: Option<i32>,
    ) -> Result<(), Error<T::Error>> {
        let (node, sub) = (
            self.node_id(),
            self.require(AnalogueOutput, channel)?.0.sub(),
        );
        if let Some(value) = value {
            self.check_range(value)?;
            let address = Address::new(ANALOGUE_ERROR_VALUE, sub);
            self.client
                .write_signed(node, address, value.into())
                .await?;
        }
        let mode = Key::<u8>::new(ANALOGUE_ERROR_MODE, sub);
        Ok(self
            .client
            .write(node, mode, value.is_some().into())
            .await?)
    }

    fn check_range(&self, value: i32) -> Result<(), Error<T::Error>> {
        let half = 1_i64 << self.inventory.array(AnalogueOutput).bits.saturating_sub(1);
        match (-half..half).contains(&value.into()) {
            true => Ok(()),
            false => Err(Error::OutOfRange(self.node_id(), value)),
        }
    }
}
