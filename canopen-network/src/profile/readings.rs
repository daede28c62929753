//! What a device measures.

use std::fmt;

use canopen_proto::Address;

use crate::Value;

/// One measured value, in real terms.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The object that it comes from.
    pub address: Address,
    /// Its name.
    pub name: String,
    /// Its value, in its unit.
    pub value: Value,
    /// Its unit, if it has one.
    pub unit: Option<String>,
    /// The value in words, where it has a name.
    pub text: Option<String>,
}

/// The words, or else the value with its unit.
impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.text, &self.unit) {
            (Some(text), _) => f.pad(text),
            (None, Some(unit)) => f.pad(&format!("{} {unit}", self.value)),
            (None, None) => f.pad(&self.value.to_string()),
        }
    }
}

impl Reading {
    /// A value with its name and unit.
    pub fn new(address: Address, name: &str, value: Value, unit: Option<&str>) -> Self {
        Self {
            address,
            name: name.into(),
            value,
            unit: unit.map(Into::into),
            text: None,
        }
    }
}

/// A line of a table for people.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Row {
    /// What it shows.
    pub label: String,
    /// A value for each column.
    pub cells: Vec<String>,
    /// The unit, and any remark.
    pub unit: String,
}

impl Row {
    /// A line with a value for each column.
    pub fn new(label: &str, cells: Vec<String>, unit: &str) -> Self {
        let (label, unit) = (label.into(), unit.into());
        Self { label, cells, unit }
    }
}

/// A device's measured values, as a list for programs and as a table for people.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Readings {
    /// The values.
    pub values: Vec<Reading>,
    /// The heads of the table's columns. A table of one column needs none.
    pub columns: Vec<String>,
    /// The table's rows.
    pub rows: Vec<Row>,
}

impl Readings {
    /// These values, with a row for each.
    pub fn new(values: Vec<Reading>) -> Self {
        let row = |reading: &Reading| Row {
            label: reading.name.clone(),
            cells: vec![(reading.text.clone()).unwrap_or_else(|| reading.value.to_string())],
            unit: reading.unit.clone().unwrap_or_default(),
        };
        Self {
            rows: values.iter().map(row).collect(),
            columns: Vec::new(),
            values,
        }
    }
}
