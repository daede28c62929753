use std::sync::{
    Arc,
    atomic::{AtomicIsize, Ordering::Relaxed},
};

use canopen_od::standard;
use canopen_proto::{
    Address, CobId, Frame,
    pdo::{Direction, PdoNumber},
};
use canopen_stack::{
    Endpoint, Instant,
    client::{Applied, Client, Setting},
};

use crate::{bus::*, nodes::*};

pub const fn setting(index: u16, sub: u8, data: &[u8]) -> Setting<'_> {
    Setting::new(Address::new(index, sub), data)
}

/// What became of the settings that were not simply written.
fn apply(client: &mut Client<Bus>, settings: &[Setting<'_>]) -> Vec<String> {
    let mut reports = Vec::new();
    let refused = client
        .apply(NODE, settings, |address, applied| {
            reports.push((address, applied))
        })
        .unwrap();
    assert_eq!(reports.len(), settings.len());
    assert_eq!(
        refused,
        reports
            .iter()
            .filter(|(_, applied)| matches!(applied, Applied::Refused(_)))
            .count()
    );
    let describe = |(address, applied)| match applied {
        Applied::Written => None,
        Applied::Refused(error) => Some(error.to_string()),
        other => Some(format!("{address} {other:?}")),
    };
    reports.into_iter().filter_map(describe).collect()
}

#[test]
fn a_pdo_is_off_while_it_changes_and_commands_are_left_out() {
    let mut client = script(&[
        "605#4000180100000000 > 585#4300180185010040",
        "605#23001801850100C0 > 585#6000180100000000",
        "605#2F01200019000000 > 585#6001200000000000",
        "605#4000180100000000 > 585#43001801850100C0",
        "605#4000180200000000 > 585#4F001802FE000000",
        "605#2F00180201000000 > 585#6000180200000000",
        "605#40001A0000000000 > 585#4F001A0002000000",
        "605#40001A0000000000 > 585#4F001A0002000000",
        "605#2F001A0000000000 > 585#60001A0000000000",
        "605#40001A0100000000 > 585#43001A0120000220",
        "605#23001A0108000120 > 585#60001A0100000000",
        "605#40001A0000000000 > 585#4F001A0000000000",
        "605#2F001A0001000000 > 585#60001A0000000000",
        "605#4000180100000000 > 585#43001801850100C0",
        "605#2300180186010000 > 585#6000180100000000",
    ]);
    let settings = [
        setting(0x1003, 0, &[0]),
        setting(0x1010, 1, b"save"),
        setting(0x1011, 1, b"load"),
        setting(0x1800, 1, &[0x86, 1, 0, 0]),
        setting(0x1800, 2, &[1]),
        setting(0x1A00, 0, &[1]),
        setting(0x1A00, 1, &[8, 0, 1, 0x20]),
        setting(0x2001, 0, &[25]),
    ];
    assert_eq!(
        apply(&mut client, &settings),
        ["1003h:00 Skipped", "1010h:01 Skipped", "1011h:01 Skipped"]
    );
    assert_eq!(
        client.manager().pdo_sender(CobId::from_raw(0x186)),
        Some((NODE, PdoNumber::of::<1>()))
    );
}

#[test]
fn a_strict_node_takes_identifiers_and_counters_that_are_in_use() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let first = [
        setting(0x1006, 0, &[0, 0, 1, 0]),
        setting(0x1005, 0, &[0x80, 0, 0, 0x40]),
        setting(0x1016, 2, &[100, 0, 9, 0]),
    ];
    assert_eq!(apply(&mut client, &first), [""; 0]);
    let second = [
        setting(0x1005, 0, &[0x81, 0, 0, 0x40]),
        setting(0x1014, 0, &[0x90, 0, 0, 0]),
        setting(0x1015, 0, &[10, 0]),
        setting(0x1016, 1, &[100, 0, 9, 0]),
        setting(0x1016, 2, &[100, 0, 8, 0]),
        setting(0x1019, 0, &[4]),
        setting(0x1A00, 1, &[8, 0, 1, 0x20]),
    ];
    assert_eq!(apply(&mut client, &second), [""; 0]);
    for Setting { address, data, .. } in second {
        assert_eq!(client.read_bytes(NODE, address, &mut [0; 4]).unwrap(), data);
    }
    assert_eq!(client.read(NODE, standard::SYNC_PERIOD_US), Ok(0x10000));
    let pdo = client
        .read_pdo(NODE, Direction::Transmit, PdoNumber::of::<1>())
        .unwrap()
        .unwrap();
    assert!(pdo.cob_id.is_enabled());
    assert_eq!(pdo.mapping(), [Thermostat::SETPOINT.mapping()]);
}

