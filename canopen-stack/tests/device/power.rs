//! Storage that loses power or fails during a save.

use canopen_od::{ObjectDictionary, VisibleString};
use canopen_stack::{
    device::{
        Device, Event, Node,
        storage::{Bank, NoStorage, RamStorage, Storage, StorageError},
    },
    memory,
};

use crate::bench::{Bench, NODE};

#[derive(ObjectDictionary)]
pub struct Settings {
    #[od(index = 0x2000, access = "rw", store)]
    first: u8,
    #[od(index = 0x2001, access = "rw", store)]
    text: VisibleString<40>,
    #[od(index = 0x2002, access = "rw", store)]
    last: u64,
    /// Saved once, and carried over by every later save.
    #[od(index = 0x6000, access = "rw", store)]
    carried: u8,
}

impl Device for Settings {
    type Memory = memory!(Settings);
}

fn text_of(generation: u8) -> Vec<u8> {
    vec![b'a' + generation; usize::from(generation) * 9]
}

/// Saves values that all tell their `generation`, from 1 to 4. The first saves `carried` too.
pub fn save(storage: &mut impl Storage, generation: u8) -> Result<(), StorageError> {
    let mut node = Node::with_storage(NODE, Settings::default(), storage);
    save_on(&mut node, generation)
}

fn save_on(node: &mut Node<Settings, impl Storage>, generation: u8) -> Result<(), StorageError> {
    *node.objects_mut() = Settings {
        first: generation,
        text: VisibleString::from_bytes(&text_of(generation)).unwrap(),
        last: u64::from_le_bytes([generation; 8]),
        carried: generation,
    };
    node.save(0x2000..=if generation == 1 { 0x6000 } else { 0x2002 })
}

/// The generation that loads, or 0 for the defaults. It must not be a mix.
#[track_caller]
pub fn loaded(storage: &mut impl Storage) -> u8 {
    let (settings, _) = Node::with_storage(NODE, Settings::default(), storage).into_parts();
    let generation = settings.first;
    assert_eq!(settings.text.as_bytes(), text_of(generation));
    assert_eq!(
        (settings.last.to_le_bytes(), settings.carried),
        ([generation; 8], generation.min(1))
    );
    generation
}

/// Cuts the power at every byte of the first three saves. `supply` sets the bytes that a storage
/// may still erase or write.
pub fn cut_everywhere<S: Storage>(blank: impl Fn() -> S, supply: impl Fn(&mut S, usize)) {
    for new in 1..=3 {
        let whole = (0..2000).find(|&bytes| {
            let mut storage = blank();
            (1..new).for_each(|old| save(&mut storage, old).unwrap());
            supply(&mut storage, bytes);
            let is_confirmed = save(&mut storage, new).is_ok();
            supply(&mut storage, usize::MAX);
            let found = loaded(&mut storage);
            assert!(
                found == new || (found == new - 1 && !is_confirmed),
                "{found} after {bytes} bytes of save {new}"
            );
            save(&mut storage, new).unwrap();
            assert_eq!(loaded(&mut storage), new);
            is_confirmed
        });
        assert!(
            whole.unwrap() > 128 + 60,
            "the cuts cover an erase and an image"
        );
    }
}

#[derive(Clone)]
struct Fragile {
    banks: [[u8; 128]; 2],
    /// The bytes that it still erases or writes.
    supply: usize,
    erases_backwards: bool,
    /// The numbers of the calls that fail.
    failing: std::ops::Range<usize>,
    calls: usize,
    /// An offset that keeps its erased value without complaint.
    worn: Option<usize>,
}

const BLANK: Fragile = Fragile {
    banks: [[0xFF; 128]; 2],
    supply: usize::MAX,
    erases_backwards: false,
    failing: 0..0,
    calls: 0,
    worn: None,
};

impl Fragile {
    fn call(&mut self) -> Result<(), StorageError> {
        self.calls += 1;
        if self.failing.contains(&(self.calls - 1)) {
            Err(StorageError::Medium)
        } else {
            Ok(())
        }
    }

