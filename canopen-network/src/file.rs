//! A network described in a file: TOML, or a manager's DCF.

use std::{
    ops::{Range, RangeInclusive},
    path::{Path, PathBuf},
    time::Duration,
};

use canopen_eds::{Eds, Encoding, Folders};
use canopen_proto::NodeId;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::{
    Error, NetworkOptions, NodePlan, Warning, configure::is_for_another, manager_dcf,
    plan::left_out, profile::Profiles,
};

/// Far more than 127 nodes need.
const MAX_BYTES: usize = 1 << 20;

/// What is wrong, and at which bytes of the text.
type Mistake = (Range<usize>, String);
type Item<'a> = Spanned<DeValue<'a>>;

/// How a network's file and the descriptions that it names are read.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LoadOptions {
    /// That of the descriptions, if it is known.
    pub encoding: Option<Encoding>,
    /// Where the files that a DCF names may be, beside its own folder.
    pub folders: Vec<PathBuf>,
}

impl NetworkOptions {
    /// Reads a network's file and the descriptions that it names. It is a manager's DCF (CiA 302), or
    /// at most 1 MiB of TOML, in which a mistake is reported with its line.
    ///
    /// ```toml
    /// sync_ms = 10          # optional
    ///
    /// [[node]]
    /// id = 5
    /// file = "drive.dcf"    # optional: an EDS or DCF, relative to this file
    /// heartbeat_ms = 100    # optional
    /// mandatory = true      # optional
    /// ```
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load_with(path, &LoadOptions::default())
    }

    /// As [`load`](Self::load), with an encoding or further folders.
    pub fn load_with(path: impl AsRef<Path>, options: &LoadOptions) -> Result<Self, Error> {
        let (encoding, folders) = (options.encoding, &options.folders[..]);
        let path = path.as_ref();
        let failure = |line, cause| Error::File {
            path: path.into(),
            line,
            cause,
        };
        let bytes = canopen_eds::__read_limited(path).map_err(|error| match error {
            canopen_eds::Error::Io { cause, .. } => failure(None, cause.to_string()),
            error => failure(None, error.to_string()),
        })?;
        if let Ok(dcf) = Eds::parse_as(&bytes, encoding) {
            return manager_dcf::read(&dcf, path, &Folders::of(path, folders))
                .map_err(|cause| failure(None, cause));
        }
        let text = decode(&bytes).map_err(|cause| failure(None, cause))?;
        let mut reader = Reader {
            folder: path.parent().unwrap_or(path),
            encoding,
            folders,
            options: Self::new(),
        };
        reader.network(&text).map_err(|(span, cause)| {
            let before = &text.as_bytes()[..span.start.min(text.len())];
            failure(
                Some(1 + before.iter().filter(|&&byte| byte == b'\n').count()),
                cause,
            )
        })?;
        if reader.options.nodes.is_empty() {
            return Err(failure(None, "it has no [[node]]".into()));
        }
        Ok(reader.options)
    }

    /// What is doubtful about the descriptions that [`load`](Self::load) has read.
    pub fn warnings(&self) -> impl Iterator<Item = &Warning> {
        self.warnings.iter()
    }
}

