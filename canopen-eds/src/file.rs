//! Reading and writing a whole file.

use std::{fmt, fs, io::Read, path::Path};

use canopen_proto::Address;

use crate::{
    Commissioning, DeviceInfo, Error, Parameter, Warning, document::Document, encoding,
    error::Warnings, implicit, objects, replace::replace, survey, text,
};

/// An EDS or DCF. It keeps every line, comments and unknown sections too, and `Display` writes
/// them back with CRLF line ends.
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
    /// The longest file: 16 MiB, both as given and as it would be written.
    pub const MAX_BYTES: usize = 16 << 20;
    /// The most entries, once `CompactSubObj` is expanded.
    pub const MAX_ENTRIES: usize = 500_000;
    /// The most bytes of names and values over all entries, once expanded: 64 MiB.
    pub const MAX_EXPANDED_BYTES: usize = 64 << 20;
    /// The most warnings that are listed. One more then counts the rest.
    pub const MAX_WARNINGS: usize = 10_000;

    /// Reads a file's bytes, in UTF-8, UTF-16 or Windows-1252. What is doubtful becomes one of the
    /// [`warnings`](Self::warnings); only a file without objects or beyond the limits is refused.
    pub fn parse(bytes: impl AsRef<[u8]>) -> Result<Self, Error> {
        let bytes: &[u8] = bytes.as_ref();
        if bytes.len() > Self::MAX_BYTES {
            return Err(Error::TooLarge);
        }
        let mut warnings = Warnings::default();
        let text: String = encoding::decode(bytes, &mut warnings)?;
        let document = Document::parse(&text, &mut warnings);
        let eds = Self::interpret(document, warnings)?;
        if eds.parameters.is_empty() {
            return Err(Error::NotEds(encoding::diagnose(&text)));
        }
        Ok(eds)
    }

    pub(crate) fn interpret(document: Document, mut warnings: Warnings) -> Result<Self, Error> {
        if document.written_len() > Self::MAX_BYTES {
            return Err(Error::TooLarge);
        }
        let device_info = DeviceInfo::read(&document, &mut warnings);
        let commissioning: Option<Commissioning> = Commissioning::read(&document, &mut warnings);
        let mut parameters: Vec<Parameter> = objects::read(&document, &mut warnings)?;
        implicit::add_pdos(&mut parameters, &device_info, &document, &mut warnings);
        survey::check(&document, &parameters, &mut warnings);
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
        Self::parse(bytes)
    }

    /// Writes the file in UTF-8. `path` then holds either all of it or what it held before.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path: &Path = path.as_ref();
        replace(path, self.to_string().as_bytes()).map_err(|cause| Error::Io {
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
        let pair = self.document.named(section)?.get(key)?;
        Some(text::read(pair, &mut Warnings::default()))
    }
}

impl fmt::Display for Eds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.document.fmt(f)
    }
}
