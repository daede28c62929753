//! The device check: that each case can pass, that each can fail, and that it does no harm.

mod faults;
mod harm;
mod noise;
mod relay;

use canopen_network::{
    NodeId,
    check::{Case, Check, Report, Verdict},
    eds::Eds,
    io::virtual_bus::VirtualBus,
    profile::{Profiles, Simulation},
};

use relay::Relay;

const NODE: NodeId = NodeId::of::<5>();

/// Address, data type, access, default, and `m` if it is mappable.
const ENTRIES: &str = "1000 7 ro 0x12345678, 1001 5 ro 0, 1003:0 5 rw 0, 1003:1 7 ro 0, 1003:2 7 ro 0,
    1005 7 rw 0x80, 1006 7 rw 0, 1007 7 rw 0, 1008 9 const Three_whole_segments., 100C 6 rw 0, 100D 5 rw 0,
    1010:0 5 ro 4, 1010:1 7 rw 1, 1010:2 7 rw 1, 1010:3 7 rw 1, 1010:4 7 rw 1,
    1011:0 5 ro 4, 1011:1 7 rw 1, 1011:2 7 rw 1, 1011:3 7 rw 1, 1011:4 7 rw 1,
    1012 7 rw 0x100, 1014 7 rw $NODEID+0x80, 1015 6 rw 0, 1016:0 5 ro 2, 1016:1 7 rw 0, 1016:2 7 rw 0,
    1017 6 rw 1000, 1018:0 5 ro 4, 1018:1 7 ro 1, 1018:2 7 ro 2, 1018:3 7 ro 3, 1018:4 7 ro 4, 1019 5 rw 0,
    1020:0 5 ro 2, 1020:1 7 rw 0, 1020:2 7 rw 0, 1029:0 5 ro 1, 1029:1 5 rw 0,
    1200:0 5 ro 2, 1200:1 7 ro $NODEID+0x600, 1200:2 7 ro $NODEID+0x580,
    1201:0 5 ro 2, 1201:1 7 rw 0x80000000, 1201:2 7 rw 0x80000000,
    1400:0 5 ro 2, 1400:1 7 rw $NODEID+0x200, 1400:2 5 rw 255,
    1600:0 5 rw 1, 1600:1 7 rw 0x20010010, 1600:2 7 rw 0, 1600:3 7 rw 0, 1600:4 7 rw 0,
    1800:0 5 ro 6, 1800:1 7 rw $NODEID+0x180, 1800:2 5 rw 254, 1800:3 6 rw 0, 1800:5 6 rw 0, 1800:6 5 rw 0,
    1A00:0 5 rw 1, 1A00:1 7 rw 0x20000010, 1A00:2 7 rw 0, 1A00:3 7 rw 0, 1A00:4 7 rw 0,
    2000 3 ro 215 m, 2001 3 rw 200 m, 2002 7 ro 0x11223344 m, 2003 9 rw none, 2004 7 wo 0 m, 2005 27 rw 9";

/// A device with the objects for every case.
fn eds() -> Eds {
    eds_of(ENTRIES)
}

fn eds_of(entries: &str) -> Eds {
    let mut text =
        "[DeviceInfo]\nLSS_Supported=1\n[DummyUsage]\nDummy0005=1\nDummy0007=1\n".to_owned();
    for entry in entries.split(',') {
        let words: Vec<_> = entry.split_whitespace().collect();
        if let Some(index) = words[0].strip_suffix(":0") {
            text += &format!("[{index}]\nParameterName=Object {index}\nObjectType=9\n");
        }
        let (section, mappable) = (words[0].replace(':', "sub"), words.len() - 4);
        text += &format!(
            "[{section}]\nParameterName=Entry {section}\nDataType={}\nAccessType={}\nDefaultValue={}\nPDOMapping={mappable}\n",
            words[1], words[2], words[3]
        );
        if section == "2001" {
            text += "LowLimit=-100\nHighLimit=500\n";
        }
    }
    Eds::parse(text).unwrap()
}

/// The device of `eds` behind a relay with these rules.
fn bus_with(eds: &Eds, rules: &str) -> VirtualBus {
    let bus = VirtualBus::new();
    bus.attach(Relay::new(
        Simulation::new(NODE).of_eds(eds.clone()).unwrap(),
        rules,
    ));
    bus
}

fn verdict<'a>(report: &'a Report, case: &str) -> &'a Verdict {
    &(report.outcomes.iter().find(|it| it.case.name() == case))
        .unwrap()
        .verdict
}

fn failures(report: &Report) -> Vec<&str> {
    let failed = report
        .outcomes
        .iter()
        .filter(|it| it.verdict == Verdict::Failed);
    failed.map(|it| it.case.name()).collect()
}

#[test]
fn our_node_passes_every_case() {
    let eds = eds();
    let report = Check::new(NODE, &eds)
        .with_writes()
        .alone()
        .run(&mut bus_with(&eds, "").port())
        .unwrap();
    assert!(report.is_success(), "{report}");
    let passed = report
        .outcomes
        .iter()
        .filter(|it| it.verdict == Verdict::Passed);
    assert_eq!(passed.count(), Case::all().count(), "{report}");
}

#[test]
fn every_emulation_passes() {
    for profile in Profiles::builtin().iter() {
        let Some(eds) = profile.eds() else { continue };
        let (bus, node) = (VirtualBus::new(), NodeId::MIN);
        bus.attach(profile.simulate(Simulation::new(node)).unwrap());
        let report = Check::new(node, &eds)
            .with_writes()
            .alone()
            .run(&mut bus.port())
            .unwrap();
        assert!(report.is_success(), "{}: {report}", profile.name());
    }
}

