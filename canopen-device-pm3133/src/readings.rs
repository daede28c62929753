//! Measured values.

use core::fmt;

use canopen_proto::Address;

use crate::{Measurand, Model, Unsupported};

/// One measured value. Displays as `Voltage A: 230.1 V`, and passes a precision on to the number.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Reading {
    /// What was measured.
    pub measurand: Measurand,
    /// The value, in the quantity's unit.
    pub value: f32,
}

impl Reading {
    /// The object that holds the value.
    pub const fn address(&self) -> Address {
        self.measurand.address()
    }

    /// That object's name.
    pub const fn name(&self) -> &'static str {
        self.measurand.name()
    }

    /// The unit's symbol.
    pub const fn unit(&self) -> Option<&'static str> {
        self.measurand.quantity().unit()
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.name())?;
        self.value.fmt(f)?;
        self.unit().map_or(Ok(()), |unit| write!(f, " {unit}"))
    }
}

/// Some or all of one meter's values. One that was not read is absent, never zero.
///
/// With `serde` it is its `model` and a list of `values`, each a [`Reading`].
#[derive(Clone, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Readings {
    model: Model,
    values: [Option<f32>; Measurand::SLOTS],
}

impl Readings {
    /// No values yet.
    pub const fn new(model: Model) -> Self {
        Self {
            model,
            values: [None; Measurand::SLOTS],
        }
    }

    /// The model that they belong to.
    pub const fn model(&self) -> Model {
        self.model
    }

    /// The value, in the quantity's unit.
    pub fn get(&self, measurand: Measurand) -> Option<f32> {
        *self.values.get(self.model.slot(measurand).ok()?)?
    }

    /// Adds or replaces a value.
    pub fn set(&mut self, measurand: Measurand, value: f32) -> Result<(), Unsupported> {
        if let Some(place) = self.values.get_mut(self.model.slot(measurand)?) {
            *place = Some(value);
        }
        Ok(())
    }

    /// The values present, in order of address.
    pub fn iter(&self) -> impl Iterator<Item = Reading> + Clone {
        self.model.measurands().filter_map(|measurand| {
            let value: f32 = self.get(measurand)?;
            Some(Reading { measurand, value })
        })
    }
}

impl fmt::Debug for Readings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.model)?;
        let pairs = self.iter().map(|reading| (reading.name(), reading.value));
        f.debug_map().entries(pairs).finish()
    }
}

#[cfg(feature = "serde")]
mod serialization {
    use core::fmt;

    use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser::SerializeSeq};

    use super::{Measurand, Model, Reading, Readings};

    #[derive(Serialize, Deserialize)]
    #[serde(rename = "Readings")]
    struct Form {
        model: Model,
        values: List,
    }

    struct List([Option<Reading>; Measurand::SLOTS]);

    impl List {
        const EMPTY: Self = Self([None; Measurand::SLOTS]);
    }

    impl Serialize for List {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let mut readings = self.0.iter().flatten();
            let mut list = serializer.serialize_seq(Some(readings.clone().count()))?;
            readings.try_for_each(|reading| list.serialize_element(reading))?;
            list.end()
        }
    }

    impl<'de> de::Visitor<'de> for List {
        type Value = Self;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "at most {} readings", Measurand::SLOTS)
        }

        fn visit_seq<A: de::SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
            let mut count: usize = 0;
            while let Some(reading) = list.next_element()? {
                let Some(place) = self.0.get_mut(count) else {
                    return Err(de::Error::invalid_length(count + 1, &self));
                };
                *place = Some(reading);
                count += 1;
            }
            Ok(self)
        }
    }

    impl<'de> Deserialize<'de> for List {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            deserializer.deserialize_seq(Self::EMPTY)
        }
    }

    impl Serialize for Readings {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let (model, mut values): (Model, List) = (self.model, List::EMPTY);
            for (place, reading) in values.0.iter_mut().zip(self.iter()) {
                *place = Some(reading);
            }
            Form { model, values }.serialize(serializer)
        }
    }

    impl<'de> Deserialize<'de> for Readings {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            let form = Form::deserialize(deserializer)?;
            let mut readings = Self::new(form.model);
            for Reading { measurand, value } in form.values.0.into_iter().flatten() {
                readings.set(measurand, value).map_err(de::Error::custom)?;
            }
            Ok(readings)
        }
    }
}
