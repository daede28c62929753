//! An explanation as one line of JSON.

use std::fmt::{self, Display, Write};

use canopen_proto::{CobId, value::Value};

use super::{Explanation, Reading};
use crate::capture::{Content, Seconds};

pub(super) struct Json<'a>(pub &'a Explanation<'a>);

impl Display for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (explanation, record) = (self.0, self.0.record);
        let id: u32 = match record.content() {
            Content::Frame(frame) => frame.cob_id().number(),
            Content::Fd(frame) => CobId::new(frame.id()).number(),
            Content::Error(frame) => frame.id(),
        };
        write!(
            f,
            r#"{{"time":{},"channel":{},"id":{id},"frame":"{}","kind":"{}","node":{}"#,
            OrNull(record.time().map(Seconds)),
            OrNull((!record.channel().is_empty()).then_some(Quoted(record.channel()))),
            record.content(),
            explanation.kind(),
            OrNull(explanation.node()),
        )?;
        if let Some(code) = explanation.abort() {
            write!(f, r#","abort":{}"#, code.raw())?;
        }
        if let Some(values) = &explanation.values {
            f.write_str(r#","values":["#)?;
            for (position, reading) in values.iter().enumerate() {
                f.write_str(if position == 0 { "" } else { "," })?;
                write_reading(f, reading)?;
            }
            f.write_str("]")?;
        }
        if let Some(problem) = explanation.problem {
            write!(f, r#","problem":{}"#, Quoted(problem))?;
        }
        write!(f, r#","text":{}}}"#, Quoted(explanation))
    }
}

fn write_reading(f: &mut fmt::Formatter<'_>, reading: &Reading<'_>) -> fmt::Result {
    write!(
        f,
        r#"{{"index":{},"sub":{},"name":{},"value":"#,
        reading.address.index(),
        reading.address.sub(),
        OrNull(reading.name.map(Quoted)),
    )?;
    match reading.value {
        value @ (Value::Boolean(_) | Value::Unsigned(_) | Value::Signed(_)) => write!(f, "{value}"),
        // `Debug` gives the fewest digits that read back as the same number.
        Value::Real32(real) if real.is_finite() => write!(f, "{real:?}"),
        Value::Real64(real) if real.is_finite() => write!(f, "{real:?}"),
        Value::Real32(_) | Value::Real64(_) => f.write_str("null"),
        value => Quoted(value).fmt(f),
    }?;
    write!(f, r#","unit":{}}}"#, OrNull(reading.unit.map(Quoted)))
}

struct OrNull<T>(Option<T>);

impl<T: Display> Display for OrNull<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(value) => write!(f, "{value}"),
            None => f.write_str("null"),
        }
    }
}

struct Quoted<T>(T);

impl<T: Display> Display for Quoted<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("\"")?;
        write!(Escaper(f), "{}", self.0)?;
        f.write_str("\"")
    }
}

struct Escaper<'a, 'b>(&'a mut fmt::Formatter<'b>);

impl Write for Escaper<'_, '_> {
    fn write_str(&mut self, mut text: &str) -> fmt::Result {
        let special = |&(_, c): &(usize, char)| matches!(c, '"' | '\\' | ..' ' | '\x7F'..);
        while let Some((position, character)) = text.char_indices().find(special) {
            self.0.write_str(&text[..position])?;
            match character {
                '"' | '\\' => write!(self.0, "\\{character}")?,
                _ => (character.encode_utf16(&mut [0; 2]).iter())
                    .try_for_each(|unit| write!(self.0, "\\u{unit:04x}"))?,
            }
            text = &text[position + character.len_utf8()..];
        }
        self.0.write_str(text)
    }
}
