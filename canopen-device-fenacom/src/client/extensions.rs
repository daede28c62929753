//! The parts of CiA 406 that only some encoders have. Channels count from 1.

use canopen_od::{Key, standard::DEVICE_TYPE};
use canopen_stack::{AsyncTransport, manager::AnyManager};

use super::AsyncEncoder;
use crate::{Error, Fenacom};

const POSITION_STEP: Key<u32> = Key::new(0x6005, 1);
const SPEED_STEP: Key<u32> = Key::new(0x6005, 2);
const LONG_POSITION: Key<u64> = Key::new(0x6008, 0);
const LONG_PRESET: Key<u64> = Key::new(0x6009, 0);
const CHANNEL_POSITION: u16 = 0x6020;
const SPEED: u16 = 0x6030;
const ACCELERATION: u16 = 0x6040;
const CAM_STATE: u16 = 0x6300;
const CAM_ENABLE: u16 = 0x6301;
const CAM_POLARITY: u16 = 0x6302;
const CAM_LOW: u16 = 0x6310;
const CAM_HIGH: u16 = 0x6320;
const CAM_HYSTERESIS: u16 = 0x6330;
const AREA_STATE: u16 = 0x6400;
const AREA_LOW: u16 = 0x6401;
const AREA_HIGH: u16 = 0x6402;

/// A switch that is active between two positions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Cam {
    /// Where it begins.
    pub low: i32,
    /// Where it ends.
    pub high: i32,
    /// How far the position must go back before it switches back.
    pub hysteresis: u16,
    /// Whether it is active outside its limits instead.
    pub is_inverted: bool,
    /// Whether it is in use.
    pub is_enabled: bool,
}

impl Cam {
    /// An enabled cam without hysteresis.
    pub const fn new(low: i32, high: i32) -> Self {
        Self {
            low,
            high,
            hysteresis: 0,
            is_inverted: false,
            is_enabled: true,
        }
    }
}

/// The limits of a work area, and where the position is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct WorkArea {
    /// 6401h.
    pub low: i32,
    /// 6402h.
    pub high: i32,
    /// Whether the position is outside what the sensor can measure.
    pub is_out_of_range: bool,
    /// Whether it is above `high`.
    pub is_above: bool,
    /// Whether it is below `low`.
    pub is_below: bool,
}

