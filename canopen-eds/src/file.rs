//! Reading and writing a whole file.

use std::{borrow::Cow, collections::HashMap, fmt, fs, io::Read, path::Path};

use canopen_proto::{Address, value::DataType};

use crate::{
    Commissioning, Datum, DeviceInfo, Encoding, Error, Parameter, Warning, concise,
    document::Document, encoding, error::Warnings, implicit, line::Line, objects, pdos,
    replace::replace, survey, text, xdd,
};

/// An EDS or DCF. It keeps every line, comments and unknown sections too.
///
/// [`to_bytes`](Self::to_bytes) writes them back as they were. `Display` gives them as text with
/// CRLF line ends, where a string value that is not UTF-8 has escapes.
///
/// An XDD or XDC is translated as it is read, so what is written is always an EDS or DCF.
#[derive(Debug, Clone)]
#[doc(alias = "Dcf")]
pub struct Eds {
    pub(crate) document: Document,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) device_info: DeviceInfo,
    pub(crate) commissioning: Option<Commissioning>,
    pub(crate) warnings: Vec<Warning>,
}

impl Eds {
    /// The longest file: 16 MiB.
    pub const MAX_BYTES: usize = 16 << 20;
    /// The most section headers, repeated ones included.
    pub const MAX_SECTIONS: usize = 600_000;
    /// The most `key=value` lines.
    pub const MAX_KEYS: usize = 2_000_000;
    /// The most entries, once `CompactSubObj` is expanded.
    pub const MAX_ENTRIES: usize = 500_000;
    /// The most bytes of names and values over all entries, once expanded: 64 MiB.
    pub const MAX_EXPANDED_BYTES: usize = 64 << 20;
    /// The most warnings that are listed. One more then counts the rest.
    pub const MAX_WARNINGS: usize = 10_000;

    /// Reads a file's bytes, in UTF-8, UTF-16 or Windows-1252. What is doubtful becomes one of the
    /// [`warnings`](Self::warnings); only a file without objects or beyond the limits is refused.
    /// An XDD or XDC is known by its content, and must be well-formed XML.
    pub fn parse(bytes: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::parse_as(bytes, None)
    }

    /// As [`parse`](Self::parse), for a file whose encoding may be known. It decides how names
    /// read; a VISIBLE_STRING is the file's bytes in any case. A byte-order mark wins over it.
    pub fn parse_as(bytes: impl AsRef<[u8]>, encoding: Option<Encoding>) -> Result<Self, Error> {
        let bytes = bytes.as_ref();
        if bytes.len() > Self::MAX_BYTES {
            return Err(Error::TooLarge);
        }
        let mut warnings = Warnings::default();
        let (text, code_page) = encoding::unwrap(bytes, encoding, &mut warnings)?;
        let is_xdd = xdd::is_xdd(&text);
        let document = if is_xdd {
            let is_marked = matches!(text, Cow::Owned(_)) || bytes.starts_with(b"\xEF\xBB\xBF");
            xdd::translate(
                &text,
                code_page,
                is_marked || encoding.is_some(),
                &mut warnings,
            )?
        } else {
            Document::parse(&text, code_page, &mut warnings)?
        };
        let eds = Self::interpret(document, warnings)?;
        if eds.parameters.is_empty() {
            return Err(Error::NotEds(match is_xdd {
                true => "its objects describe no entry",
                false if concise::is_whole(bytes) => "it is a concise DCF, which only lists writes",
                false => encoding::diagnose(&text),
            }));
        }
        Ok(eds)
    }

    pub(crate) fn interpret(document: Document, mut warnings: Warnings) -> Result<Self, Error> {
        let device_info = DeviceInfo::read(&document, &mut warnings);
        let commissioning: Option<Commissioning> = Commissioning::read(&document, &mut warnings);
        let mut parameters: Vec<Parameter> = objects::read(&document, &mut warnings)?;
        implicit::add_pdos(&mut parameters, &device_info, &document, &mut warnings);
        survey::check(&document, &parameters, &mut warnings);
        pdos::check(&document, &parameters, &mut warnings);
        Ok(Self {
            document,
            parameters,
            device_info,
            commissioning,
            warnings: warnings.finish(),
        })
    }

