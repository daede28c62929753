//! Setting a PDO or SYNC up for a case, on identifiers that reach no other node.

use canopen_eds::Parameter;
use canopen_proto::{Address, pdo::Direction};

use super::{
    step::{Step, needs, optional, skip},
    tester::Tester,
    wire::identifier,
};

/// Bit 31 of a COB-ID, and bit 30 of a TPDO's.
pub(super) const OFF: u64 = 1 << 31;
pub(super) const NO_RTR: u64 = 1 << 30;
/// Bit 30 of 1005h and 1012h.
pub(super) const PRODUCES: u64 = 1 << 30;
/// From a PDO's communication parameter to its mapping.
pub(super) const MAPPING: u16 = 0x200;
pub(super) const SYNC_ID: Address = Address::new(0x1005, 0);
pub(super) const SYNC_PERIOD: Address = Address::new(0x1006, 0);
pub(super) const SYNC_COUNTER: Address = Address::new(0x1019, 0);

/// A PDO that is on.
pub(super) struct Pdo {
    pub id: u32,
    pub mapping: Vec<u64>,
}

impl Pdo {
    pub fn len(&self) -> usize {
        (self
            .mapping
            .iter()
            .map(|it| usize::from(*it as u8))
            .sum::<usize>())
        .div_ceil(8)
    }
}

/// What a case asks of a PDO. Times are off unless they are given.
#[derive(Default, Clone, Copy)]
pub(super) struct Setup<'a> {
    /// 255 stands for 254 too.
    pub kind: u8,
    /// Without one, a TPDO keeps its own.
    pub mapping: Option<&'a [u64]>,
    pub timer_ms: u64,
    pub inhibit_ms: u64,
    pub start: u64,
}

impl Setup<'_> {
    pub fn of_type(kind: u8) -> Self {
        Self {
            kind,
            ..Self::default()
        }
    }
}

/// An entry of a mapping.
pub(super) fn mapped(entry: &Parameter) -> u64 {
    let (address, bits) = (entry.address(), entry.data_type().bits().unwrap_or(0));
    u64::from(address.index()) << 16 | u64::from(address.sub()) << 8 | u64::from(bits)
}

pub(super) fn mapped_address(entry: u64) -> Address {
    Address::new((entry >> 16) as u16, (entry >> 8) as u8)
}

impl<'a> Tester<'a> {
    /// The COB-IDs of the PDOs that the EDS has.
    pub fn pdos(&self, direction: Direction) -> Vec<Address> {
        let first = if direction == Direction::Receive {
            0x1400
        } else {
            0x1800
        };
        let addresses = self.survey.eds.parameters().iter().map(Parameter::address);
        addresses
            .filter(|it| (first..first + MAPPING).contains(&it.index()) && it.sub() == 1)
            .collect()
    }

    /// Numbers of whole bytes, which any granularity allows.
    pub fn mappable(&self, direction: Direction) -> impl Iterator<Item = &'a Parameter> + use<'a> {
        (self.survey.eds.parameters().iter())
            .filter(move |it| it.is_mappable(direction) && it.address().index() >= 0x1000)
            .filter(|it| it.data_type().bits().is_some_and(|bits| bits % 8 == 0))
    }

    /// Identifiers outside the predefined connection set that nobody has been heard to use.
    pub fn spare_id(&self, nth: usize) -> Step<u32> {
        let is_free = |id: &u32| !self.survey.heard.contains(id) && !self.survey.uses(*id);
        needs(
            (0x680..0x6E0).rev().filter(is_free).nth(nth),
            "no identifier is free",
        )
    }

    pub fn mapping(&mut self, pdo: u16) -> Step<Vec<u64>> {
        let count = self.number((pdo + MAPPING, 0))?;
        if count > 64 {
            return skip("the PDO is multiplexed");
        }
        (1..=count as u8)
            .map(|sub| self.number((pdo + MAPPING, sub)))
            .collect()
    }

    /// Returns its COB-ID. A PDO whose COB-ID is constant stays on.
    pub fn switch_off(&mut self, pdo: u16) -> Step<u64> {
        let cob_id = self.number((pdo, 1))?;
        if self.entry((pdo, 1))?.is_setting() {
            self.set((pdo, 1), cob_id | OFF)?;
        }
        Ok(cob_id & !OFF)
    }

    fn found_mapping(&self, pdo: u16) -> Vec<u64> {
        let count = self.survey.number((pdo + MAPPING, 0)).unwrap_or(0) as u8;
        (1..=count)
            .filter_map(|sub| self.survey.number((pdo + MAPPING, sub)))
            .collect()
    }

