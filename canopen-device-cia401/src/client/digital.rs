//! Digital inputs and outputs.

use canopen_od::Key;
use canopen_proto::Address;
use canopen_stack::{AsyncTransport, manager::AnyManager};

use super::AsyncModule;
use crate::{
    Error,
    Kind::{self, DigitalInput, DigitalOutput},
    index::{DIGITAL_EVENTS, ERROR_MODE, ERROR_VALUE, ON_CHANGE, ON_FALL, ON_RISE, POLARITY},
};

/// The changes of a digital input, after polarity, that send its TPDO.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Edges {
    /// No change.
    None,
    /// From off to on.
    Rising,
    /// From on to off.
    Falling,
    /// Any change.
    Both,
}

impl<T: AsyncTransport, M: AnyManager> AsyncModule<'_, T, M> {
    /// Whether an input is on, after its polarity.
    pub async fn digital_input(&mut self, line: u16) -> Result<bool, Error<T::Error>> {
        self.bit(DigitalInput, line).await
    }

    /// Whether an output is set, before its polarity.
    pub async fn digital_output(&mut self, line: u16) -> Result<bool, Error<T::Error>> {
        self.bit(DigitalOutput, line).await
    }

    /// Sets an output. Its group is read and written back, so only one task may set a group's lines.
    pub async fn set_digital_output(
        &mut self,
        line: u16,
        is_on: bool,
    ) -> Result<(), Error<T::Error>> {
        self.set_bit(DigitalOutput, 0, line, is_on).await
    }

    /// Sets whether an input is inverted.
    pub async fn set_input_inverted(
        &mut self,
        line: u16,
        is_inverted: bool,
    ) -> Result<(), Error<T::Error>> {
        self.set_bit(DigitalInput, POLARITY, line, is_inverted)
            .await
    }

    /// Sets whether an output is inverted. A change switches its terminal.
    pub async fn set_output_inverted(
        &mut self,
        line: u16,
        is_inverted: bool,
    ) -> Result<(), Error<T::Error>> {
        self.set_bit(DigitalOutput, POLARITY, line, is_inverted)
            .await
    }

    /// Sets which changes of an input send its TPDO, and for any, switches digital events on.
    pub async fn set_digital_events(
        &mut self,
        line: u16,
        edges: Edges,
    ) -> Result<(), Error<T::Error>> {
        let masks = [
            (ON_RISE, Edges::Rising),
            (ON_FALL, Edges::Falling),
            (ON_CHANGE, Edges::Both),
        ];
        // First the mask that is needed: without it, nothing is changed.
        for is_needed in [true, false] {
            for (mask, _) in masks.into_iter().filter(|it| (it.1 == edges) == is_needed) {
                match self.set_bit(DigitalInput, mask, line, is_needed).await {
                    // A module without 6006h sends on any change, which cannot be switched off.
                    Err(Error::Client(error))
                        if error.is_absent() && !is_needed && mask != ON_CHANGE => {}
                    result => result?,
                }
            }
        }
        match edges {
            Edges::None => Ok(()),
            _ => self.switch_on(DIGITAL_EVENTS).await,
        }
    }

    /// Sets what an output becomes when the module is stopped or loses its manager. `None` holds it.
    pub async fn set_digital_error_value(
        &mut self,
        line: u16,
        value: Option<bool>,
    ) -> Result<(), Error<T::Error>> {
        if let Some(is_on) = value {
            self.set_bit(DigitalOutput, ERROR_VALUE, line, is_on)
                .await?;
        }
        self.set_bit(DigitalOutput, ERROR_MODE, line, value.is_some())
            .await
    }

    /// Sets a global switch, if the module has it and it is off.
    pub(super) async fn switch_on(&mut self, index: u16) -> Result<(), Error<T::Error>> {
        let (node, key) = (self.node_id(), Key::<u8>::new(index, 0));
        if self.client.read_optional(node, key).await? == Some(0) {
            self.client.write(node, key, 1).await?;
        }
        Ok(())
    }

    async fn bit(&mut self, kind: Kind, line: u16) -> Result<bool, Error<T::Error>> {
        let (address, bit) = self.require(kind, line)?;
        Ok(self.get(kind, address).await? >> bit & 1 == 1)
    }

    async fn set_bit(
        &mut self,
        kind: Kind,
        offset: u16,
        line: u16,
        is_set: bool,
    ) -> Result<(), Error<T::Error>> {
        let (address, bit) = self.require(kind, line)?;
        let address = Address::new(address.index() + offset, address.sub());
        let others = self.get(kind, address).await? & !(1 << bit);
        self.put(kind, address, others | i64::from(is_set) << bit)
            .await
    }
}