impl<T: AsyncTransport, M: AnyManager> AsyncEncoder<'_, T, M> {
    /// The speed in the maker's unit, if the encoder measures it.
    pub async fn speed(&mut self, channel: u8) -> Result<Option<i16>, Error<T::Error>> {
        self.read_if_there(self.of_channel(SPEED, channel)?).await
    }

    /// The acceleration in the maker's unit, if the encoder measures it.
    pub async fn acceleration(&mut self, channel: u8) -> Result<Option<i16>, Error<T::Error>> {
        self.read_if_there(self.of_channel(ACCELERATION, channel)?)
            .await
    }

    /// The position in 64 bits: 6008h, or else 6004h.
    pub async fn long_position(&mut self) -> Result<u64, Error<T::Error>> {
        match self.read_if_there(LONG_POSITION).await? {
            Some(position) => Ok(position),
            None => Ok(self.position_value().await?.into()),
        }
    }

    /// Makes the present position read `value`: by 6009h beside a 6008h, or else by 6003h if it fits.
    pub async fn set_long_preset(&mut self, value: u64) -> Result<(), Error<T::Error>> {
        // Asked first, as an encoder without segmented SDO may refuse eight bytes in its own way.
        let is_long = self.read_if_there(LONG_POSITION).await?.is_some();
        match value.try_into() {
            _ if is_long => self.write(LONG_PRESET, value).await,
            Ok(value) => self.set_preset(value).await,
            Err(_) => Err(Error::PresetTooLarge(self.node, value)),
        }
    }

    /// The position of one sensor or magnet, if the encoder has several: 6020h.
    pub async fn channel_position(&mut self, channel: u8) -> Result<Option<i32>, Error<T::Error>> {
        self.read_if_there(self.of_channel(CHANNEL_POSITION, channel)?)
            .await
    }

    /// A linear encoder's position in metres; `None` if it tells no measuring step.
    pub async fn linear_position(&mut self, channel: u8) -> Result<Option<f64>, Error<T::Error>> {
        self.of_channel::<i32>(CHANNEL_POSITION, channel)?;
        let kind = self.read(DEVICE_TYPE).await? >> 16;
        let mut nanometres = self.read_if_there(POSITION_STEP).await?.unwrap_or(0);
        if nanometres == 0 && matches!(kind, 6..=9) {
            let physical_step = self.read_if_there(Fenacom::STEPS_PER_TURN.cast());
            nanometres = physical_step.await?.unwrap_or(0);
        }
        if nanometres == 0 || matches!(kind, 1..=5) {
            return Ok(None);
        }
        // Only a multi-sensor encoder has 6020h in place of 6004h.
        let steps = match (channel, kind) {
            (1, 6..=9) => self.long_position().await? as f64,
            _ => match self.channel_position(channel).await? {
                Some(steps) => steps.into(),
                None if channel == 1 => self.long_position().await? as f64,
                None => return Ok(None),
            },
        };
        Ok(Some(steps * f64::from(nanometres) / 1e9))
    }

    /// A linear encoder's speed in metres a second, if it tells it and its step.
    pub async fn linear_speed(&mut self, channel: u8) -> Result<Option<f64>, Error<T::Error>> {
        let is_rotary = matches!(self.read(DEVICE_TYPE).await? >> 16, 1..=5);
        let step = self.read_if_there(SPEED_STEP).await?;
        let both = step
            .filter(|&step| step != 0 && !is_rotary)
            .zip(self.speed(channel).await?);
        // The step is in hundredths of a millimetre a second.
        Ok(both.map(|(step, speed)| f64::from(step) * f64::from(speed) / 1e5))
    }

    /// Which of a channel's cams are active, with cam 1 in bit 0, if it has any.
    pub async fn cam_states(&mut self, channel: u8) -> Result<Option<u8>, Error<T::Error>> {
        self.read_if_there(self.of_channel(CAM_STATE, channel)?)
            .await
    }

    /// Cam 1 to 8 of a channel, if the encoder has it.
    pub async fn cam(&mut self, channel: u8, number: u8) -> Result<Option<Cam>, Error<T::Error>> {
        let (offset, bit) = self.cam_place(number)?;
        let Some(low) = self
            .read_if_there(self.of_channel(CAM_LOW + offset, channel)?)
            .await?
        else {
            return Ok(None);
        };
        let (enabled, inverted) = (
            Key::<u8>::new(CAM_ENABLE, channel),
            Key::<u8>::new(CAM_POLARITY, channel),
        );
        let hysteresis = Key::<u16>::new(CAM_HYSTERESIS + offset, channel);
        Ok(Some(Cam {
            low,
            high: self
                .read(Key::<i32>::new(CAM_HIGH + offset, channel))
                .await?,
            hysteresis: self.read_if_there(hysteresis).await?.unwrap_or(0),
            is_inverted: self.read_if_there(inverted).await?.unwrap_or(0) & bit != 0,
            is_enabled: self.read(enabled).await? & bit != 0,
        }))
    }

    /// Sets a cam. It is off while it changes, and stays off after a refusal.
    pub async fn set_cam(
        &mut self,
        channel: u8,
        number: u8,
        cam: Cam,
    ) -> Result<(), Error<T::Error>> {
        let (offset, bit) = self.cam_place(number)?;
        let old = self.cam(channel, number).await?;
        let old = old.ok_or(Error::NoCam(self.node, number))?;
        self.set_bit(Key::new(CAM_ENABLE, channel), bit, false)
            .await?;
        let limits = [CAM_LOW, CAM_HIGH].map(|index| Key::new(index + offset, channel));
        self.write_limits(limits, [cam.low, cam.high]).await?;
        if cam.hysteresis != old.hysteresis {
            let key = Key::<u16>::new(CAM_HYSTERESIS + offset, channel);
            self.write(key, cam.hysteresis).await?;
        }
        if cam.is_inverted != old.is_inverted {
            self.set_bit(Key::new(CAM_POLARITY, channel), bit, cam.is_inverted)
                .await?;
        }
        self.set_bit(Key::new(CAM_ENABLE, channel), bit, cam.is_enabled)
            .await
    }

    /// A channel's work area, if it has one.
    pub async fn work_area(&mut self, channel: u8) -> Result<Option<WorkArea>, Error<T::Error>> {
        let state: Option<u8> = self
            .read_if_there(self.of_channel(AREA_STATE, channel)?)
            .await?;
        let Some(state) = state else { return Ok(None) };
        Ok(Some(WorkArea {
            low: self.read(Key::<i32>::new(AREA_LOW, channel)).await?,
            high: self.read(Key::<i32>::new(AREA_HIGH, channel)).await?,
            is_out_of_range: state & 1 != 0,
            is_above: state & 2 != 0,
            is_below: state & 4 != 0,
        }))
    }

    /// Sets the limits of a channel's work area.
    pub async fn set_work_area(
        &mut self,
        channel: u8,
        low: i32,
        high: i32,
    ) -> Result<(), Error<T::Error>> {
        let limits = [
            self.of_channel(AREA_LOW, channel)?,
            Key::new(AREA_HIGH, channel),
        ];
        self.write_limits(limits, [low, high]).await
    }

    fn of_channel<V>(&self, index: u16, channel: u8) -> Result<Key<V>, Error<T::Error>> {
        match channel {
            1..=254 => Ok(Key::new(index, channel)),
            _ => Err(Error::NoChannel(self.node, channel)),
        }
    }

    /// A cam's distance from the first's indices, and its bit in the registers.
    fn cam_place(&self, number: u8) -> Result<(u16, u8), Error<T::Error>> {
        match number {
            1..=8 => Ok(((number - 1).into(), 1 << (number - 1))),
            _ => Err(Error::NoCam(self.node, number)),
        }
    }

    async fn set_bit(
        &mut self,
        key: Key<u8>,
        bit: u8,
        is_set: bool,
    ) -> Result<(), Error<T::Error>> {
        let others = self.read(key).await? & !bit;
        self.write(key, if is_set { others | bit } else { others })
            .await
    }

    /// Writes in the order that keeps the low limit below the high one. If the second is refused,
    /// the first is put back.
    async fn write_limits(
        &mut self,
        [low_key, high_key]: [Key<i32>; 2],
        [low, high]: [i32; 2],
    ) -> Result<(), Error<T::Error>> {
        let (old_low, old_high) = (self.read(low_key).await?, self.read(high_key).await?);
        let mut steps = [(low_key, low, old_low), (high_key, high, old_high)];
        if low >= old_high {
            steps.reverse();
        }
        let [(first, value, old), (second, other, _)] = steps;
        self.write(first, value).await?;
        let outcome = self.write(second, other).await;
        if outcome.as_ref().is_err_and(|it| it.abort_code().is_some()) {
            self.write(first, old).await.ok();
        }
        outcome
    }
}