    fn put(&mut self, bank: Bank, offset: usize, byte: u8) -> Result<(), StorageError> {
        self.supply = self.supply.checked_sub(1).ok_or(StorageError::Medium)?;
        self.banks[bank as usize][offset] = if self.worn == Some(offset) {
            0xFF
        } else {
            byte
        };
        Ok(())
    }
}

impl Storage for Fragile {
    fn read(&mut self, bank: Bank, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        self.call()?;
        RamStorage::new(self.banks.as_flattened_mut()).read(bank, offset, buffer)
    }

    fn erase(&mut self, bank: Bank) -> Result<(), StorageError> {
        self.call()?;
        (0..128).try_for_each(|step| {
            self.put(
                bank,
                if self.erases_backwards {
                    127 - step
                } else {
                    step
                },
                0xFF,
            )
        })
    }

    fn write(&mut self, bank: Bank, offset: u32, data: &[u8]) -> Result<(), StorageError> {
        self.call()?;
        (offset as usize..)
            .zip(data)
            .try_for_each(|(offset, &byte)| self.put(bank, offset, byte))
    }

    fn flush(&mut self, _: Bank) -> Result<(), StorageError> {
        self.call()
    }
}

#[test]
fn a_cut_at_any_byte_leaves_the_old_settings_or_the_new() {
    for erases_backwards in [false, true] {
        cut_everywhere(
            || Fragile {
                erases_backwards,
                ..BLANK
            },
            |storage, bytes| storage.supply = bytes,
        );
    }
}

/// Saves generation 3 while `count` calls fail, from each call on in turn. Yields whether the save
/// was confirmed, and the storage.
fn hiccups(count: usize) -> Vec<(bool, Fragile)> {
    let mut used = BLANK;
    (1..=2).for_each(|old| save(&mut used, old).unwrap());
    let outcomes = (0..).map_while(|first| {
        let mut node = Node::with_storage(NODE, Settings::default(), used.clone());
        (node.storage_mut().calls, node.storage_mut().failing) = (0, first..first + count);
        let is_confirmed = save_on(&mut node, 3).is_ok();
        let storage = Fragile {
            failing: 0..0,
            ..node.into_parts().1
        };
        (storage.calls > first).then_some((is_confirmed, storage))
    });
    outcomes.collect()
}

#[test]
fn a_confirmed_save_is_the_one_that_loads() {
    for count in [1, 2] {
        let outcomes = hiccups(count);
        assert!(
            outcomes
                .iter()
                .filter(|(is_confirmed, _)| !is_confirmed)
                .count()
                > 10
        );
        for (is_confirmed, storage) in outcomes {
            let first = Node::with_storage(NODE, Settings::default(), storage)
                .objects()
                .first;
            assert!(first == 3 || !is_confirmed, "{first}");
        }
    }
}

#[test]
fn reads_that_fail_during_a_save_leave_the_old_settings_or_the_new() {
    for count in [1, 2, 3, 4, 7, 1000] {
        for (is_confirmed, mut storage) in hiccups(count) {
            let found = loaded(&mut storage);
            assert!(
                found == 3 || (found == 2 && !is_confirmed),
                "{found} after {count} failures"
            );
        }
    }
}

#[test]
fn a_save_does_not_build_on_an_older_image() {
    let mut used = BLANK;
    (1..=2).for_each(|old| save(&mut used, old).unwrap());
    for first in 0..100 {
        let mut node = Node::with_storage(NODE, Settings::default(), used.clone());
        (node.storage_mut().calls, node.storage_mut().failing) = (0, first..first + 3);
        let _ = node.save(0x6000..=0x6000);
        node.storage_mut().failing = 0..0;
        assert_eq!(loaded(node.storage_mut()), 2, "from call {first}");
    }
}

#[test]
fn reads_that_fail_during_a_load_never_mix_settings() {
    let mut used = BLANK;
    (1..=2).for_each(|old| save(&mut used, old).unwrap());
    let mut reports = 0;
    for (count, first) in [1, 2, 3, 4, 7, 1000]
        .into_iter()
        .flat_map(|count| (0..120).map(move |first| (count, first)))
    {
        let failing = first..first + count;
        let mut storage = Fragile {
            failing,
            calls: 0,
            ..used.clone()
        };
        let found = loaded(&mut storage.clone());
        assert!(found == 2 || count > 2, "a read is tried three times");
        let mut node = Node::with_storage(NODE, Settings::default(), &mut storage);
        if node.poll_event() == Some(Event::SettingsUnreadable) {
            reports += 1;
        } else {
            // An unreadable bank at power-on looks like one whose save was cut short.
            assert!(
                found == 2 || first < 40,
                "{found} in silence, from call {first}"
            );
        }
    }
    assert!(reports > 100);
}

