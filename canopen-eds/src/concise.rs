//! The concise DCF of CiA 302: a list of writes, in binary.

use std::{collections::BTreeMap, path::Path};

use canopen_proto::{Address, NodeId, srdo::SrdoNumber};

use crate::{Eds, Error, folders::read_limited, replace::replace};

/// Writes to one device, in their order. An object may come more than once.
///
/// ```
/// use canopen_eds::ConciseDcf;
/// use canopen_proto::Address;
///
/// let mut dcf = ConciseDcf::default();
/// dcf.push(Address::new(0x1017, 0), &100u16.to_le_bytes())?;
/// assert_eq!(dcf.as_bytes(), [1, 0, 0, 0, 0x17, 0x10, 0, 2, 0, 0, 0, 100, 0]);
/// assert_eq!(ConciseDcf::parse(dcf.as_bytes())?, dcf);
/// # Ok::<(), canopen_eds::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ConciseDcf(Vec<u8>);

type Write<'a> = (Address, &'a [u8]);

/// A write, and the bytes after it.
fn split_write(bytes: &[u8]) -> Option<(Write<'_>, &[u8])> {
    let (&[low, high, sub, size @ ..], rest) = bytes.split_first_chunk::<7>()?;
    let (data, rest) = rest.split_at_checked(u32::from_le_bytes(size).try_into().ok()?)?;
    Some((
        (Address::new(u16::from_le_bytes([low, high]), sub), data),
        rest,
    ))
}

/// Whether the bytes are exactly the writes that they announce, and there are any.
pub(crate) fn is_whole(bytes: &[u8]) -> bool {
    let after_writes = || {
        let (&count, rest) = bytes.split_first_chunk()?;
        let count = Some(u32::from_le_bytes(count)).filter(|&count| count > 0)?;
        (0..count).try_fold(rest, |rest, _| Some(split_write(rest)?.1))
    };
    after_writes().is_some_and(<[u8]>::is_empty)
}

impl ConciseDcf {
    /// The most writes. A file has at most [`Eds::MAX_BYTES`].
    pub const MAX_WRITES: usize = 65_535;

    /// Whether a file is meant as a concise DCF and not as text, even if [`parse`](Self::parse) refuses it.
    pub fn is_concise(bytes: &[u8]) -> bool {
        // That count would be the byte-order mark of UTF-32.
        (matches!(bytes, [_, _, 0, 0, ..]) && !bytes.starts_with(&[0xFF, 0xFE])) || is_whole(bytes)
    }

    /// Reads a file's bytes. They must hold exactly the writes that they announce.
    pub fn parse(bytes: impl Into<Vec<u8>>) -> Result<Self, Error> {
        let bytes: Vec<u8> = bytes.into();
        let fault = |cause: String| Err(Error::NotConcise(cause));
        if bytes.len() > Eds::MAX_BYTES {
            return Err(Error::TooLarge);
        }
        let Some((&count, mut rest)) = bytes.split_first_chunk() else {
            return fault("it is too short for its count".into());
        };
        let count = u32::from_le_bytes(count);
        if count as usize > Self::MAX_WRITES {
            return fault(format!(
                "it announces {count} writes, and the limit is {}",
                Self::MAX_WRITES
            ));
        }
        for number in 1..=count {
            let Some((_, later)) = split_write(rest) else {
                let start = bytes.len() - rest.len();
                return fault(format!(
                    "write {number} of {count}, at byte {start}, is cut short"
                ));
            };
            rest = later;
        }
        match rest.len() {
            0 => Ok(Self(bytes)),
            extra => fault(format!(
                "{extra} bytes follow the {count} writes that it announces"
            )),
        }
    }