/// The text, with line feeds, from UTF-8 or UTF-16 with a byte-order mark.
fn decode(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() > MAX_BYTES {
        return Err(format!(
            "the file is over the limit of {} MiB",
            MAX_BYTES >> 20
        ));
    }
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(
            &rest
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(unit)
                .collect::<Vec<_>>(),
        )
    };
    // Bytes of a code page do no harm in a comment, and in a path they make it name no file.
    let text = match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    Ok(text
        .trim_start_matches('\u{FEFF}')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

/// A table's items in the file's order, with their keys in lower case. Each must be one of `known`.
fn items<'a, 'i>(
    table: &'a DeTable<'i>,
    known: &[&'static str],
) -> Result<Vec<(&'static str, &'a Item<'i>)>, Mistake> {
    let mut pairs: Vec<_> = table.iter().collect();
    pairs.sort_by_key(|(key, _)| key.span().start);
    let mut items = Vec::new();
    for (key, item) in pairs {
        let Some(&name) = known
            .iter()
            .find(|known| known.eq_ignore_ascii_case(key.get_ref()))
        else {
            let cause = format!(
                "unknown key {:.60?}; expected {}",
                key.get_ref(),
                known.join(", ")
            );
            return Err((key.span(), cause));
        };
        if name != "node" && items.iter().any(|&(earlier, _)| earlier == name) {
            return Err((key.span(), format!("{name} is given twice")));
        }
        items.push((name, item));
    }
    Ok(items)
}

fn integer(key: &str, item: &Item<'_>, range: RangeInclusive<u64>) -> Result<u64, Mistake> {
    let number = item
        .get_ref()
        .as_integer()
        .and_then(|it| u64::from_str_radix(it.as_str(), it.radix()).ok());
    number
        .filter(|number| range.contains(number))
        .ok_or_else(|| {
            (
                item.span(),
                format!(
                    "{key} must be a whole number from {} to {}",
                    range.start(),
                    range.end()
                ),
            )
        })
}

struct Reader<'a> {
    folder: &'a Path,
    encoding: Option<Encoding>,
    folders: &'a [PathBuf],
    options: NetworkOptions,
}

impl Reader<'_> {
    fn network(&mut self, text: &str) -> Result<(), Mistake> {
        let table = DeTable::parse(text)
            .map_err(|error| (error.span().unwrap_or(0..0), error.message().into()))?;
        for (key, item) in items(table.get_ref(), &["sync_ms", "node"])? {
            let not_nodes = || (item.span(), "write each node under a line [[node]]".into());
            if key == "sync_ms" {
                // The longest period that 1006h can state. Zero is no SYNC there too.
                let millis = integer(key, item, 0..=4_294_967)?;
                self.options.sync = (millis > 0).then(|| Duration::from_millis(millis));
                continue;
            }
            for node in item.get_ref().as_array().ok_or_else(not_nodes)? {
                let plan = self.node(
                    node.get_ref().as_table().ok_or_else(not_nodes)?,
                    node.span(),
                )?;
                self.options.nodes.push(plan);
            }
        }
        Ok(())
    }

    fn node(&mut self, table: &DeTable<'_>, span: Range<usize>) -> Result<NodePlan, Mistake> {
        let items = items(table, &["id", "file", "heartbeat_ms", "mandatory"])?;
        let find = |wanted| {
            items
                .iter()
                .find(|&&(key, _)| key == wanted)
                .map(|&(_, item)| item)
        };
        let id = find("id").ok_or((span, "this node has no id".into()))?;
        let node = NodeId::new(integer("id", id, 1..=127)? as u8).unwrap_or(NodeId::MIN);
        if self
            .options
            .nodes
            .iter()
            .any(|plan| plan.description.node == node)
        {
            return Err((id.span(), format!("node {node} is given twice")));
        }
        let mut plan = match find("file") {
            Some(file) => NodePlan::described(node, &self.description(node, file)?),
            None => NodePlan::new(node),
        };
        if let Some(item) = find("heartbeat_ms") {
            plan = plan.with_heartbeat(Duration::from_millis(integer(
                "heartbeat_ms",
                item,
                1..=65_535,
            )?));
        }
        if let Some(item) = find("mandatory")
            && item
                .get_ref()
                .as_bool()
                .ok_or((item.span(), "mandatory must be true or false".into()))?
        {
            plan = plan.mandatory();
        }
        Ok(plan)
    }

    fn description(&mut self, node: NodeId, item: &Item<'_>) -> Result<Eds, Mistake> {
        let name = item
            .get_ref()
            .as_str()
            .ok_or((item.span(), "file must be a path in quotes".into()))?;
        let path = self.folder.join(name);
        let eds = Eds::load_as(&path, self.encoding).and_then(|mut eds| {
            eds.attach_downloads(&Folders::of(&path, self.folders))?;
            Ok(eds)
        });
        let eds = eds.map_err(|error| match error {
            canopen_eds::Error::Io { .. } => (item.span(), error.to_string()),
            error => (item.span(), format!("{}: {error}", path.display())),
        })?;
        let path = path.display();
        let mut warn = |text| self.options.warnings.push(Warning(text));
        if !eds.warnings().is_empty() {
            warn(format!(
                "{path} has doubtful lines; `canopen eds check` lists them"
            ));
        }
        for doubt in eds.skipped_values().into_iter().chain(eds.guessed_values()) {
            warn(format!("{path}: {doubt}"));
        }
        // A profile that fails here fails the opening too.
        for address in left_out(&eds, node, &Profiles::builtin()).unwrap_or_default() {
            warn(format!(
                "{path}: {address} is left out, as a boot writes only plain settings"
            ));
        }
        if is_for_another(&eds, node) {
            warn(format!(
                "{path} is not node {node}'s, and COB-IDs without $NODEID are written as they stand"
            ));
        }
        Ok(eds)
    }
}