#[test]
fn reads_that_fail_at_power_on_never_pair_settings_with_another_images_node_id() {
    // The banks end up with node-ID 5 and generation 1, and with 9 and 2.
    let mut used = BLANK;
    save(&mut used, 1).unwrap();
    let older = used.banks[0];
    let mut bus = Bench::boot(Node::with_storage(NODE, Settings::default(), &mut used));
    bus.feed("7E5#0401000000000000 7E5#1109000000000000");
    bus.expect("7E5#1700000000000000", "7E4#1700000000000000");
    save(&mut used, 2).unwrap();
    used.banks[1] = older;
    for count in [3, 4, 6, 7, 12] {
        for first in 0..200 {
            let storage = Fragile {
                failing: first..first + count,
                calls: 0,
                ..used.clone()
            };
            let mut node = Node::with_storage(NODE, Settings::default(), storage);
            let found = (node.id().unwrap().get(), node.objects().first);
            let is_reported = node.poll_event() == Some(Event::SettingsUnreadable);
            assert!(
                matches!(found, (9, 2) | (5, 1 | 0)) || (found == (9, 0) && is_reported),
                "{found:?} after {count} failures from call {first}"
            );
        }
    }
}

#[test]
fn a_write_that_did_not_take_fails_the_save() {
    for offset in [0, 4, 8, 16, 30, 60, 76] {
        let mut storage = BLANK;
        save(&mut storage, 1).unwrap();
        storage.worn = Some(offset);
        assert_eq!(save(&mut storage, 2), Err(StorageError::Medium), "{offset}");
        assert_eq!(loaded(&mut storage), 1);
    }
}

#[test]
fn a_flipped_bit_in_the_newest_image_brings_back_the_one_before() {
    let mut storage = BLANK;
    (1..=2).for_each(|generation| save(&mut storage, generation).unwrap());
    // The header, four values of 28 bytes in all, the zeros and the checksum.
    let len = 8 + 4 * 8 + 28 + 8 + 4;
    for bit in 0..8 * 128 {
        let mut damaged = storage.clone();
        damaged.banks[1][bit / 8] ^= 1 << (bit % 8);
        assert_eq!(
            loaded(&mut damaged),
            if bit / 8 < len { 1 } else { 2 },
            "{bit}"
        );
    }
}

#[test]
fn an_image_may_fill_its_bank_to_the_last_byte() {
    let len = 8 + 4 * 8 + 19 + 8 + 4;
    for size in [0, 1, 2 * len - 1] {
        assert_eq!(
            save(&mut RamStorage::new(vec![0; size]), 1),
            Err(StorageError::Full)
        );
    }
    let mut storage = RamStorage::new(vec![0; 2 * len]);
    assert_eq!([save(&mut storage, 1), save(&mut storage, 1)], [Ok(()); 2]);
    assert_eq!(loaded(&mut storage), 1);
}

#[cfg(feature = "alloc")]
#[test]
fn a_boxed_storage_is_a_storage() {
    let mut storage: Box<dyn Storage> = Box::new(BLANK);
    (1..=3).for_each(|generation| save(&mut storage, generation).unwrap());
    assert_eq!(loaded(&mut storage), 3);
    let mut absent: Box<dyn Storage> = Box::new(NoStorage);
    assert!(!absent.is_present());
    assert_eq!(save(&mut absent, 1), Err(StorageError::Absent));
}

#[test]
fn an_absent_storage_refuses_every_access() {
    let outcomes = [
        NoStorage.read(Bank::A, 0, &mut [0]),
        NoStorage.erase(Bank::A),
        NoStorage.write(Bank::A, 0, &[0]),
    ];
    assert_eq!(outcomes, [Err(StorageError::Absent); 3]);
}
