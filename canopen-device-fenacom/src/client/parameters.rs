//! Errors, the user area, and saving.

use canopen_od::{
    Key,
    standard::{ERROR_BEHAVIOUR, ERROR_COUNT, ERROR_HISTORY, ParameterGroup},
};
use canopen_proto::emcy::ErrorCode;
use canopen_stack::{AsyncTransport, client::Integer, manager::AnyManager};

use super::AsyncEncoder;
use crate::{Error, ErrorBehaviour, ErrorClass, Fenacom};

const fn behaviour_key(class: ErrorClass) -> Key<ErrorBehaviour> {
    Key::new(ERROR_BEHAVIOUR.address().index(), class as u8)
}

impl<T: AsyncTransport, M: AnyManager> AsyncEncoder<'_, T, M> {
    /// What an error of this class does to the NMT state.
    pub async fn error_behaviour(
        &mut self,
        class: ErrorClass,
    ) -> Result<ErrorBehaviour, Error<T::Error>> {
        self.read(behaviour_key(class)).await
    }

    /// Sets what an error of this class does to the NMT state.
    pub async fn set_error_behaviour(
        &mut self,
        class: ErrorClass,
        behaviour: ErrorBehaviour,
    ) -> Result<(), Error<T::Error>> {
        self.write(behaviour_key(class), behaviour).await
    }

    /// Gives `each` the recorded errors, newest first: the code and its additional information.
    pub async fn error_history(
        &mut self,
        mut each: impl FnMut(ErrorCode, u16),
    ) -> Result<(), Error<T::Error>> {
        let count: Integer = self
            .client
            .read_integer(self.node, ERROR_COUNT.address())
            .await?;
        // Only the low byte counts: the rest is a wider type's zeros, or padding.
        for key in ERROR_HISTORY
            .iter()
            .take(usize::from(count.unsigned() as u8))
        {
            let error: u32 = self.read(key).await?;
            each(ErrorCode::from_raw(error as u16), (error >> 16) as u16);
        }
        Ok(())
    }

    /// Empties the record of errors.
    pub async fn clear_error_history(&mut self) -> Result<(), Error<T::Error>> {
        Ok(self
            .client
            .write_unsigned(self.node, ERROR_COUNT.address(), 0)
            .await?)
    }

    /// A FenaCOM's eight numbers for the user.
    pub async fn user_area(&mut self) -> Result<[u32; 8], Error<T::Error>> {
        self.require_fenacom()?;
        let mut values: [u32; 8] = [0; 8];
        for (value, key) in values.iter_mut().zip(Fenacom::USER_AREA.iter()) {
            *value = self.read(key).await?;
        }
        Ok(values)
    }

    /// Sets place 1 to 8 of a FenaCOM's user area. It is saved with the manufacturer's group.
    pub async fn set_user_value(&mut self, place: u8, value: u32) -> Result<(), Error<T::Error>> {
        self.require_fenacom()?;
        let key: Key<u32> = Fenacom::USER_AREA
            .sub(place)
            .ok_or(Error::UserPlace(self.node, place))?;
        self.write(key, value).await
    }

    /// Whether a FenaCOM is set to terminate the bus.
    pub async fn termination(&mut self) -> Result<bool, Error<T::Error>> {
        self.require_fenacom()?;
        Ok(self.read(Fenacom::TERMINATION).await? & 1 != 0)
    }

    /// Switches a FenaCOM's 120 Ω resistor. The bus-cover version ignores this: it has a switch.
    pub async fn set_termination(&mut self, is_on: bool) -> Result<(), Error<T::Error>> {
        self.require_fenacom()?;
        self.write(Fenacom::TERMINATION, is_on.into()).await
    }

    /// Saves the present values of a group. The cyclic timer belongs to communication.
    pub async fn save(&mut self, group: ParameterGroup) -> Result<(), Error<T::Error>> {
        Ok(self.client.save(self.node, group).await?)
    }

    /// Gives a group its defaults from the next [reset](Self::reset) on. On a FenaCOM the
    /// manufacturer's group includes the node-ID and the bit rate.
    pub async fn restore_defaults(&mut self, group: ParameterGroup) -> Result<(), Error<T::Error>> {
        Ok(self.client.restore_defaults(self.node, group).await?)
    }
}
