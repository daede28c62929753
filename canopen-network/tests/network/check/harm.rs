//! What a check sends, and what it leaves behind.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use canopen_network::{
    NodeId,
    check::{Check, Progress, Verdict},
    cia402::Drive,
    eds::Eds,
    io::virtual_bus::{VirtualBus, VirtualPort},
    profile::{Profiles, Role, Simulation},
    proto::{Address, Frame},
    stack::{Instant, Transport, client::Client},
};

use super::{ENTRIES, NODE, bus_with, eds, eds_of, verdict};

/// The tester's port, which shows each frame to a closure. That may lose the bus, or with [`LOSE`] the frame.
struct Tap<F>(VirtualPort, F);

const LOSE: Result<(), &str> = Err("");

impl<F: FnMut(&Frame) -> Result<(), &'static str>> Transport for Tap<F> {
    type Error = &'static str;

    fn now(&self) -> Instant {
        self.0.now()
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, &'static str> {
        match self.1(frame) {
            LOSE => Ok(true),
            result => result.map(|()| self.0.send(frame).unwrap()),
        }
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, &'static str> {
        Ok(self.0.receive(deadline).unwrap())
    }
}

fn sent_by(check: &Check<'_>, bus: &VirtualBus) -> Vec<Frame> {
    let mut sent = Vec::new();
    let mut tap = Tap(bus.port(), |frame: &Frame| {
        sent.push(*frame);
        Ok(())
    });
    let report = check.run(&mut tap).unwrap();
    assert!(report.is_success(), "{report}");
    sent
}

/// The object that an SDO request begins to write.
fn written(frame: &Frame) -> Option<Address> {
    match *frame.data() {
        [0x20..0x30 | 0xC0 | 0xC2 | 0xC4 | 0xC6, low, high, sub, ..]
            if frame.cob_id().number() == 0x605 =>
        {
            Some(Address::new(u16::from_le_bytes([low, high]), sub))
        }
        _ => None,
    }
}

fn play(bus: &VirtualBus, frames: &str) {
    let mut port = bus.port();
    for frame in frames.split_whitespace() {
        port.send(&frame.parse().unwrap()).unwrap();
        bus.run_for(Duration::from_millis(1));
    }
}

/// Each setting's value, and the state in the next heartbeat.
fn condition(bus: &VirtualBus, eds: &Eds) -> (Vec<(Address, Vec<u8>)>, u8) {
    let (mut client, mut values) = (Client::new(bus.port()), Vec::new());
    let settings = eds
        .parameters()
        .iter()
        .filter(|it| it.is_setting())
        .map(|it| it.address());
    let keep = |address, value: Result<&[u8], _>| values.push((address, value.unwrap().to_vec()));
    client.backup(NODE, settings, &mut [0; 256], keep).unwrap();
    bus.start_trace();
    bus.run_for(Duration::from_secs(2));
    let heartbeat = bus
        .take_trace()
        .into_iter()
        .find(|it| it.1.cob_id().number() == 0x705);
    (values, heartbeat.unwrap().1.data()[0])
}

/// A node at work: a remapped TPDO, a label, a heartbeat and a date are saved, and other values are not.
fn commissioned(eds: &Eds) -> VirtualBus {
    let bus = bus_with(eds, "");
    play(
        &bus,
        "605#2300180185010080 605#2F001A0000000000 605#23001A0120000220 605#2F001A0001000000
        605#2B0018032C010000 605#2300180190030000 605#2703200061626300 605#2B171000C8000000
        605#2F19100006000000 605#2316100264000900 605#2320100139300000 605#2310100173617665
        605#2B0120002C010000 605#2B17100096000000 605#23061000A0860100 605#2320100107000000 000#0105",
    );
    bus
}

#[test]
fn without_writes_it_only_reads() {
    let eds = eds();
    for frame in sent_by(&Check::new(NODE, &eds), &bus_with(&eds, "")) {
        let is_read = matches!(frame.data()[0], 0x40 | 0x60 | 0x70 | 0x80 | 0xA0..=0xA4);
        assert!(frame.cob_id().number() == 0x605 && is_read, "{frame}");
    }
}

