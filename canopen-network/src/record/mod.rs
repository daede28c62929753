//! Keeping and showing what was on a bus: rows of CSV, a chart, and the overview for a dashboard.
//!
//! Memory is bounded however long the traffic lasts, and text from a device or a file stays text.

mod chart;
mod csv;
mod overview;
mod poller;
mod svg;
mod traffic;

pub use chart::Chart;
pub use csv::{CSV_HEADER, csv_row};
pub use overview::{Emergency, NodeView, Overview, Signal};
pub use poller::Poller;
pub(crate) use svg::escaped as escape_xml;
pub use traffic::Traffic;

use canopen_proto::value::Value;

/// A value that a chart can show.
fn number(value: Value<'_>) -> Option<f64> {
    let number = match value {
        Value::Boolean(value) => value.into(),
        Value::Unsigned(value) => value as f64,
        Value::Signed(value) => value as f64,
        Value::Real32(value) => value.into(),
        Value::Real64(value) => value,
        _ => return None,
    };
    // Beyond that, the span of an axis would overflow.
    (number.abs() < 1e300).then_some(number)
}