#[test]
fn each_refusal_is_reported_and_a_pdo_with_a_refused_mapping_is_put_back() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let settings = [
        setting(0x1018, 1, &[0x34, 0x12, 0, 0]),
        setting(0x1018, 2, &[8, 0, 0, 0]),
        setting(0x1800, 1, &[0x85, 1, 0, 0]),
        setting(0x1A00, 0, &[1]),
        setting(0x1A00, 1, &[0x20, 1, 0x18, 0x10]),
        setting(0x1A00, 9, &[0; 4]),
        setting(0x2001, 0, &[31]),
    ];
    assert_eq!(
        apply(&mut client, &settings),
        [
            "1018h:01 Unchanged",
            "node 5, 1018h:02: read-only (abort 06010002h)",
            "node 5, 2001h:00: value too high (abort 06090031h)",
            "1800h:01 Withheld",
            "1A00h:00 Withheld",
            "node 5, 1A00h:01: object cannot be mapped to the PDO (abort 06040041h)",
            "1A00h:09 Withheld",
        ]
    );
    assert_eq!(
        state(&mut client),
        state(&mut with_nodes(vec![thermostat(5)]))
    );
}

/// Supervision, RPDO 1 and TPDO 1, as addresses and sizes.
const GROUPS: [&[(u16, u8, usize)]; 3] = [
    &[
        (0x100C, 0, 2),
        (0x100D, 0, 1),
        (0x1016, 1, 4),
        (0x1016, 2, 4),
    ],
    &[
        (0x1400, 1, 4),
        (0x1400, 2, 1),
        (0x1600, 0, 1),
        (0x1600, 1, 4),
        (0x1600, 2, 4),
    ],
    &[
        (0x1800, 1, 4),
        (0x1800, 2, 1),
        (0x1800, 5, 2),
        (0x1A00, 0, 1),
        (0x1A00, 1, 4),
        (0x1A00, 2, 4),
    ],
];

type State = [Vec<u32>; 3];

fn state(client: &mut Client<Bus>) -> State {
    GROUPS.map(|group| {
        let read = |&(index, sub, _)| client.read_integer(NODE, Address::new(index, sub));
        group
            .iter()
            .map(read)
            .map(|it| it.unwrap().unsigned() as u32)
            .collect()
    })
}

/// Applies the entries of `wanted` that differ from `known`, or all, and counts the refusals.
fn bring_to(client: &mut Client<Bus>, wanted: &State, known: Option<&State>) -> usize {
    try_to_bring(client, wanted, known).0.unwrap()
}

