//! The position, what shapes it, and the diagnostics.

use core::time::Duration;

use canopen_proto::{
    Address,
    value::{DataType, ValueError},
};
use canopen_stack::{
    AsyncTransport,
    client::{self, Integer},
    manager::AnyManager,
};

use super::{AsyncEncoder, Model};
use crate::{
    Alarms, Error, Fenacom, Information, OPERATING_TIME_UNIT, Operation, Readings, Warnings,
    position::{Count, Direction, Position, Resolution, Scaling},
};

impl<T: AsyncTransport, M: AnyManager> AsyncEncoder<'_, T, M> {
    /// The position, with the scaling that is in force: three requests.
    pub async fn position(&mut self) -> Result<Position, Error<T::Error>> {
        let units_per_turn: Count = self.units_per_turn().await?;
        Ok(Position::new(self.position_value().await?, units_per_turn))
    }

    /// The position value alone: one request.
    pub async fn position_value(&mut self) -> Result<u32, Error<T::Error>> {
        self.read(Fenacom::POSITION).await
    }

    /// The position, alarms, warnings and operating time.
    pub async fn read_all(&mut self) -> Result<Readings, Error<T::Error>> {
        Ok(Readings {
            position: self.position().await?,
            alarms: self.read_if_there(Fenacom::ALARMS).await?,
            warnings: self.read_if_there(Fenacom::WARNINGS).await?,
            operating_time: self.operating_time().await?,
        })
    }

    /// The sensor's steps and turns.
    pub async fn resolution(&mut self) -> Result<Resolution, Error<T::Error>> {
        let steps_per_turn: Count = self.read(Fenacom::STEPS_PER_TURN).await?;
        let (node, address): (_, Address) = (self.node, Fenacom::TURNS.address());
        let turns: Integer = self.client.read_integer(node, address).await?;
        // Zero stands for the first number that the object cannot hold.
        let turns: Option<Count> = match turns.unsigned() {
            0 => Count::new(1 << (8 * turns.size().min(4))),
            turns => Count::new(turns),
        };
        let error = ValueError::OutOfRange(DataType::Unsigned32);
        let turns: Count = turns.ok_or(client::Error::Value {
            node,
            address,
            error,
        })?;
        Ok(Resolution::new(steps_per_turn, turns))
    }

    /// The way of turning in which the position rises.
    pub async fn direction(&mut self) -> Result<Direction, Error<T::Error>> {
        Ok(self.read(Fenacom::OPERATING_PARAMETERS).await?.direction())
    }

    /// Sets the direction. The position is mirrored, so set the preset afterwards.
    pub async fn set_direction(&mut self, direction: Direction) -> Result<(), Error<T::Error>> {
        let mut operation: Operation = self.read(Fenacom::OPERATING_PARAMETERS).await?;
        operation.set(
            Operation::COUNTER_CLOCKWISE,
            direction == Direction::CounterClockwise,
        );
        self.write(Fenacom::OPERATING_PARAMETERS, operation).await
    }

    /// The scaling, unless it is off.
    pub async fn scaling(&mut self) -> Result<Option<Scaling>, Error<T::Error>> {
        if !self.is_scaled().await? {
            return Ok(None);
        }
        self.read_scaling().await.map(Some)
    }

    /// Sets the scaling or switches it off; set the preset afterwards. After a refusal the encoder
    /// is given its old scaling back.
    pub async fn set_scaling(&mut self, scaling: Option<Scaling>) -> Result<(), Error<T::Error>> {
        let mut counts = scaling
            .into_iter()
            .flat_map(|scaling| [scaling.units_per_turn, scaling.range]);
        if let Some(count) =
            counts.find(|count| self.model == Model::Fenacom && !count.is_power_of_two())
        {
            return Err(Error::NotPowerOfTwo(self.node, count));
        }
        let operation: Operation = self.read(Fenacom::OPERATING_PARAMETERS).await?;
        let Some(scaling) = scaling else {
            let unscaled: Operation = operation.difference(Operation::SCALING);
            return self.write(Fenacom::OPERATING_PARAMETERS, unscaled).await;
        };
        let old: Scaling = self.read_scaling().await?;
        // The manual has scaling enabled before it is set.
        self.write(
            Fenacom::OPERATING_PARAMETERS,
            operation | Operation::SCALING,
        )
        .await?;
        let outcome: Result<(), Error<T::Error>> = self.write_scaling(scaling).await;
        if outcome
            .as_ref()
            .is_err_and(|error| error.abort_code().is_some())
        {
            // The refusal is what the caller needs to hear of, whether or not this works.
            self.write_scaling(old).await.ok();
            self.write(Fenacom::OPERATING_PARAMETERS, operation)
                .await
                .ok();
        }
        outcome
    }

    /// The latest preset.
    pub async fn preset(&mut self) -> Result<u32, Error<T::Error>> {
        self.read(Fenacom::PRESET).await
    }

    /// Makes the present position read `value`, which must be within the range.
    pub async fn set_preset(&mut self, value: u32) -> Result<(), Error<T::Error>> {
        self.write(Fenacom::PRESET, value).await
    }

    /// The offset that the latest preset left.
    pub async fn offset(&mut self) -> Result<i32, Error<T::Error>> {
        self.read(Fenacom::OFFSET.cast()).await
    }

    /// The faults that make the position wrong.
    pub async fn alarms(&mut self) -> Result<Alarms, Error<T::Error>> {
        self.read(Fenacom::ALARMS).await
    }

    /// The conditions that leave the position right.
    pub async fn warnings(&mut self) -> Result<Warnings, Error<T::Error>> {
        self.read(Fenacom::WARNINGS).await
    }

    /// How long the encoder has had power, in steps of six minutes; `None` if it does not count.
    pub async fn operating_time(&mut self) -> Result<Option<Duration>, Error<T::Error>> {
        let counts: Option<u32> = self.read_if_there(Fenacom::OPERATING_TIME).await?;
        // Encoders that have the object and no clock give FFFFFFFFh.
        Ok((counts.filter(|&counts| counts != u32::MAX))
            .map(|counts| OPERATING_TIME_UNIT.saturating_mul(counts)))
    }

    /// The versions, serial number and module identification.
    pub async fn information(&mut self) -> Result<Information, Error<T::Error>> {
        let versions: Option<[u8; 4]> = self
            .read_if_there(Fenacom::VERSIONS)
            .await?
            .map(u32::to_be_bytes);
        Ok(Information {
            supported_alarms: self.read_if_there(Fenacom::SUPPORTED_ALARMS).await?,
            supported_warnings: self.read_if_there(Fenacom::SUPPORTED_WARNINGS).await?,
            software_version: versions.map(|[upper, lower, ..]| (upper, lower)),
            profile_version: versions.map(|[.., upper, lower]| (upper, lower)),
            manufacturer_offset: self
                .read_if_there(Fenacom::MANUFACTURER_OFFSET.cast())
                .await?,
            min_position: self.read_if_there(Fenacom::MIN_POSITION).await?,
            max_position: self.read_if_there(Fenacom::MAX_POSITION.cast()).await?,
            serial_number: self.read_if_there(Fenacom::SERIAL_NUMBER).await?,
        })
    }

    pub(super) async fn units_per_turn(&mut self) -> Result<Count, Error<T::Error>> {
        if self.is_scaled().await? {
            self.read(Fenacom::UNITS_PER_TURN).await
        } else {
            self.read(Fenacom::STEPS_PER_TURN).await
        }
    }

    async fn is_scaled(&mut self) -> Result<bool, Error<T::Error>> {
        Ok(self
            .read(Fenacom::OPERATING_PARAMETERS)
            .await?
            .contains(Operation::SCALING))
    }

    async fn read_scaling(&mut self) -> Result<Scaling, Error<T::Error>> {
        Ok(Scaling::new(
            self.read(Fenacom::UNITS_PER_TURN).await?,
            self.read(Fenacom::RANGE).await?,
        ))
    }

    async fn write_scaling(&mut self, scaling: Scaling) -> Result<(), Error<T::Error>> {
        self.write(Fenacom::UNITS_PER_TURN, scaling.units_per_turn)
            .await?;
        self.write(Fenacom::RANGE, scaling.range).await
    }
}