#[test]
fn it_says_first_what_it_does_and_no_other_node_notices() {
    let (eds, bus, neighbour) = (eds(), bus_with(&eds(), ""), NodeId::of::<125>());
    let mut other = Simulation::new(neighbour);
    other.serial = Some(5);
    bus.attach(other.of_eds(eds.clone()).unwrap());
    play(&bus, "67D#2F00180201000000 000#017D");
    bus.start_trace();
    let (has_plan, mut sent) = (AtomicBool::new(false), Vec::new());
    let mut tap = Tap(bus.port(), |frame: &Frame| {
        assert!(has_plan.load(Ordering::Relaxed) || matches!(frame.data()[0], 0x40 | 0x60 | 0x70));
        sent.push(frame.to_string());
        Ok(())
    });
    let note = |progress: Progress<'_>| {
        _ = has_plan.fetch_or(
            matches!(progress, Progress::Plan { steps: [_, ..], .. }),
            Ordering::Relaxed,
        )
    };
    let report = Check::new(NODE, &eds)
        .with_writes()
        .run_with(&mut tap, note)
        .unwrap();
    assert!(report.is_success(), "{report}");
    for frame in sent {
        let is_own = ["605", "185", "705", "6D", "77C", "7E5"]
            .iter()
            .any(|it| frame.starts_with(it));
        assert!(
            (is_own && !frame.starts_with("7E5#0401"))
                || (frame.starts_with("000#") && frame.ends_with("05")),
            "{frame}"
        );
    }
    for (_, frame) in bus.take_trace() {
        assert!(
            frame.cob_id().number() & 0x7F != 125 || frame.to_string() == "77D#05",
            "{frame}"
        );
    }
    let error = Check::new(NODE, &eds)
        .with_writes()
        .alone()
        .run(&mut bus.port())
        .unwrap_err();
    assert_eq!(
        error.to_string(),
        "node 5: it is not alone on the bus: someone sends 77Dh"
    );
}

#[test]
fn settings_saved_settings_and_the_state_come_back_wherever_it_is_stopped() {
    let eds = eds();
    let after_reset = |bus: &VirtualBus| {
        play(bus, "000#8105");
        condition(bus, &eds)
    };
    let untouched = commissioned(&eds);
    let (live, saved) = (condition(&untouched, &eds), after_reset(&untouched));
    assert!(live.0 != saved.0 && (live.1, saved.1) == (5, 127));
    for (groups, stops) in [
        (&[][..], 1),
        (&["tpdo", "mapping", "emcy", "sync"], 8),
        (&["nmt", "lss", "storage", "defaults"], 24),
    ] {
        let check = groups
            .iter()
            .fold(Check::new(NODE, &eds), |check, it| check.only(it))
            .with_writes()
            .alone();
        let total = if stops == 1 {
            usize::MAX
        } else {
            sent_by(&check, &commissioned(&eds)).len()
        };
        for limit in (1..=stops).map(|it| total / stops * it) {
            let (bus, stop, mut count) = (commissioned(&eds), AtomicBool::new(false), 0);
            let mut tap = Tap(bus.port(), |_: &Frame| {
                count += 1;
                stop.store(count > limit, Ordering::Relaxed);
                Ok(())
            });
            if let Ok(report) = check.clone().with_stop(&stop).run(&mut tap) {
                assert!(report.left_changed.is_empty(), "{report}");
                assert_eq!(
                    report.is_success(),
                    report.ended_early.is_none(),
                    "{report}"
                );
            }
            assert_eq!(
                condition(&bus, &eds),
                live,
                "stopped at frame {limit} of {groups:?}"
            );
            assert_eq!(
                after_reset(&bus),
                saved,
                "stopped at frame {limit} of {groups:?}"
            );
        }
    }
}

