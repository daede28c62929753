//! All of a node's objects, and its error history.

use std::ops::RangeInclusive;

use canopen_od::{Dictionary, standard};
use canopen_proto::{Address, emcy::ErrorCode, sdo::AbortCode};
use canopen_stack::{client, manager::SdoFault};

use super::{Client, Device};
use crate::{
    Error,
    profile::{Connection, Form, Reading},
};

/// Where devices keep their objects: communication, the maker's own and the device profiles.
const PROBED: RangeInclusive<u16> = 0x1000..=0x9FFF;
/// A variable's byte looks like a record's length, so that is believed only if a member turns up soon.
const FIRST_MEMBERS: u8 = 8;

/// An entry of the error history, 1003h.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PastError {
    /// The code of its emergency.
    pub code: ErrorCode,
    /// The maker's additional information.
    pub information: u16,
    /// What the code means, by the profile or else by CiA 301.
    pub meaning: String,
}

fn refusal(error: &Error) -> Option<AbortCode> {
    match error {
        Error::Request(error) => error.abort_code(),
        _ => None,
    }
}

/// Separates the failure of one entry, inside, from that of the node or the bus.
fn per_entry(result: Result<Vec<u8>, Error>) -> Result<Result<Vec<u8>, Error>, Error> {
    match result {
        Err(Error::Request(client::Error::Sdo(error)))
            if !matches!(error.fault, SdoFault::Timeout | SdoFault::Congested) =>
        {
            Ok(Err(Error::Request(error.into())))
        }
        result => result.map(Ok),
    }
}

impl Device<'_> {
    /// The indices that [`dump`](Self::dump) is to be given for these ranges, or without any for the
    /// whole node: the described ones, or where none is described, all.
    pub fn indices(&self, ranges: &[RangeInclusive<u16>]) -> Vec<u16> {
        let within = |range: &RangeInclusive<u16>| -> Vec<u16> {
            (self.dictionary.entries().iter())
                .map(|entry| entry.address().index())
                .filter(|index| range.contains(index))
                .collect()
        };
        let or_all = |described: Vec<u16>, range: &RangeInclusive<u16>| match described[..] {
            [] => range.clone().collect(),
            _ => described,
        };
        let mut indices = match ranges {
            [] => or_all(within(&(0x1000..=0xFFFF)), &PROBED),
            _ => (ranges.iter().flat_map(|it| or_all(within(it), it))).collect(),
        };
        indices.sort_unstable();
        indices.dedup();
        indices
    }

    /// The raw value of each readable entry of an object, up to 1 MiB, or why one is missing. An
    /// object that is not described is probed. [`Reading::text`] has the profile's meaning.
    pub fn dump(
        &self,
        client: &mut Client,
        index: u16,
    ) -> Result<Vec<Result<Reading, Error>>, Error> {
        let entries = self.dictionary.entries();
        let entries = &entries[entries.partition_point(|it| it.address().index() < index)..];
        let entries = &entries[..entries.partition_point(|it| it.address().index() == index)];
        if entries.is_empty() {
            return self.probe(client, index);
        }
        let mut found = Vec::new();
        for entry in entries.iter().filter(|it| it.access().is_readable()) {
            match per_entry(client.read_object(self.node, entry.address()))? {
                // The history ends with the errors that there are.
                Err(error) if index == 0x1003 && refusal(&error).is_some() => {}
                bytes => found.push(bytes.map(|bytes| self.explain(entry.address(), &bytes))),
            }
        }
        Ok(found)
    }

    fn probe(&self, client: &mut Client, index: u16) -> Result<Vec<Result<Reading, Error>>, Error> {
        let (mut found, mut last) = (Vec::new(), 0);
        for sub in 0..=u8::MAX {
            let address = Address::new(index, sub);
            match per_entry(client.read_object(self.node, address))? {
                Ok(bytes) => {
                    if let (0, &[len]) = (sub, &bytes[..]) {
                        last = len;
                    }
                    found.push(Ok(self.explain(address, &bytes)));
                }
                Err(error) => match refusal(&error) {
                    None => found.push(Err(error)),
                    Some(_) if sub >= last || (sub >= FIRST_MEMBERS && found.len() < 2) => break,
                    Some(_) => {}
                },
            }
        }
        Ok(found)
    }

    /// An object's bytes as their raw value, with their meaning as text where that differs.
    pub fn explain(&self, address: Address, bytes: &[u8]) -> Reading {
        let (mut raw, term) = (self.raw_term(address).reading(bytes), self.term(address));
        if !matches!(term.form, Form::Plain(_) | Form::Unsigned | Form::Action(_)) {
            raw.text = Some(term.reading(bytes).to_string()).filter(|it| *it != raw.to_string());
        }
        raw
    }

    /// The error history, newest first.
    pub fn errors(&self, client: &mut Client) -> Result<Vec<PastError>, Error> {
        // Only the low byte counts: the rest is a wider type's zeros, or padding.
        let count = (client.read_integer(self.node, standard::ERROR_COUNT.address())?).unsigned();
        let mut errors = Vec::new();
        for key in standard::ERROR_HISTORY.iter().take((count as u8).into()) {
            let raw: u32 = client.read(self.node, key)?;
            let code = ErrorCode::from_raw(raw as u16);
            let standard = || code.name().or_else(|| code.class()?.name());
            errors.push(PastError {
                code,
                information: (raw >> 16) as u16,
                meaning: (self.profile.and_then(|it| it.error_meaning(code)))
                    .unwrap_or_else(|| standard().unwrap_or("unknown").into()),
            });
        }
        Ok(errors)
    }
}
