//! What the client knows of an axis's PDOs, and of the values in them.

use core::time::Duration;

use canopen_od::{Key, Scalar};
use canopen_proto::{Address, CobId, Frame, pdo::Mapping, value::low_bits};
use canopen_stack::Instant;

use crate::{Axis, AxisObjects as Od, Controlword, Mode};

pub(super) const VELOCITY_WINDOW: Key<u32> = Key::new(0x606D, 0);
/// What is read once, and not for each motion.
pub(super) const SETTINGS: [Address; 4] = [
    Od::MODE.address(),
    Od::SUPPORTED_MODES.address(),
    Od::POSITION_WINDOW.address(),
    VELOCITY_WINDOW.address(),
];
const INPUTS: [Mapping; 7] = [
    Od::STATUSWORD.mapping(),
    Od::MODE_DISPLAY.mapping(),
    Od::POSITION.mapping(),
    super::motion::POSITION_DEMAND.mapping(),
    Od::VELOCITY.mapping(),
    Od::RPM.mapping(),
    Od::TORQUE.mapping(),
];
/// The set-points that keep an axis going for as long as they are not zero.
const RATES: [Mapping; 3] = [
    Od::TARGET_VELOCITY.mapping(),
    Od::TARGET_RPM.mapping(),
    Od::TARGET_TORQUE.mapping(),
];
const OUTPUTS: [Mapping; 3] = [
    Od::CONTROLWORD.mapping(),
    Od::MODE.mapping(),
    Od::TARGET_POSITION.mapping(),
];

/// The values that TPDOs have brought, in the order of [`INPUTS`].
pub(super) type Heard = [Option<u64>; INPUTS.len()];

/// One PDO. Its entries name the objects as the first axis has them.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pdo {
    cob_id: CobId,
    entries: [Mapping; 8],
    len: u8,
    word: u64,
}

impl Pdo {
    /// An RPDO that carries the controlword. Sending it writes all that it carries, which must be no
    /// other axis's affair, and no part of a set-point.
    pub fn receive(cob_id: CobId, entries: [Mapping; 8], axis: Axis) -> Option<Self> {
        let pdo = Self::new(cob_id, entries, axis, &[Od::CONTROLWORD.mapping()])?;
        let is_cut = |entry: &Mapping| {
            let mut whole = OUTPUTS.iter().chain(&RATES);
            whole.any(|it| it.address() == entry.address() && it != entry)
        };
        let is_foreign = |entry: &Mapping| entry.address() == FOREIGN;
        (!pdo.entries.iter().any(|it| is_cut(it) || is_foreign(it))).then_some(pdo)
    }

    /// A TPDO that tells something of the axis.
    pub fn transmit(cob_id: CobId, entries: [Mapping; 8], axis: Axis) -> Option<Self> {
        Self::new(cob_id, entries, axis, &INPUTS)
    }

    fn new(cob_id: CobId, entries: [Mapping; 8], axis: Axis, wanted: &[Mapping]) -> Option<Self> {
        let entries = [entries, entries.map(reversed)]
            .map(|entries| entries.map(|entry| of_first_axis(entry, axis)))
            .into_iter()
            .find(|entries| entries.iter().any(|it| wanted.contains(it)))?;
        let bits: u32 = entries.iter().map(|it| u32::from(it.bits())).sum();
        (bits <= 64).then_some(Self {
            cob_id,
            entries,
            len: bits.div_ceil(8) as u8,
            word: 0,
        })
    }

    /// Each object with the position of its first bit.
    fn fields(&self) -> impl Iterator<Item = (Mapping, u32)> + use<> {
        let place = |next: &mut u32, entry: Mapping| {
            let after = *next + u32::from(entry.bits());
            Some((entry, core::mem::replace(next, after)))
        };
        let fields = self.entries.into_iter().scan(0, place);
        fields.filter(|(entry, _)| entry.bits() > 0 && !entry.is_dummy())
    }

    pub fn objects(&self) -> impl Iterator<Item = Address> + use<> {
        self.fields().map(|(entry, _)| entry.address())
    }