#[test]
fn no_lost_frame_leaves_a_change() {
    let (eds, untouched) = (eds(), commissioned(&eds()));
    let both = |bus: &VirtualBus| {
        let live = condition(bus, &eds);
        play(bus, "000#8105");
        (live, condition(bus, &eds))
    };
    let (found, check) = (
        both(&untouched),
        Check::new(NODE, &eds)
            .with_writes()
            .only("storage.sync-counter"),
    );
    let sent = sent_by(&check, &commissioned(&eds));
    // Each command and write, and some of the reads.
    for lost in (0..sent.len()).filter(|&it| it % 9 == 0 || sent[it].data()[0] != 0x40) {
        let (bus, mut frames) = (commissioned(&eds), 0..);
        let mut tap = Tap(bus.port(), |_: &Frame| {
            if frames.next() == Some(lost) {
                LOSE
            } else {
                Ok(())
            }
        });
        let report = check.run(&mut tap).unwrap();
        assert!(report.left_changed.is_empty(), "frame {lost}: {report}");
        assert_eq!(both(&bus), found, "frame {lost}, {}", sent[lost]);
    }
}

#[test]
fn a_reboot_while_it_puts_back_leaves_no_change() {
    let eds = eds();
    let check = Check::new(NODE, &eds).with_writes().only("sdo.download");
    let found = condition(&commissioned(&eds), &eds);
    let total = sent_by(&check, &commissioned(&eds)).len();
    for moment in (total - 60..total).step_by(5) {
        let (bus, mut frames) = (commissioned(&eds), 0..);
        let mut tap = Tap(bus.port(), |_: &Frame| {
            if frames.next() == Some(moment) {
                play(&bus, "000#8105");
            }
            Ok(())
        });
        let report = check.run(&mut tap).unwrap();
        assert!(report.left_changed.is_empty(), "frame {moment}: {report}");
        assert_eq!(condition(&bus, &eds), found, "frame {moment}");
    }
}

/// The frames on the bus during these cases, of a node that was given `setup` before.
fn trace_of(entries: &str, setup: &str, cases: &[&str]) -> Vec<String> {
    let eds = eds_of(entries);
    let check = (cases.iter()).fold(Check::new(NODE, &eds), |check, it| check.only(it));
    let bus = bus_with(&eds, "");
    play(&bus, setup);
    bus.start_trace();
    sent_by(&check.with_writes().only("sdo.upload"), &bus);
    let trace = bus.take_trace();
    trace.iter().map(|it| it.1.to_string()).collect()
}

#[test]
fn a_changed_setting_is_not_sent_where_others_listen() {
    let entries = ENTRIES.replace("1A00:1 7 rw 0x20000010", "1A00:1 7 rw 0x20010010");
    let trace = trace_of(&entries, "", &["tpdo.event", "tpdo.acyclic"]);
    assert!(trace.iter().any(|it| it == "6DE#C900"));
    assert!(!trace.iter().any(|it| it == "185#C900"));
}

#[test]
fn a_reset_that_starts_sync_is_the_last() {
    let setup =
        "605#2306100010270000 605#2305100080000040 605#2310100173617665 605#2306100000000000";
    let trace = trace_of(ENTRIES, setup, &["nmt"]);
    let is_reset = |it: &&String| ["000#8105", "000#8205"].contains(&it.as_str());
    assert_eq!(trace.iter().filter(is_reset).count(), 1);
}

#[test]
fn a_producer_that_cannot_be_moved_gets_no_period() {
    let entries = ENTRIES.replace("1005 7 rw 0x80", "1005 7 ro 0x40000080");
    let trace = trace_of(&entries, "", &["sync"]);
    assert!(!trace.iter().any(|it| it.starts_with("605#230610")));
}

#[test]
fn defaults_that_others_would_notice_are_not_restored() {
    let producer = ENTRIES.replace("0x80, 1006 7 rw 0", "0x40000080, 1006 7 rw 10000");
    let module = ENTRIES.replace("0x12345678", "0x30191")
        + ", 6200:0 5 ro 1, 6200:1 5 rw 0 m, 6207:0 5 ro 1, 6207:1 5 rw 255";
    for (entries, write) in [
        (producer, "605#2305100080000000"),
        (module, "605#2F07620100000000"),
    ] {
        let setup = format!("{write} 605#2310100173617665");
        let trace = trace_of(&entries, &setup, &["storage", "defaults"]);
        assert!(trace.iter().any(|it| it.starts_with("605#231010")));
        assert!(
            !trace.iter().any(|it| it.starts_with("605#231110")),
            "{write}"
        );
    }
}