/// The count is `None` after an error. With it come the groups that were not put back.
fn try_to_bring(
    client: &mut Client<Bus>,
    wanted: &State,
    known: Option<&State>,
) -> (Option<usize>, [bool; 3]) {
    let values: Vec<_> = wanted.concat().into_iter().map(u32::to_le_bytes).collect();
    let known = known.map(|state| state.concat());
    let settings: Vec<_> = (GROUPS.concat().into_iter().zip(&values).enumerate())
        .filter(|(at, (_, value))| {
            known
                .as_ref()
                .is_none_or(|old| old[*at].to_le_bytes() != **value)
        })
        .map(|(_, ((index, sub, size), value))| setting(index, sub, &value[..size]))
        .collect();
    let mut named = [false; 3];
    let refused = client.apply(NODE, &settings, |address, applied| {
        named[usize::from(address.index() - 0x1000) / 0x400] |= applied == Applied::NotRestored;
    });
    (refused.ok(), named)
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Mishap {
    Refusal,
    LostRequest,
    LostReply,
    /// This request and all later ones are lost.
    Silence,
}

/// A thermostat that has a mishap with one SDO request, when the count that it shares has run down.
struct Moody(
    Box<dyn Endpoint + Send>,
    Arc<AtomicIsize>,
    Option<Frame>,
    Mishap,
);

fn moody(mishap: Mishap) -> (Client<Bus>, Arc<AtomicIsize>) {
    let countdown = Arc::new(AtomicIsize::new(-1));
    let node = Moody(thermostat(5), countdown.clone(), None, mishap);
    (with_nodes(vec![Box::new(node)]), countdown)
}

impl Endpoint for Moody {
    fn handle_frame(&mut self, now: Instant, request: &Frame) {
        match *request.data() {
            [_, low, high, sub, ..] if self.1.fetch_sub(1, Relaxed) == 0 => match self.3 {
                Mishap::Refusal => {
                    let abort = format!("585#80{low:02X}{high:02X}{sub:02X}22000008");
                    self.2 = Some(frame(&abort));
                }
                Mishap::LostRequest => {}
                Mishap::LostReply => {
                    self.0.handle_frame(now, request);
                    while self.0.poll_transmit(now).is_some() {}
                }
                Mishap::Silence => self.1.store(0, Relaxed),
            },
            _ => self.0.handle_frame(now, request),
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.2.take().or_else(|| self.0.poll_transmit(now))
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.deadline()
    }
}

#[test]
fn a_mishap_at_any_step_leaves_each_group_as_it_was_or_as_asked_or_is_named() {
    let mut seed = 0x2545_F491_u32;
    let mut pick = |choices: &[u32]| {
        seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        choices[(seed >> 16) as usize % choices.len()]
    };
    let (setpoint, temperature) = (0x2001_0008, 0x2002_0020);
    let mut any_state = || {
        let (first, second) = (pick(&[8, 9]), pick(&[0, 100]));
        [
            vec![
                pick(&[0, 5000]),
                pick(&[0, 3]),
                first << 16 | 100,
                (17 - first) << 16 | second,
            ],
            vec![
                pick(&[0x205, 0x206, 0x8000_0205]),
                pick(&[1, 255]),
                pick(&[1, 2]),
                setpoint,
                setpoint,
            ],
            vec![
                pick(&[0x185, 0x186, 0x8000_0186]),
                pick(&[1, 254]),
                pick(&[0, 50]),
                pick(&[1, 2]),
                pick(&[setpoint, temperature]),
                setpoint,
            ],
        ]
    };
    let (mut put_back, mut left) = (0, 0);
    let mishaps = [
        [Mishap::Refusal; 3],
        [Mishap::LostRequest, Mishap::LostReply, Mishap::Silence],
    ];
    for (round, &mishap) in (0..48).zip(mishaps.as_flattened().iter().cycle()) {
        let (old, asked) = (any_state(), any_state());
        for step in 0.. {
            let (mut client, countdown) = moody(mishap);
            assert_eq!(bring_to(&mut client, &old, None), 0);
            countdown.store(step, Relaxed);
            let (refused, named) =
                try_to_bring(&mut client, &asked, (round % 12 < 6).then_some(&old));
            let is_past_the_end = countdown.swap(-1, Relaxed) >= 0 && refused.is_some();
            let found = state(&mut client);
            let case = format!("{mishap:?}, round {round}, step {step}: {found:X?}");
            assert!(
                refused.is_none_or(|count| (count == 0) == (found == asked)),
                "{case}"
            );
            assert!(mishap == Mishap::Silence || named == [false; 3], "{case}");
            for group in 0..3 {
                let is_whole = found[group] == old[group] || found[group] == asked[group];
                assert!(is_whole || named[group], "{case}");
                left += usize::from(!is_whole);
            }
            put_back += refused.unwrap_or(0);
            if is_past_the_end {
                break;
            }
        }
    }
    assert!(put_back > 100 && left > 10);
}

#[test]
fn pdos_that_trade_identifiers_change_together_or_not_at_all() {
    for mishap in [Mishap::Refusal, Mishap::LostReply] {
        for step in 0.. {
            let (mut client, countdown) = moody(mishap);
            let old = state(&mut client);
            let mut asked = old.clone();
            (asked[1][0], asked[2][0], asked[1][1]) = (old[2][0], old[1][0], 1);
            countdown.store(step, Relaxed);
            let (refused, _) = try_to_bring(&mut client, &asked, Some(&old));
            let is_past_the_end = countdown.swap(-1, Relaxed) >= 0;
            let expected = if refused == Some(0) { asked } else { old };
            assert_eq!(state(&mut client), expected, "{mishap:?}, step {step}");
            if is_past_the_end {
                break;
            }
        }
    }
}

#[test]
fn a_lost_reply_leaves_no_emergencies_off() {
    for step in 0..5 {
        let (mut client, countdown) = moody(Mishap::LostReply);
        countdown.store(step, Relaxed);
        let result = client.apply(NODE, &[setting(0x1015, 0, &[10, 0])], |_, _| {});
        assert!(result.unwrap_err().is_timeout());
        let cob_id = client.read_integer(NODE, Address::new(0x1014, 0));
        assert_eq!(cob_id.unwrap().unsigned(), 0x85, "step {step}");
    }
}

#[test]
fn a_refused_consumer_or_cob_id_leaves_the_old_one_working() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let mut old = state(&mut client);
    old[0][2..].copy_from_slice(&[0x0008_0064, 0x0009_0064]);
    assert_eq!(bring_to(&mut client, &old, None), 0);
    let mut asked = old.clone();
    // Node 8 twice, and an identifier that is restricted.
    (asked[0][3], asked[2][0]) = (0x0008_00C8, 0x701);
    assert_eq!(bring_to(&mut client, &asked, None), 2);
    assert_eq!(state(&mut client), old);
}

#[test]
fn pdos_and_supervision_that_match_are_only_read() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let old = state(&mut client);
    assert_eq!(bring_to(&mut client, &old, None), 0);
    let sent = client.transport().sent_frames();
    assert!(
        sent.iter().all(|frame| frame.starts_with("605#40")),
        "{sent:?}"
    );
}