    /// The COB-ID that a case gives a PDO. Others may listen to its own, so that is kept only
    /// for a TPDO that sends what it did when it was found, and no value that a case changes.
    pub fn id_for(&mut self, pdo: u16, mapping: &[u64]) -> Step<u64> {
        let cob_id = self.number((pdo, 1))? & !OFF;
        let knob = self.survey.knob.map(Parameter::address);
        let is_as_found = pdo >= 0x1800
            && self.survey.number((pdo, 1)) == Some(cob_id)
            && self.found_mapping(pdo) == mapping
            && !mapping.iter().any(|&it| Some(mapped_address(it)) == knob);
        let first = if pdo < 0x1800 { 0x200 } else { 0x180 };
        let is_predefined =
            (0..4).any(|number| identifier(cob_id as u32) == self.wire.own(first + 0x100 * number));
        if is_predefined && (is_as_found || self.survey.is_alone) {
            Ok(cob_id)
        } else if self.survey.changeable.contains(&Address::new(pdo, 1)) {
            Ok(cob_id & NO_RTR | u64::from(self.spare_id(1)?))
        } else {
            self.may_broadcast().map(|()| cob_id)
        }
    }

    pub fn open(&mut self, pdo: Address, setup: Setup<'_>) -> Step<Pdo> {
        let (pdo, own) = (pdo.index(), self.mapping(pdo.index())?);
        // A node may confirm a mapping, and go on with the old one.
        let is_harmless = |&entry: &u64| {
            entry >> 16 < 0x1000 || self.survey.changeable.contains(&mapped_address(entry))
        };
        if pdo < 0x1800 && !own.iter().chain(&self.found_mapping(pdo)).all(is_harmless) {
            return skip("the RPDOs carry outputs");
        }
        let any = self.mappable(Direction::Transmit).next().map(mapped);
        let mapping = match setup.mapping {
            Some(mapping) => mapping.to_vec(),
            None if own.is_empty() => vec![needs(any, "the PDO maps nothing")?],
            None => own.clone(),
        };
        self.switch_off(pdo)?;
        let cob_id = self.id_for(pdo, &mapping)?;
        if mapping != own {
            self.set((pdo + MAPPING, 0), 0)?;
            for (sub, &entry) in (1..).zip(&mapping) {
                self.set((pdo + MAPPING, sub), entry)?;
            }
            self.set((pdo + MAPPING, 0), mapping.len() as u64)?;
        }
        if optional(self.set((pdo, 2), setup.kind.into()))?.is_none() {
            self.set(
                (pdo, 2),
                if setup.kind == 255 {
                    254
                } else {
                    setup.kind.into()
                },
            )?;
        }
        self.set((pdo, 5), setup.timer_ms)?;
        if pdo >= 0x1800 {
            self.set((pdo, 3), setup.inhibit_ms * 10)?;
            self.set((pdo, 6), setup.start)?;
        }
        self.set((pdo, 1), cob_id)?;
        let opened = Pdo {
            id: cob_id as u32,
            mapping,
        };
        if opened.len() > 8 {
            skip("the PDO maps more than 64 bits")
        } else {
            Ok(opened)
        }
    }

    /// Gives a PDO that is on another identifier, and returns that.
    pub fn move_pdo(&mut self, pdo: Address) -> Step<u32> {
        let (id, flags) = (self.spare_id(2)?, self.switch_off(pdo.index())? & NO_RTR);
        self.set(pdo, flags | u64::from(id)).map(|()| id)
    }

    /// Has the node take SYNC, without a counter, on an identifier that is returned.
    pub fn own_sync(&mut self) -> Step<u32> {
        let cob_id = self.number(SYNC_ID)?;
        self.set(SYNC_COUNTER, 0)?;
        if cob_id & PRODUCES != 0 {
            return skip("the node produces SYNC, and cannot be told not to");
        }
        if self.survey.is_alone && cob_id & 0x7FF != 0 {
            return Ok(cob_id as u32);
        }
        let spare = self.spare_id(0)?;
        match optional(self.set(SYNC_ID, spare.into()))? {
            Some(()) => Ok(spare),
            None => skip("SYNC would reach other nodes, as 1005h cannot be changed"),
        }
    }

    /// Sends SYNC, and waits until the node has acted on it.
    pub fn sync(&mut self, id: u32, counter: &[u8]) -> Step {
        self.wire.send(id, counter)?;
        self.wire.catch_up()
    }
}