#[test]
fn no_lost_frame_leaves_another_node_id() {
    let eds = eds();
    let found = condition(&bus_with(&eds, ""), &eds);
    for case in ["lss.new-node-id", "lss.fastscan"] {
        let check = Check::new(NODE, &eds).with_writes().alone().only(case);
        let sent = sent_by(&check, &bus_with(&eds, ""));
        for lost in (0..sent.len()).filter(|&it| sent[it].cob_id().number() != 0x605) {
            let (bus, mut frames) = (bus_with(&eds, ""), 0..);
            let mut tap = Tap(bus.port(), |_: &Frame| {
                if frames.next() == Some(lost) {
                    LOSE
                } else {
                    Ok(())
                }
            });
            let report = check.run(&mut tap).unwrap();
            assert!(report.left_changed.is_empty(), "{}: {report}", sent[lost]);
            assert_eq!(condition(&bus, &eds), found, "{}", sent[lost]);
        }
    }
}

#[test]
fn a_twin_keeps_its_node_id() {
    let (eds, bus) = (eds(), bus_with(&eds(), ""));
    bus.attach(
        Simulation::new(NodeId::of::<9>())
            .of_eds(eds.clone())
            .unwrap(),
    );
    let check = Check::new(NODE, &eds)
        .with_writes()
        .only("lss.node-id")
        .only("sdo.upload");
    assert!(
        !sent_by(&check, &bus)
            .iter()
            .any(|it| it.to_string().starts_with("7E5#11"))
    );
}

#[test]
fn defaults_are_not_restored_where_nothing_can_be_saved_back() {
    let eds = eds();
    // The first save works, as it has another signature in the relay.
    let bus = bus_with(
        &eds,
        "605#2310100173 => <585#60; 605#2310100153 => 605#2310100173",
    );
    play(&bus, "605#2B0120002C010000 605#2310100153617665");
    let check = Check::new(NODE, &eds)
        .with_writes()
        .only("storage.restore")
        .only("defaults")
        .only("sdo.upload");
    assert!(
        !sent_by(&check, &bus)
            .iter()
            .filter_map(written)
            .any(|it| it.index() == 0x1011)
    );
}

#[test]
fn a_lost_bus_is_told_with_the_values_to_put_back() {
    let (eds, mut is_lost) = (eds(), false);
    let mut tap = Tap(commissioned(&eds).port(), |frame: &Frame| {
        is_lost |= frame.to_string().starts_with("605#231110");
        if is_lost {
            Err("the adapter is gone")
        } else {
            Ok(())
        }
    });
    let report = Check::new(NODE, &eds)
        .with_writes()
        .only("storage.restore")
        .run(&mut tap)
        .unwrap();
    assert_eq!(report.ended_early.as_deref(), Some("the adapter is gone"));
    for what in [
        "2001h:00 was 012Ch",
        "1017h:00 was saved as 00C8h",
        "100Ch:00 was saved as 0000h",
    ] {
        assert!(
            report.left_changed.iter().any(|it| it.to_string() == what),
            "{report}"
        );
    }
}

#[test]
fn outputs_commands_and_spared_objects_are_never_written() {
    for profile in Profiles::builtin().iter() {
        let Some(eds) = profile.eds() else { continue };
        let bus = VirtualBus::new();
        bus.attach(profile.simulate(Simulation::new(NODE)).unwrap());
        for address in sent_by(
            &Check::new(NODE, &eds).with_writes().without("identifiers"),
            &bus,
        )
        .iter()
        .filter_map(written)
        {
            assert_eq!(
                profile.role(address),
                Role::Setting,
                "{}, {address}",
                profile.name()
            );
            assert!(
                !matches!(address.index(), 0x1F50 | 0x1F51),
                "{}, {address}",
                profile.name()
            );
        }
    }
    let eds = eds();
    let check = Check::new(NODE, &eds)
        .with_writes()
        .spare("2001")
        .spare("1011")
        .spare("1017:00")
        .without("identifiers");
    let sent = sent_by(&check, &bus_with(&eds, ""));
    assert!(
        !sent
            .iter()
            .filter_map(written)
            .any(|it| [0x2001, 0x1011, 0x1017].contains(&it.index()))
    );
}