    /// Reads the file at `path`, as [`parse`](Self::parse) does.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::parse(read_limited(path.as_ref())?)
    }

    /// The [values](Eds::values_to_write) of a DCF, outputs included, in an order that a manager can
    /// replay: each PDO and SRDO is off while it changes, and 1020h comes last. 1200h is left out.
    pub fn from_dcf(dcf: &Eds, node: NodeId) -> Result<Self, Error> {
        let mut steps = BTreeMap::<(Phase, u16, Step), Vec<(Address, Vec<u8>)>>::new();
        let mut add = |key, address, data| steps.entry(key).or_default().push((address, data));
        let known = |address: Address| {
            let entry = dcf.parameter(address).filter(|it| it.is_written())?;
            Some((
                address,
                entry.value().or(entry.default())?.to_bytes(Some(node)),
            ))
        };
        let (mut groups, mut remapped) = (BTreeMap::new(), BTreeMap::new());
        for (address, data) in dcf.values_to_write(node) {
            let (index, sub) = (address.index(), address.sub());
            let group = match (index, SrdoNumber::from_index(index)) {
                (_, Some(number)) => number.communication_index(),
                (0x1400..0x1C00, _) => index & !0x200,
                (0x1200, _) => continue,
                _ => {
                    if let (0x1014, 0) | (0x1028, 1..) | (0x1201..0x1300, 1 | 2) = (index, sub) {
                        add(
                            (Phase::Off, index, Step::Switch),
                            address,
                            switched_off(&data),
                        );
                    }
                    add((Phase::of(index), 0, Step::Value), address, data);
                    continue;
                }
            };
            groups.insert(group, Address::new(group, 1));
            if index != group {
                remapped.insert(group, Address::new(index, 0));
            }
            if sub != u8::from(index == group) {
                add((Phase::Groups, group, Step::Value), address, data);
            }
        }
        for (group, switch) in groups {
            if let Some((address, on)) = known(switch) {
                let off = if group < 0x1400 {
                    vec![0; on.len()]
                } else {
                    switched_off(&on)
                };
                add((Phase::Off, group, Step::Switch), address, off);
                add((Phase::Groups, group, Step::Switch), address, on);
            }
            if let Some((address, count)) = remapped.get(&group).copied().and_then(known) {
                add(
                    (Phase::Groups, group, Step::Clear),
                    address,
                    vec![0; count.len()],
                );
                add((Phase::Groups, group, Step::Count), address, count);
            }
        }
        // A device takes these only while another object is off.
        for (index, gate) in [(0x1015, 0x1014), (0x1019, 0x1006)] {
            let is_given = |index| {
                dcf.parameter((index, 0))
                    .is_some_and(|it| it.value().is_some())
            };
            if is_given(index)
                && let Some((address, on)) = known(Address::new(gate, 0))
            {
                let off = match gate {
                    0x1014 => switched_off(&on),
                    _ => vec![0; on.len()],
                };
                steps.insert((Phase::Off, gate, Step::Switch), vec![(address, off)]);
                if !is_given(gate) {
                    steps.insert((Phase::Groups, gate, Step::Switch), vec![(address, on)]);
                }
            }
        }
        let mut concise = Self::default();
        for (address, data) in steps.into_values().flatten() {
            concise.push(address, &data)?;
        }
        Ok(concise)
    }

    /// Adds a write, unless that would pass a limit.
    pub fn push(&mut self, address: Address, data: &[u8]) -> Result<(), Error> {
        let count = u16::from_le_bytes([self.0[0], self.0[1]]).checked_add(1);
        let count = count.ok_or_else(|| {
            Error::NotConcise(format!("the limit is {} writes", Self::MAX_WRITES))
        })?;
        if self.0.len() + 7 + data.len() > Eds::MAX_BYTES {
            return Err(Error::TooLarge);
        }
        self.0[..2].copy_from_slice(&count.to_le_bytes());
        self.0.extend(address.index().to_le_bytes());
        self.0.push(address.sub());
        self.0.extend((data.len() as u32).to_le_bytes());
        self.0.extend(data);
        Ok(())
    }

    /// Each object, and its bytes as they travel on the bus.
    pub fn writes(&self) -> impl Iterator<Item = (Address, &[u8])> {
        std::iter::successors(split_write(&self.0[4..]), |(_, rest)| split_write(rest))
            .map(|(write, _)| write)
    }

    /// The file.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Writes the file. `path` then holds either all of it or what it held before.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        replace(path, &self.0).map_err(|cause| Error::Io {
            path: path.into(),
            cause,
        })
    }
}

/// No writes.
impl Default for ConciseDcf {
    fn default() -> Self {
        Self(vec![0; 4])
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    /// Identifiers are given up before any is taken.
    Off,
    Plain,
    Groups,
    Signatures,
    Validity,
    Date,
}

impl Phase {
    const fn of(index: u16) -> Self {
        match index {
            0x1006 | 0x1014 | 0x1028 | 0x1201..0x1300 => Self::Groups,
            0x13FF => Self::Signatures,
            0x13FE => Self::Validity,
            0x1020 => Self::Date,
            _ => Self::Plain,
        }
    }
}

/// Within a PDO or SRDO.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    Clear,
    Value,
    Count,
    Switch,
}

fn switched_off(cob_id: &[u8]) -> Vec<u8> {
    match *cob_id {
        [a, b, c, d] => vec![a, b, c, d | 0x80],
        _ => cob_id.into(),
    }
}