    /// Reads the file at `path`, as [`parse`](Self::parse) does.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load_as(path, None)
    }

    /// Reads the file at `path`, as [`parse_as`](Self::parse_as) does.
    pub fn load_as(path: impl AsRef<Path>, encoding: Option<Encoding>) -> Result<Self, Error> {
        let (path, mut bytes): (&Path, Vec<u8>) = (path.as_ref(), Vec::new());
        fs::File::open(path)
            .and_then(|file| {
                file.take(Self::MAX_BYTES as u64 + 1)
                    .read_to_end(&mut bytes)
            })
            .map_err(|cause| Error::Io {
                path: path.to_owned(),
                cause,
            })?;
        Self::parse_as(bytes, encoding)
    }

    /// The file, with each unchanged line's own bytes; UTF-16 becomes UTF-8. Lines end in CRLF, or
    /// in LF where that keeps the file within [`MAX_BYTES`](Self::MAX_BYTES).
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let join = |end: &[u8]| {
            let mut bytes = Vec::with_capacity(self.document.written_len());
            for line in self.document.lines().flat_map(Line::parts) {
                bytes.extend_from_slice(line);
                bytes.extend_from_slice(end);
            }
            (bytes.len() <= Self::MAX_BYTES).then_some(bytes)
        };
        join(b"\r\n").or_else(|| join(b"\n")).ok_or(Error::TooLarge)
    }

    /// How `bytes`, such as those of a VISIBLE_STRING, read in the file's encoding.
    pub fn decode_text<'a>(&self, bytes: &'a [u8]) -> Cow<'a, str> {
        self.document.code_page.decode(bytes)
    }

    /// Writes [`to_bytes`](Self::to_bytes). `path` then holds either all of it or what it held before.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path: &Path = path.as_ref();
        replace(path, &self.to_bytes()?).map_err(|cause| Error::Io {
            path: path.to_owned(),
            cause,
        })
    }

    /// What was doubtful in the file as it was read, by line.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Every entry, sorted by address. Definitions of data types and of modules are not entries.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// The entry at `address`.
    pub fn parameter(&self, address: impl Into<Address>) -> Option<&Parameter> {
        self.position(address.into())
            .ok()
            .map(|position| &self.parameters[position])
    }

    pub(crate) fn position(&self, address: Address) -> Result<usize, Error> {
        (self
            .parameters
            .binary_search_by_key(&address, Parameter::address))
        .map_err(|_| Error::NoEntry(address))
    }

    /// What the device is.
    pub fn device_info(&self) -> &DeviceInfo {
        &self.device_info
    }

    /// A DCF's place in its network.
    pub fn commissioning(&self) -> Option<&Commissioning> {
        self.commissioning.as_ref()
    }

    /// The text of any key, such as `("FileInfo", "CreatedBy")`, in any letter case.
    pub fn get(&self, section: &str, key: &str) -> Option<String> {
        let section = self.document.named(section)?;
        let pair = section
            .get(key)
            .or_else(|| section.get(&format!(";{key}")))?;
        Some(text::read(pair, &mut Warnings::default()))
    }
}

impl fmt::Display for Eds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Decoded, these lines would give a device other bytes.
        let mut escaped = HashMap::new();
        let pairs = (self.document.sections())
            .flat_map(|(role, section)| section.pairs().map(move |pair| (role, pair)));
        for (role, pair) in pairs {
            if pair.raw_value().is_some()
                && let Some(kind @ (DataType::VisibleString | DataType::OctetString)) =
                    self.value_type(role, pair)
                && let Some(datum) = Datum::read(kind, pair, false, &mut Warnings::default())
                && let bytes = text::file_bytes(pair, &mut Warnings::default())
                && !bytes.is_ascii()
                && datum.to_bytes(None) == *bytes
            {
                escaped.insert(
                    pair.line,
                    format!("{}={}", pair.key, text::in_ascii(&text::write(bytes))),
                );
            }
        }
        (self.document.lines())
            .flat_map(|line| {
                escaped
                    .get(&line.number())
                    .map_or(&*line.text, String::as_str)
                    .split('\n')
            })
            .try_for_each(|line| write!(f, "{line}\r\n"))
    }
}