fn simulated(name: &str) -> (VirtualBus, Eds) {
    let (bus, profiles) = (VirtualBus::new(), Profiles::builtin());
    let profile = profiles.named(name).unwrap();
    bus.attach(profile.simulate(Simulation::new(NODE)).unwrap());
    (bus, profile.eds().unwrap())
}

#[test]
fn a_device_at_work_is_not_disturbed() {
    let (bus, eds) = simulated("cia402");
    Drive::identify(&mut Client::new(bus.port()), NODE)
        .unwrap()
        .enable()
        .unwrap();
    let error = Check::new(NODE, &eds)
        .with_writes()
        .run(&mut bus.port())
        .unwrap_err();
    assert_eq!(
        error.to_string(),
        "node 5: an axis is enabled; disable it first"
    );

    for (name, write, read, reply) in [
        (
            "cia401",
            "605#2F00620181000000",
            "605#4000620100000000",
            "585#4F00620181000000",
        ),
        (
            "cia401",
            "605#2F026201FF000000",
            "605#4002620100000000",
            "585#4F026201FF000000",
        ),
        (
            "pm3133",
            "605#2F10200103000000",
            "605#4000620100000000",
            "585#4F00620100000000",
        ),
        (
            "updatable",
            "605#2F511F0100000000",
            "605#40511F0100000000",
            "585#4F511F0100000000",
        ),
        (
            "fenacom",
            "605#2303600064000000",
            "605#4004600000000000",
            "585#4304600064000000",
        ),
    ] {
        let (bus, eds) = simulated(name);
        play(&bus, write);
        let report = Check::new(NODE, &eds)
            .with_writes()
            .without("identifiers")
            .run(&mut bus.port())
            .unwrap();
        assert!(report.is_success(), "{report}");
        assert!(matches!(
            verdict(&report, "nmt.reset-node"),
            Verdict::Skipped { .. }
        ));
        bus.expect(read, reply);
    }
}

#[test]
fn what_cannot_be_read_is_taken_for_set() {
    for (name, object, forbidden) in [("cia402", "4160", "605#2"), ("cia401", "006201", "000#81")] {
        let (bus, eds) = simulated(name);
        let mut tap = Tap(bus.port(), |frame: &Frame| {
            assert!(!frame.to_string().starts_with(forbidden), "{frame}");
            if frame.to_string().starts_with(&format!("605#40{object}")) {
                LOSE
            } else {
                Ok(())
            }
        });
        let report = Check::new(NODE, &eds)
            .with_writes()
            .only("nmt")
            .run(&mut tap)
            .unwrap();
        assert!(matches!(
            verdict(&report, "nmt.reset-node"),
            Verdict::Skipped { .. }
        ));
    }
}

#[test]
fn no_rpdo_is_sent_that_carried_an_output() {
    let (bus, eds) = simulated("cia401");
    let check = Check::new(NODE, &eds)
        .with_writes()
        .alone()
        .only("rpdo")
        .only("emcy");
    assert!(
        !sent_by(&check, &bus)
            .iter()
            .any(|it| [0x205, 0x305].contains(&it.cob_id().number()))
    );
}

#[test]
fn nothing_is_written_by_another_devices_eds() {
    let (bus, _) = simulated("pm3114");
    let report =
        Check::new(NODE, &eds())
            .with_writes()
            .run(&mut Tap(bus.port(), |frame: &Frame| {
                assert!(
                    written(frame).is_none() && frame.cob_id().number() == 0x605,
                    "{frame}"
                );
                Ok(())
            }));
    assert_eq!(
        verdict(&report.unwrap(), "dictionary.identity"),
        &Verdict::Failed
    );
}