#[test]
fn a_backup_of_everything_applies_without_a_refusal() {
    use canopen_od::StaticDictionary;
    let mut client = with_nodes(vec![thermostat(5)]);
    client.write(NODE, Thermostat::SETPOINT, 27).unwrap();
    client.write_bytes(NODE, OBJECT, &[1; 100]).unwrap();
    let addresses = Thermostat::ENTRIES
        .iter()
        .map(|entry| entry.address())
        .chain([Address::new(0x3000, 0)]);
    let (mut values, mut gaps) = (Vec::new(), Vec::new());
    let each = |address, value: Result<&[u8], _>| match value {
        Ok(bytes) => values.push((address, bytes.to_vec())),
        Err(error) => gaps.push(format!("{error}")),
    };
    client.backup(NODE, addresses, &mut [0; 64], each).unwrap();
    assert_eq!(
        gaps,
        [
            "node 5, 2000h:00: the value is longer than 64 bytes",
            "node 5, 3000h:00: no such object (abort 06020000h)"
        ]
    );

    let mut client = with_nodes(vec![thermostat(5)]);
    let settings: Vec<_> = values
        .iter()
        .map(|(address, data)| Setting::new(*address, data))
        .collect();
    assert_eq!(client.apply(NODE, &settings, |_, _| {}), Ok(0));
    assert_eq!(client.read(NODE, Thermostat::SETPOINT), Ok(27));
}
