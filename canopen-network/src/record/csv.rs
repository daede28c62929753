//! Values as rows of CSV.

use std::time::Duration;

use canopen_proto::{Address, NodeId, value::Value};

/// The names of the columns of [`csv_row`].
pub const CSV_HEADER: &str = "time,node,index,sub,name,value,unit";

/// A row without its line end. The time is in seconds, and the address decimal as in JSON. What is
/// unknown or not finite is empty. Text that a spreadsheet would run gets an apostrophe before it.
pub fn csv_row(
    time: Option<Duration>,
    node: Option<NodeId>,
    address: Address,
    name: Option<&str>,
    value: Value<'_>,
    unit: Option<&str>,
) -> String {
    let time = time.map(|time| format!("{}.{:06}", time.as_secs(), time.subsec_micros()));
    let value = match value {
        Value::Real32(real) if !real.is_finite() => String::new(),
        Value::Real64(real) if !real.is_finite() => String::new(),
        Value::Text(_) | Value::Bytes(_) | Value::TimeOfDay(_) | Value::TimeDifference(_) => {
            cell(&value.to_string())
        }
        number => number.to_string(),
    };
    format!(
        "{},{},{},{},{},{value},{}",
        time.unwrap_or_default(),
        node.map(|node| node.to_string()).unwrap_or_default(),
        address.index(),
        address.sub(),
        cell(name.unwrap_or_default()),
        cell(unit.unwrap_or_default()),
    )
}

fn cell(text: &str) -> String {
    let (mut cell, mut may_start) = (String::with_capacity(text.len()), true);
    for character in text.chars() {
        if may_start && matches!(character, '=' | '+' | '-' | '@' | '＝' | '＋' | '－' | '＠') {
            cell.push('\'');
        }
        cell.push(character);
        // Where the list separator is a semicolon, a spreadsheet starts a cell there, quotes or not.
        may_start = matches!(character, ';' | '\t' | '\r' | '\n')
            || (may_start && (character.is_whitespace() || character == '"'));
    }
    if cell.contains([',', '"', '\r', '\n']) {
        cell = format!("\"{}\"", cell.replace('"', "\"\""));
    }
    cell
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_starts_no_formula() {
        for (text, cell) in [
            ("Voltage A-B", "Voltage A-B"),
            ("=1+1", "'=1+1"),
            (" -2", " '-2"),
            ("a;@b", "a;'@b"),
            ("+a,\"b\"", "\"'+a,\"\"b\"\"\""),
        ] {
            assert_eq!(super::cell(text), cell);
        }
    }
}
