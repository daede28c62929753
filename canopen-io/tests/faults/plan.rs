//! What a seed stands for: the faults, and the transfers that meet them.

use std::time::Duration;

use canopen_io::virtual_bus::Faults;
use canopen_proto::Address;
use canopen_stack::manager::SdoOptions;

pub const TIMEOUT: Duration = Duration::from_millis(20);
/// The longest delay. A reply can come after its transfer has timed out, and during the next.
pub const LATENESS: Duration = Duration::from_millis(30);
pub const RECOVERY: Duration = Duration::from_millis(10);

pub const FAULTS: [&str; 9] = [
    "lose",
    "duplicate",
    "delay",
    "reorder",
    "full queue",
    "displace",
    "bus-off",
    "reboot",
    "mixed",
];

/// The objects from 2000h on. No transfer names the last.
pub const SIZES: [Option<usize>; 8] = [
    Some(1),
    Some(2),
    Some(4),
    Some(8),
    None,
    None,
    None,
    Some(4),
];
pub const TEXT: usize = 4;
pub const BUFFER: usize = 5;
pub const STREAM: usize = 6;
pub const BYSTANDER: usize = 7;

pub struct Random(pub u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93);
        let mixed = (mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93);
        mixed ^ mixed >> 32
    }

    pub fn one_in(&mut self, count: u64) -> bool {
        self.next().is_multiple_of(count)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.next() as usize % choices.len()]
    }

    /// The sizes lie around the limits of an expedited transfer, a segment, a block and the object.
    pub fn value(&mut self, object: usize) -> Vec<u8> {
        let len = match SIZES[object] {
            Some(size) => size,
            None if object != TEXT && self.one_in(40) => {
                self.pick(&[300, 888, 889, 890, 896, 897, 1778, 1800])
            }
            None => self.pick(&[0, 1, 3, 4, 5, 6, 7, 8, 13, 14, 15, 21, 22, 35, 36]),
        };
        let mut bytes = Vec::with_capacity(len + 8);
        while bytes.len() < len {
            bytes.extend_from_slice(&self.next().to_le_bytes());
        }
        bytes.truncate(len);
        if object == TEXT {
            bytes.iter_mut().for_each(|byte| *byte = b' ' + *byte % 95);
        } else if len >= 300 && self.one_in(2) {
            // Taken for a request, each segment of this value names the bystander.
            for segment in bytes.chunks_exact_mut(7) {
                segment[..3].copy_from_slice(&[BYSTANDER as u8, 0x20, 0]);
            }
        }
        bytes
    }
}

#[derive(Debug, Clone)]
pub struct Transfer {
    pub object: usize,
    /// The value, in a write.
    pub data: Option<Vec<u8>>,
    pub block_size: u8,
    pub time_limit: Option<Duration>,
}

impl Transfer {
    pub fn new(random: &mut Random, object: usize) -> Self {
        Self {
            object,
            data: random.one_in(2).then(|| random.value(object)),
            block_size: random.pick(&[0, 0, 0, 0, 1, 2, 127, 127]),
            time_limit: random.one_in(16).then_some(TIMEOUT / 2),
        }
    }

    pub fn address(&self) -> Address {
        Address::new(0x2000 + self.object as u16, 0)
    }

    pub fn options(&self) -> SdoOptions {
        let options = SdoOptions::new()
            .with_timeout(TIMEOUT)
            .with_block_size(self.block_size);
        options.with_time_limit(self.time_limit.unwrap_or(Duration::MAX))
    }

    /// Whether bytes 1 to 3 of a frame are this transfer's address.
    pub fn is_named_by(&self, frame: &[u8; 8]) -> bool {
        frame[1..4] == [self.object as u8, 0x20, 0]
    }

    pub fn is_block(&self) -> bool {
        self.block_size > 0 && self.data.as_ref().is_none_or(|data| data.len() > 4)
    }
}

/// Three transfers without a pause, more often than not of one object.
pub fn transfers(random: &mut Random) -> Vec<Transfer> {
    let mut object = 0;
    (0..3)
        .map(|number| {
            if number == 0 || random.one_in(3) {
                object = random.pick(&[
                    0, 1, 2, 3, TEXT, TEXT, BUFFER, BUFFER, STREAM, STREAM, STREAM,
                ]);
            }
            Transfer::new(random, object)
        })
        .collect()
}

pub fn faults(random: &mut Random, kind: &str) -> Faults {
    let faults = Faults::new(random.next());
    let mut rate = |name: &str| match kind {
        "mixed" => random.pick(&[0.0, 0.005, 0.02, 0.05]),
        _ if kind == name => random.pick(&[0.01, 0.05, 0.1, 0.2]),
        _ => 0.0,
    };
    faults
        .lose(rate("lose"))
        .duplicate(rate("duplicate"))
        .delay(rate("delay"), LATENESS)
        .reorder(rate("reorder"), LATENESS)
        .full_queue(rate("full queue"))
        .displace(rate("displace"))
        .bus_off(rate("bus-off"), RECOVERY)
        .power_cycle(rate("reboot"))
}