    fn get(&self, wanted: Mapping) -> Option<u64> {
        let (entry, position) = self.fields().find(|it| it.0 == wanted)?;
        Some(low_bits(self.word >> position, entry.bits()))
    }

    pub fn set(&mut self, address: Address, raw: u64) {
        for (entry, position) in self.fields().filter(|it| it.0.address() == address) {
            self.word &= !(low_bits(u64::MAX, entry.bits()) << position);
            self.word |= low_bits(raw, entry.bits()) << position;
        }
    }

    pub fn frame(&self) -> Frame {
        Frame::from_word(self.cob_id, self.word, self.len)
    }
}

/// Stands for any object that is not the axis's.
const FOREIGN: Address = Address::new(0xFFFF, 0);

fn of_first_axis(entry: Mapping, axis: Axis) -> Mapping {
    let address = match Axis::of(entry.address()) {
        _ if entry.bits() == 0 || entry.is_dummy() => return entry,
        Some((owner, index)) if owner == axis => Address::new(index, entry.address().sub()),
        _ => FOREIGN,
    };
    Mapping::new(address, entry.bits())
}

/// An entry as Curtis writes it: length, sub-index and index, from the top.
const fn reversed(entry: Mapping) -> Mapping {
    let raw = entry.raw();
    let address = Address::new(raw as u16, (raw >> 16) as u8);
    Mapping::new(address, (raw >> 24) as u8)
}

