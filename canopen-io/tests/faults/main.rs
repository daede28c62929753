//! Our client against our node on a bus with seeded faults.
//!
//! `CANOPEN_FAULT_SEEDS` sets the number of seeds. `CANOPEN_FAULT_SEED` runs one and prints its frames.

mod ambiguity;
mod device;
mod network;
mod plan;
mod wire;

use std::{collections::BTreeMap, time::Duration};

use canopen_io::virtual_bus::{Attached, VirtualBus};
use canopen_proto::lss::BitRate;
use canopen_stack::{
    client::{Client, Error},
    manager::{Manager, SyncProducer},
};
use device::{NODE, Watched};
use plan::{FAULTS, LATENESS, RECOVERY, Random, SIZES, TIMEOUT, Transfer};
use wire::Wire;

/// Counts by subject and by what is counted.
#[derive(Default)]
struct Tally(BTreeMap<(&'static str, &'static str), u64>);

impl Tally {
    fn add(&mut self, subject: &'static str, what: &'static str, count: impl Into<u64>) {
        *self.0.entry((subject, what)).or_default() += count.into();
    }

    fn get(&self, subject: &'static str, what: &'static str) -> u64 {
        self.0.get(&(subject, what)).copied().unwrap_or(0)
    }
}

const AMBIGUOUS: &str = "ambiguous";
const PROTOCOLS: [[&str; 2]; 3] = [
    ["expedited read", "expedited write"],
    ["segmented read", "segmented write"],
    ["block read", "block write"],
];

struct Run<'a> {
    bus: VirtualBus,
    node: Attached<Watched>,
    client: Client<Wire, Manager<0, 2, 1, 0>>,
    transfers: Vec<Transfer>,
    fault: &'static str,
    tally: &'a mut Tally,
}

impl Run<'_> {
    fn excuse(&mut self, case: Option<&'static str>, otherwise: String) -> Result<(), String> {
        let case = case.ok_or(otherwise)?;
        self.tally.add(AMBIGUOUS, case, 1u8);
        self.tally.add(self.fault, AMBIGUOUS, 1u8);
        Ok(())
    }

    /// Makes a transfer, and checks its time and its result.
    fn transfer(&mut self, number: usize) -> Result<(), String> {
        let transfer = self.transfers[number].clone();
        let (address, options) = (transfer.address(), transfer.options());
        let before = self.node.borrow().values[transfer.object].clone();
        let (start, faults, earlier) = (
            self.bus.now(),
            self.bus.fault_count(),
            self.node.borrow().changes.len(),
        );
        let wire = self.client.transport_mut();
        (wire.transfer, wire.replies) = (number, None);
        let result = match &transfer.data {
            Some(data) => {
                (self.client.write_bytes_with(NODE, address, data, options)).map(|()| data.clone())
            }
            None => self.client.read_vec(NODE, address, options),
        };
        let replies = self
            .client
            .transport_mut()
            .replies
            .take()
            .unwrap_or_default();

        let node = self.node.borrow();
        let changes = node.changes[earlier..]
            .iter()
            .filter(|change| change.object == transfer.object);
        let held: Vec<&[u8]> = changes
            .map(|change| &change.value[..])
            .chain([&before[..]])
            .collect();
        let len = (transfer.data.as_ref()).map_or(
            held.iter().map(|value| value.len()).max().unwrap(),
            Vec::len,
        );
        let protocol = if transfer.is_block() {
            2
        } else {
            usize::from(!(1..=4).contains(&len))
        };
        // Each reply may take a timeout, or two in a block transfer, and the last frame one more.
        let segments = len.div_ceil(7).max(1) as u32;
        let waits = [
            1 + u32::from(transfer.object == plan::STREAM),
            1 + segments,
            2 * (3 + segments),
        ][protocol];
        // However many frames there are, that much silence ends the transfer.
        let by_replies = (1 + replies.len() as u32) * if protocol == 2 { 2 } else { 1 };
        let waits = if protocol == 2 && transfer.data.is_some() {
            waits
        } else {
            waits.min(by_replies)
        };
        let bound = (TIMEOUT * waits).min(transfer.time_limit.unwrap_or(Duration::MAX)) + TIMEOUT;
        if self.bus.now() - start > bound {
            return Err(format!(
                "transfer {number} took {:?}, over {bound:?}",
                self.bus.now() - start
            ));
        }

        let wrong = result
            .as_ref()
            .ok()
            .filter(|value| !held.contains(&&value[..]));
        let excuse = wrong.map(|value| {
            let case = match &transfer.data {
                None => ambiguity::of_read(number, &transfer, value, &held, &replies),
                Some(_) => ambiguity::of_confirmation(number, &transfer, &replies).or_else(|| {
                    // The node confirms what it stored, and that change is judged by itself.
                    let own = node.changes[earlier..]
                        .iter()
                        .find(|change| change.serving == Some(number))?;
                    ambiguity::of_change(own, &self.transfers)
                        .map(|_| "confirmation of such a write")
                }),
            };
            (
                case,
                format!(
                    "transfer {number} succeeded with {value:02X?}, but the object held {held:02X?}"
                ),
            )
        });
        drop(node);
        let is_right = result.is_ok() && excuse.is_none();
        if let Some((case, otherwise)) = excuse {
            self.excuse(case, otherwise)?;
        }
        if number < 3 {
            let is_struck = self.bus.fault_count() > faults;
            for subject in [
                self.fault,
                PROTOCOLS[protocol][usize::from(transfer.data.is_some())],
            ] {
                self.tally.add(subject, "transfers", 1u8);
                self.tally.add(subject, "right", is_right);
                self.tally.add(subject, "struck", is_struck);
                self.tally
                    .add(subject, "struck and right", is_struck && is_right);
            }
        }
        if let Err(Error::Transport(_)) = result {
            self.bus.run_for(RECOVERY);
        }
        // A busy driver loses nothing, so it is no reason to fail.
        let must_succeed = number == 3
            || (matches!(self.fault, "full queue" | "displace") && transfer.time_limit.is_none());
        if must_succeed && !is_right {
            return Err(format!("transfer {number} had to succeed: {result:02X?}"));
        }
        Ok(())
    }

    /// Every change to any object must be the whole value of a write to it.
    fn check_changes(&mut self) -> Result<(), String> {
        self.node.borrow_mut().note_changes();
        let changes = std::mem::take(&mut self.node.borrow_mut().changes);
        let mut latest = [0; SIZES.len()];
        for change in changes {
            let writer = change.serving.filter(|&number| {
                let write = &self.transfers[number];
                write.object == change.object && write.data.as_ref() == Some(&change.value)
            });
            match writer {
                Some(number) if number < latest[change.object] => {
                    self.excuse(Some("write carried out after a later one"), String::new())?
                }
                Some(number) => latest[change.object] = number,
                None => self.excuse(
                    ambiguity::of_change(&change, &self.transfers),
                    format!("{change:02X?}"),
                )?,
            }
        }
        Ok(())
    }

    fn check(&mut self, random: &mut Random) -> Result<(), String> {
        if matches!(self.fault, "displace" | "mixed") {
            // Only a frame of higher priority displaces another.
            let sync = SyncProducer::new(Duration::from_micros(if self.fault == "mixed" {
                4000
            } else {
                700
            }));
            self.client.manager_mut().set_sync(Some(sync));
        }
        self.bus.set_faults(plan::faults(random, self.fault));
        for number in 0..3 {
            self.transfer(number)?;
        }
        self.bus.clear_faults();
        self.client.manager_mut().set_sync(None);
        // Until the last late frame has arrived, and far less than the node's own SDO timeout.
        self.bus.run_for(RECOVERY);
        self.client.sleep(LATENESS).unwrap();
        self.transfer(3)?;
        self.bus.run_for(TIMEOUT);
        if self.node.borrow().has_open_write() {
            return Err("the stream was told of neither commit nor abort".into());
        }
        let displaced = self.client.transport_mut().inner.driver_mut().displaced;
        self.tally.add(self.fault, "frames displaced", displaced);
        self.tally.add(self.fault, "faults", self.bus.fault_count());
        self.check_changes()
    }
}

