//! A `Configuration` whose node refuses any one of its writes.

use std::sync::{Arc, Mutex};

use canopen_network::{
    BlockingLink, Configuration, Error,
    eds::Eds,
    io::bus::Bus,
    od::{Dictionary, RuntimeDictionary},
    proto::{Address, Frame},
    stack::{Endpoint, Instant, client::Client, device::Node},
};

use crate::rig::{DRIVE, ms};

/// Supervision, then three RPDOs: each entry's index, sub-index and data type.
fn groups() -> [Vec<(u16, u8, u8)>; 4] {
    let rpdo = |n: u16| {
        let (at, map) = (0x1400 + n, 0x1600 + n);
        vec![
            (at, 1, 7),
            (at, 2, 5),
            (map, 0, 5),
            (map, 1, 7),
            (map, 2, 7),
        ]
    };
    let supervision = vec![(0x100C, 0, 6), (0x1016, 1, 7), (0x1016, 2, 7)];
    [supervision, rpdo(0), rpdo(1), rpdo(2)]
}

type State = [Vec<u32>; 4];

/// A file whose defaults are `old`, and whose values are `asked`.
fn file(old: &State, asked: &State) -> Eds {
    let rest = "ParameterName=Entry\nAccessType=rw\nPDOMapping=1";
    let mut text = format!("[2000]\nDataType=5\n{rest}\n[2001]\nDataType=5\n{rest}\n");
    let values = old.concat().into_iter().zip(asked.concat());
    for ((index, sub, kind), (old, asked)) in groups().concat().into_iter().zip(values) {
        text += &format!("[{index:X}sub{sub}]\nDataType={kind}\n{rest}\n");
        text += &format!("DefaultValue={old}\nParameterValue={asked}\n");
    }
    Eds::parse(text).unwrap()
}

struct Device {
    node: Node<RuntimeDictionary>,
    /// The writes that it takes before it refuses one.
    countdown: isize,
    abort: Option<Frame>,
}

impl Device {
    fn state(&self) -> State {
        let objects = self.node.objects();
        let get = |(index, sub, _)| objects.get(objects.find(Address::new(index, sub)).unwrap());
        groups().map(|group| {
            group
                .into_iter()
                .map(|it| get(it).unwrap() as u32)
                .collect()
        })
    }
}

struct Shared(Arc<Mutex<Device>>);

impl Endpoint for Shared {
    fn handle_frame(&mut self, now: Instant, request: &Frame) {
        let device = &mut *self.0.lock().unwrap();
        if let [0x20..0x40, low, high, sub, ..] = *request.data() {
            device.countdown -= 1;
            if device.countdown == -1 {
                device.abort = (format!("585#80{low:02X}{high:02X}{sub:02X}22000008").parse()).ok();
                return;
            }
        }
        device.node.handle_frame(now, request);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let device = &mut *self.0.lock().unwrap();
        (device.abort.take()).or_else(|| device.node.poll_transmit(now))
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.lock().unwrap().node.deadline()
    }
}

fn connect(dcf: &Eds, old: &State, countdown: isize) -> (Client<BlockingLink>, Arc<Mutex<Device>>) {
    let mut node = Node::new(DRIVE, dcf.to_dictionary(Some(DRIVE)));
    while node.poll_transmit(Instant::ZERO).is_some() {}
    let abort = None;
    let device = Arc::new(Mutex::new(Device {
        node,
        countdown,
        abort,
    }));
    assert_eq!(&device.lock().unwrap().state(), old);
    let mut client = Client::new(Bus::simulate([Shared(device.clone())]).unwrap().into());
    client.set_timeout(ms(20_000));
    (client, device)
}

#[test]
fn each_group_ends_as_it_was_or_as_asked_and_no_two_pdos_collide() {
    let mut seed = 0x2545_F491_u32;
    let mut pick = |count: usize| {
        seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (seed >> 16) as usize % count
    };
    let mut any_state = || -> State {
        let mut free = vec![0x205, 0x305, 0x405, 0x8000_0505];
        let first = [8, 9][pick(2)];
        let supervision = vec![
            [0, 5000][pick(2)],
            first << 16 | 100,
            (17 - first) << 16 | 100,
        ];
        let mut rpdo = || {
            let cob_id = free.remove(pick(free.len()));
            let entry = [0x2000_0008, 0x2001_0008][pick(2)];
            vec![
                cob_id,
                [1, 255][pick(2)],
                [1, 2][pick(2)],
                entry,
                0x2001_0008,
            ]
        };
        [supervision, rpdo(), rpdo(), rpdo()]
    };
    let mut refusals = 0;
    for round in 0..8 {
        let (old, asked) = (any_state(), any_state());
        let (eds, dcf) = (file(&old, &old), file(&old, &asked));
        let (mut client, _) = connect(&eds, &old, -1);
        let configuration = Configuration::prepare(&mut client, DRIVE, &dcf, None).unwrap();
        for step in 0.. {
            let (mut client, device) = connect(&eds, &old, step);
            let failed = configuration.apply(&mut client, |_, _| {}).unwrap();
            let device = device.lock().unwrap();
            let found = device.state();
            let case = format!("round {round}, step {step}: {found:X?}");
            assert_eq!(failed == 0, found == asked, "{case}");
            for (at, group) in found.iter().enumerate() {
                assert!(*group == old[at] || *group == asked[at], "{case}");
                let collides = |other: &Vec<u32>| other[0] == group[0] && group[0] >> 31 == 0;
                assert!(at == 0 || !found[at + 1..].iter().any(collides), "{case}");
            }
            refusals += failed;
            if device.countdown >= 0 {
                break;
            }
        }
    }
    assert!(refusals > 50);
}

#[test]
fn an_interruption_leaves_no_pdo_half_changed() {
    let state = |entry| {
        let rpdo = |cob_id| vec![cob_id, 255, 1, entry, 0];
        [vec![0; 3], rpdo(0x205), rpdo(0x305), rpdo(0x405)]
    };
    let (old, asked) = (state(0x2000_0008), state(0x2001_0008));
    let (eds, dcf) = (file(&old, &old), file(&old, &asked));
    for (writes, expected) in [(0, &old), (1, &asked)] {
        let (mut client, device) = connect(&eds, &old, -1);
        let configuration = Configuration::prepare(&mut client, DRIVE, &dcf, None).unwrap();
        let is_interrupted = || device.lock().unwrap().countdown <= -1 - writes;
        let outcome = configuration.apply_until(&mut client, is_interrupted, |_, _| {});
        assert_eq!(matches!(outcome, Err(Error::Interrupted)), writes == 0);
        assert_eq!(&device.lock().unwrap().state(), expected);
    }
}
