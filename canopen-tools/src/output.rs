//! The one way to stdout and stderr. It escapes whatever could steer a terminal, so commands pass
//! text from devices and files as it is.

use std::{
    borrow::Cow,
    cell::RefCell,
    fmt::{Display, Write as _},
    io::{self, Write as _},
};

use crate::{Failure, whole_lines::WholeLines};

const FLUSH_AT: usize = 64 << 10;

/// Buffered stdout. Flush it before waiting for anything.
#[derive(Debug, Default)]
pub struct Output {
    pending: RefCell<String>,
    file: Option<RefCell<WholeLines>>,
}

impl Output {
    pub fn new() -> Self {
        Self {
            file: WholeLines::stdout().map(RefCell::new),
            ..Self::default()
        }
    }

    /// Prints exactly one line.
    pub fn line(&self, text: impl Display) -> Result<(), Failure> {
        let mut pending = self.pending.borrow_mut();
        let start: usize = pending.len();
        write!(pending, "{text}").map_err(|error| Failure::Output(io::Error::other(error)))?;
        if let Cow::Owned(safe) = escaped(&pending[start..]) {
            pending.replace_range(start.., &safe);
        }
        pending.push('\n');
        let is_full: bool = pending.len() >= FLUSH_AT;
        drop(pending);
        if is_full { self.flush() } else { Ok(()) }
    }

    /// Prints a whole file, which keeps its line ends.
    pub fn document(&self, text: &str) -> Result<(), Failure> {
        for line in text.split_inclusive('\n') {
            let (body, end) = line.split_at(line.trim_end_matches(['\r', '\n']).len());
            self.pending.borrow_mut().extend([&*escaped(body), end]);
        }
        self.flush()
    }

    /// Prints a warning on stderr, after the results that came before it.
    pub fn warn(&self, text: impl Display) -> Result<(), Failure> {
        self.flush()?;
        diagnose(format_args!("warning: {text}"));
        Ok(())
    }

    pub fn flush(&self) -> Result<(), Failure> {
        let (mut pending, mut stdout) = (self.pending.borrow_mut(), io::stdout().lock());
        let written: io::Result<()> = match &self.file {
            Some(file) => file.borrow_mut().write_all(pending.as_bytes()),
            None => stdout.write_all(pending.as_bytes()),
        };
        pending.clear();
        written
            .and_then(|()| stdout.flush())
            .map_err(Failure::Output)
    }
}

/// Prints one line on stderr.
pub fn diagnose(text: impl Display) {
    let line: String = format!("{}\n", escaped(&text.to_string()));
    // A failure of stderr has nowhere to be reported.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Control characters, line separators and changes of writing direction as `\u001b`. That is how
/// JSON spells them too, so a line of JSON keeps its meaning.
pub fn escaped(text: &str) -> Cow<'_, str> {
    let is_unsafe = |c: char| -> bool {
        c.is_control()
            || matches!(c, '\u{061C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
    };
    // No early exit and, with a last chunk that overlaps, no odd bytes, so that this vectorises.
    let printable = |so_far: bool, byte: &u8| so_far & (b' '..=b'~').contains(byte);
    let is_plain = |chunk: &[u8; 16]| chunk.iter().fold(true, printable);
    let bytes: &[u8] = text.as_bytes();
    if (bytes.last_chunk().is_some_and(is_plain) && bytes.as_chunks().0.iter().all(is_plain))
        || !text.contains(is_unsafe)
    {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unsafe(character) {
            safe += &format!("\\u{:04x}", u32::from(character));
        } else {
            safe.push(character);
        }
    }
    safe.into()
}

#[cfg(test)]
mod tests {
    use super::escaped;

    #[test]
    fn a_control_character_is_escaped_wherever_it_stands() {
        for (before, after) in (0..40).flat_map(|before| (0..40).map(move |after| (before, after)))
        {
            let (before, after) = ("a".repeat(before), "b".repeat(after));
            assert_eq!(
                escaped(&format!("{before}\x1B{after}")),
                format!("{before}\\u001b{after}")
            );
        }
    }
}