#[test]
fn a_failure_has_the_rule_what_was_expected_and_the_frames() {
    let eds = eds();
    let bus = bus_with(&eds, "585#80042000 => 585#4304200000000000");
    let report = Check::new(NODE, &eds)
        .only("SDO.write-only")
        .run(&mut bus.port())
        .unwrap();
    let text = "fail  sdo.write-only: A read of a write-only entry is aborted with 06010001h.
      2004h:00: expected abort 06010001h or 06010000h, found no abort
        0.000 > 605#4004200000000000
        0.000 < 585#4304200000000000
node 5: 0 passed, 1 failed, 0 known, 0 skipped";
    assert_eq!(report.to_string(), text);
    let junit = report.to_junit();
    assert!(
        junit.contains(r#"tests="1" failures="1" errors="0" skipped="0""#),
        "{junit}"
    );
    assert!(
        junit.contains("0.000 &#60; 585#4304200000000000</failure>"),
        "{junit}"
    );
}

#[test]
fn a_known_deviation_covers_only_its_objects() {
    let eds = eds();
    let bus = bus_with(&eds, "585#4B0020 => 585#43; 585#4B0120 => 585#43");
    let run = |known: &[&str]| {
        let check = known
            .iter()
            .fold(Check::new(NODE, &eds), |check, it| check.known(it));
        check.only("dictionary").run(&mut bus.port()).unwrap()
    };
    assert_eq!(
        failures(&run(&["dictionary.read@2000", "sdo"])),
        ["dictionary.read"]
    );
    for known in [
        &["dictionary.read@2000", "dictionary.read@2001:00"][..],
        &["dictionary"],
    ] {
        let report = run(known);
        assert_eq!(verdict(&report, "dictionary.read"), &Verdict::Known);
        assert!(report.is_success(), "{report}");
    }
}

#[test]
fn a_wrong_name_sends_nothing_and_trying_nothing_is_no_success() {
    let (eds, bus) = (eds(), VirtualBus::new());
    let check = Check::new(NODE, &eds);
    for (check, cause) in [
        (
            check.clone().only("sdo.typo"),
            "no case or group is named \"sdo.typo\"",
        ),
        (check.clone().known("sdo@x"), "\"x\""),
        (check.clone().spare("2100"), "the EDS has no object 2100"),
    ] {
        assert!(
            check
                .run(&mut bus.port())
                .unwrap_err()
                .to_string()
                .contains(cause)
        );
    }
    assert_eq!(bus.frame_count(), 0);
    assert_eq!(
        check.run(&mut bus.port()).unwrap_err().to_string(),
        "node 5: no reply to an SDO"
    );
    let report = check
        .only("nmt")
        .run(&mut bus_with(&eds, "").port())
        .unwrap();
    assert!(!report.is_success() && report.to_junit().contains("errors=\"1\""));
}

#[test]
fn other_answers_that_the_standard_allows_pass() {
    let eds = eds();
    for rules in [
        "585#80......00000206 => 585#80......00000008; 585#80......12000706 => 585#80......10000706",
        "585#80......02000106 => 585#80......00000106; 585#80......31000906 => 585#80......30000906",
        // An error of its own, when it is started.
        "000#0105 => 000# <085#2032050000000000",
        // No size, no CRC, and no block transfer.
        "585#43 => 585#42; 585#4B => 585#42; 585#4F => 585#42; 585#41 => 585#40......00000000",
        "605#A4 => 605#A0; 585#C6 => 585#C2; 605#C6 => 605#C2; 585#A4 => 585#A0",
        "605#A. => <585#80......01000405; 605#C. => <585#80......01000405",
    ] {
        let check = Check::new(NODE, &eds)
            .with_writes()
            .only("sdo")
            .only("block")
            .only("dictionary")
            .only("heartbeat")
            .only("emcy.frame");
        let report = check.run(&mut bus_with(&eds, rules).port()).unwrap();
        assert!(report.is_success(), "{rules}: {report}");
    }
}

/// Runs the cases with writes, and expects a success.
fn assert_passes(eds: &Eds, rules: &str, cases: &[&str]) {
    let check = (cases.iter()).fold(Check::new(NODE, eds), |check, it| check.only(it));
    let mut port = bus_with(eds, rules).port();
    let report = check.with_writes().alone().run(&mut port).unwrap();
    assert!(report.is_success(), "{report}");
}

#[test]
fn events_are_not_taken_for_replies_to_sync_or_requests() {
    for millis in 26..50 {
        let eds = eds_of(&ENTRIES.replace("1017 6 rw 1000", &format!("1017 6 rw {millis}")));
        // An event comes with each heartbeat.
        let rules = "705#05 => 705# <185#0000";
        assert_passes(&eds, rules, &["tpdo.no-rtr", "tpdo.other-types"]);
    }
}

#[test]
fn a_node_without_a_heartbeat_consumer_may_have_any_guard_time() {
    let entries = ENTRIES
        .replace("1016:0 5 ro 2, 1016:1 7 rw 0, 1016:2 7 rw 0,", "")
        .replace("100C 6 rw 0", "100C 6 rw 50");
    assert_passes(&eds_of(&entries), "", &["emcy.behaviour"]);
}