fn run(seed: u64, tally: &mut Tally, prints_frames: bool) -> Result<(), String> {
    let random = &mut Random(seed.wrapping_mul(0xA076_1D64_78BD_642F));
    let mut transfers = plan::transfers(random);
    let next = Transfer::new(random, transfers[2].object);
    transfers.push(Transfer {
        time_limit: None,
        ..next
    });
    let values = (0..SIZES.len())
        .map(|object| random.value(object))
        .collect();
    let bus = VirtualBus::new().with_bit_rate(if random.one_in(2) {
        BitRate::Kbit1000
    } else {
        BitRate::Auto
    });
    let node = bus.attach(Watched::new(values, random.one_in(2), transfers.clone()));
    node.on_power_cycle(Watched::reboot);
    bus.run_for(TIMEOUT);
    if prints_frames {
        bus.start_trace();
    }
    let client = Client::with_manager(Wire::new(&bus), Manager::new());
    let fault = FAULTS[seed as usize % FAULTS.len()];
    let mut run = Run {
        bus,
        node,
        client,
        transfers,
        fault,
        tally,
    };
    let outcome = run.check(random);
    for (at, frame) in run.bus.take_trace() {
        match wire::Labelled::read(&frame) {
            Some(sdo) => println!(
                "{:7} {} of transfer {}",
                at.as_micros(),
                sdo.plain(frame.cob_id().number() >> 18),
                sdo.transfer
            ),
            None => println!("{:7} {frame}", at.as_micros()),
        }
    }
    outcome.map_err(|why| format!("seed {seed} ({fault}): {why}"))
}

#[test]
fn every_transfer_ends_in_time_with_the_right_bytes_or_an_error() {
    let setting = |name| {
        std::env::var(name)
            .ok()
            .map(|text| text.parse::<u64>().unwrap())
    };
    let mut tally = Tally::default();
    if let Some(seed) = setting("CANOPEN_FAULT_SEED") {
        return run(seed, &mut tally, true).unwrap();
    }
    let seeds = setting("CANOPEN_FAULT_SEEDS").unwrap_or(0).max(10_000);
    let failures: Vec<String> = (0..seeds)
        .filter_map(|seed| run(seed, &mut tally, false).err())
        .collect();
    for ((subject, what), count) in &tally.0 {
        println!("{subject}: {what}: {count}");
    }
    for failure in failures.iter().take(40) {
        println!("{failure:.300}");
    }
    assert_eq!(failures.len(), 0, "of {seeds} seeds");
    for subject in FAULTS.into_iter().chain(PROTOCOLS.into_iter().flatten()) {
        let share = |what| tally.get(subject, what) as f64 / tally.get(subject, "transfers") as f64;
        assert!(share("struck") > 0.1, "{subject}");
        assert!(share("right") > 0.5, "{subject}");
        assert!(share("struck and right") > 0.0, "{subject}");
    }
    assert!(tally.get("displace", "frames displaced") > seeds / 100);
    for fault in ["lose", "full queue", "displace", "bus-off"] {
        assert_eq!(tally.get(fault, AMBIGUOUS), 0, "{fault}");
    }
}