fn set_point_of(mode: Mode) -> Option<Mapping> {
    Some(match mode {
        Mode::PROFILE_POSITION => Od::TARGET_POSITION.mapping(),
        Mode::PROFILE_VELOCITY => Od::TARGET_VELOCITY.mapping(),
        Mode::VELOCITY => Od::TARGET_RPM.mapping(),
        Mode::PROFILE_TORQUE => Od::TARGET_TORQUE.mapping(),
        _ => return None,
    })
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Input {
    /// Whether a TPDO brings it again and again, so that it is worth waiting for.
    pub is_repeated: bool,
    /// Whether the latest such wait was in vain.
    pub is_silent: bool,
    latest: Option<(u64, Instant)>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Image {
    /// Each holds what was last read from the drive, written to it or sent.
    rpdos: [Option<Pdo>; 8],
    tpdos: [Option<Pdo>; 8],
    inputs: [Input; INPUTS.len()],
    /// `None` for what the drive lacks.
    pub settings: [Option<u64>; SETTINGS.len()],
    /// Whether the drive may have other mappings or values by now.
    pub is_stale: bool,
    /// Which RPDOs were sent, and so may still be waiting for a SYNC.
    pub sent: [bool; 8],
}

impl Image {
    pub fn add_rpdo(&mut self, pdo: Pdo) {
        add(&mut self.rpdos, pdo);
    }

    pub fn add_tpdo(&mut self, pdo: Pdo, is_repeated: bool) {
        add(&mut self.tpdos, pdo);
        for (input, mapping) in self.inputs.iter_mut().zip(INPUTS) {
            input.is_repeated |= is_repeated && pdo.get(mapping).is_some();
        }
    }

    pub fn has_both_words(&self) -> bool {
        let has_status = |pdo: &Pdo| pdo.get(Od::STATUSWORD.mapping()).is_some();
        self.rpdos.iter().any(Option::is_some) && self.tpdos.iter().flatten().any(has_status)
    }

    /// The shortest RPDO for an object. The controlword takes that of the mode's set-point, so that
    /// no word can start the axis while the frame with its set-point is lost.
    pub fn rpdo(&self, object: Mapping) -> Option<Pdo> {
        let with = |object| {
            let rpdos = self.rpdos.iter().flatten().copied();
            (rpdos.filter(|it| it.get(object).is_some())).min_by_key(|it| it.len)
        };
        let set_point = set_point_of(self.mode()).filter(|_| object == Od::CONTROLWORD.mapping());
        set_point.and_then(with).or_else(|| with(object))
    }

    /// The frames that replace each RPDO that was sent by a stop, with no velocity or torque.
    pub fn stops(&self, word: Controlword) -> [Option<Frame>; 8] {
        let mut sent = self.sent.into_iter();
        self.rpdos.map(|pdo| {
            let mut pdo = pdo.filter(|_| sent.next() == Some(true))?;
            RATES.iter().for_each(|rate| pdo.set(rate.address(), 0));
            pdo.set(Od::CONTROLWORD.address(), word.to_raw());
            Some(pdo.frame())
        })
    }

    pub fn zero_rates(&mut self) {
        for rate in RATES {
            self.set(rate.address(), 0);
        }
    }

    /// Takes the values of an RPDO that is being sent.
    pub fn adopt(&mut self, pdo: &Pdo) {
        for (is_sent, own) in self.sent.iter_mut().zip(&self.rpdos) {
            *is_sent |= own.is_some_and(|it| it.cob_id == pdo.cob_id);
        }
        for (entry, position) in pdo.fields() {
            self.set(
                entry.address(),
                low_bits(pdo.word >> position, entry.bits()),
            );
        }
    }

    pub fn set(&mut self, address: Address, raw: u64) {
        for pdo in self.rpdos.iter_mut().flatten() {
            pdo.set(address, raw);
        }
        for (value, setting) in self.settings.iter_mut().zip(SETTINGS) {
            if setting == address {
                *value = Some(raw);
            }
        }
    }

    /// The value of a setting, or of an object in an RPDO; `Some(None)` if the drive lacks it.
    pub fn known<V: Scalar, A>(&self, key: Key<V, A>) -> Option<Option<V>> {
        let mut settings = self.settings.iter().zip(SETTINGS);
        let raw = match settings.find(|it| it.1 == key.address()) {
            Some((&value, _)) => value,
            None => Some((self.rpdos.iter().flatten()).find_map(|it| it.get(key.mapping()))?),
        };
        Some(raw.and_then(V::from_raw))
    }

    /// The mode that the drive was asked for.
    pub fn mode(&self) -> Mode {
        self.known(Od::MODE).flatten().unwrap_or_default()
    }

    pub fn input(&mut self, object: Mapping) -> Option<&mut Input> {
        let mut inputs = self.inputs.iter_mut().zip(INPUTS);
        Some(inputs.find(|it| it.1 == object)?.0)
    }

    /// Adds a frame's values to `heard`, and returns whether `wanted` is among them.
    pub fn decode(&self, frame: &Frame, wanted: Option<Mapping>, heard: &mut Heard) -> bool {
        let is_its = |pdo: &&Pdo| {
            frame.cob_id() == pdo.cob_id.without_flags()
                && !frame.is_remote()
                && frame.dlc() >= pdo.len.into()
        };
        let Some(&pdo) = self.tpdos.iter().flatten().find(is_its) else {
            return false;
        };
        let word = frame.word();
        let pdo = Pdo { word, ..pdo };
        for (value, object) in heard.iter_mut().zip(INPUTS) {
            *value = pdo.get(object).or(*value);
        }
        wanted.is_some_and(|it| pdo.get(it).is_some())
    }

    pub fn note(&mut self, heard: Heard, now: Instant) {
        for (input, value) in self.inputs.iter_mut().zip(heard) {
            if let Some(raw) = value {
                (input.latest, input.is_silent) = (Some((raw, now)), false);
            }
        }
    }

    pub fn forget_inputs(&mut self) {
        self.inputs.iter_mut().for_each(|it| it.latest = None);
    }
}

impl Input {
    pub fn younger_than(&self, age: Duration, now: Instant) -> Option<u64> {
        Some(self.latest.filter(|&(_, time)| now - time < age)?.0)
    }
}

fn add(pdos: &mut [Option<Pdo>], pdo: Pdo) {
    if let Some(place) = pdos.iter_mut().find(|it| it.is_none()) {
        *place = Some(pdo);
    }
}
