//! For each case, a fault that it must find.

use canopen_network::check::{Case, Check, Verdict};

use super::{NODE, bus_with, eds, verdict};

const FAULTS: &str = "
sdo.upload                     585#430010 => 585#4F0010
sdo.upload                     585#430010 => 585# 585#
sdo.no-object                  585#80......00000206 => 585#80......11000906
sdo.no-sub-index               585#80......11000906 => 585#80......00000206
sdo.write-only                 585#80......01000106 => 585#43
sdo.segmented-upload           605#70 & 585#10 => 585#00
sdo.segmented-upload           585#4108100015 => 585#4108100016
sdo.upload-toggle              605#70 & 585#80 => 585#10
sdo.abandoned-upload           605#80 =>
sdo.channel                    585#43001201 => 585#4300120106
sdo.unknown-command            605#E0 =>
sdo.download                   605#2B0C10 => <585#60
sdo.read-only                  585#80......02000106 => 585#60
sdo.write-no-object            605#2FFEFF & 585#80 => 585#60
sdo.too-long                   585#80......12000706 => 585#60
sdo.too-short                  585#80......13000706 => 585#60
sdo.segmented-download         605#0BF4 => 605#0BF5
sdo.download-toggle            605#1B => 605#0B
sdo.abandoned-download         605#80 =>
block.upload                   585#C1 => 585#DD
block.upload                   605#A2 & 585#C1 => 585#C10000
block.size                     605#A4......80 => 605#A4......7F
block.sequence                 605#A280 => 605#A203
block.upload-retransmission    605#A201 => 605#A203
block.abandoned-upload         605#80 =>
block.download                 605#D5 => >605#80 <585#A1
block.lengths                  585#C1 => 585#DD
block.crc                      585#80......04000405 => 585#A1
block.download-retransmission  585#A202 => 585#A204
block.abandoned-download       605#80 =>
dictionary.mandatory           585#4F0110 => 585#80......00000206
dictionary.identity            585#43181002 => 585#43181002FF
dictionary.read                585#4B0020 => 585#43
dictionary.read                605#400220 =>
dictionary.constants           585#4F001800 => 585#4F00180002
dictionary.undeclared          585#800910 => 585#43
dictionary.write-back          605#2B0120 => <585#80......02000106
dictionary.write-back          605#2B012000C8 => 605#2B012000C7
dictionary.limits              585#80......31000906 => 585#60
dictionary.limits              585#80......32000906 => 585#80......31000906
pdo.exist                      585#4F001A00 => 585#80......00000206
pdo.types                      605#2F001802F5 => 605#2F001802FF
pdo.locked                     605#23001801DD06 & 585#80 => 585#60
tpdo.data                      185# => 185#FF
tpdo.data                      185# => 185#..$
tpdo.cyclic                    605#2F00180203 => 605#2F00180202
tpdo.acyclic                   605#2F00180200 => 605#2F00180201
tpdo.start-value               605#2F00180603 => 605#2F00180600
tpdo.event                     185#C900 => 185#C800
tpdo.timer                     605#2B001805 => 605#2B0018052800
tpdo.inhibit                   605#2B001803 => 605#2B0018030000
tpdo.rtr                       185#R =>
tpdo.no-rtr                    605#2300180185010040 => 605#2300180185010000
tpdo.off                       185#R => <185#0000
tpdo.states                    000#80 & 080# => <185#0000
tpdo.states                    000#02 & 185#R => <185#0000
rpdo.event                     205# =>
rpdo.sync                      605#2F00140201 => 605#2F001402FF
rpdo.off                       205# => !605#2B012000C9000000
rpdo.states                    000#02 & 205# => >000#0105 205# >000#0205
mapping.procedure              605#23001A01 => <585#80......00000106
mapping.effect                 185# => 185#FF
mapping.locked                 585#80001A0100000106 => 585#60
mapping.too-many               605#2F001A0005 & 585#80 => 585#60
mapping.too-long               585#80......42000406 => 585#60
mapping.unmappable             585#80......41000406 => 585#60
mapping.direction              585#80......41000406 => 585#60
mapping.dummies                605#2300160120000700 => 605#2300160110000600
emcy.frame                     085#1082 => 085#......$
emcy.frame                     085# =>
emcy.register                  585#4F0110 => 585#4F01100000
emcy.history                   585#43031001 => 585#430310010010
emcy.identifier                6DD# => 085#
sync.identifier                080# => 6DD#
sync.period                    605#23061000 => 605#23061000409C0000
sync.stopped                   000#02 & 705#04 => 705# <080#$
sync.counter                   080#03 => 080#04
sync.counter-range             605#2F191000F1 => 605#2F19100002
sync.counter-locked            585#801910002200 => 585#60
heartbeat.running              705#7F => 705#7F00
heartbeat.period               605#2B171000 => 605#2B1710002800
heartbeat.period               705#7F =>
heartbeat.off                  605#2B1710000000 => 605#2B1710004600
heartbeat.duplicate            585#80161002 => 585#60
heartbeat.late                 605#23161001 => 605#23161001FFFF
heartbeat.late                 605#23161001 => 605#231610011400
heartbeat.wins                 705#R => <705#85
guarding.toggle                705#FF => 705#7F
guarding.life-time             605#2F0D100002 => 605#2F0D100020
identifiers.in-use             585#43141000 => 585#431410000106
identifiers.sync               605#23051000E106 & 585#80 => 585#60
identifiers.time               605#231210007F000000 & 585#80 => 585#60
identifiers.emcy               605#231410004207 & 585#80 => 585#60
identifiers.pdo                605#230018010306 & 585#80 => 585#60
nmt.transitions                000#02 =>
nmt.broadcast                  000#..00 =>
nmt.other-node                 000#017D => 000#0105
nmt.services                   000#02 & 605#40 => <585#43
nmt.boot-up                    705#00 => 705#0000
nmt.boot-up                    705#00 =>
nmt.boot-up                    705#00 => 705# >000#0105
nmt.reset-communication        000#82 => 000#81
nmt.reset-node                 000#81 => 000#82
lss.selective                  7E5#43 => 7E5#4304000000
lss.global                     7E5#0401 =>
lss.inquire                    7E4#5B => 7E4#5BFF
lss.identify                   7E5#4B => <7E4#4F
lss.node-id                    7E4#1101 => 7E4#1100
lss.bit-timing                 7E4#1301 => 7E4#1300
lss.new-node-id                7E5#117D => 7E5#1105
lss.fastscan                   7E5#51........1F => <7E4#4F
storage.signature              585#801010 => 585#60
storage.save                   605#231010 => <585#60
storage.sync-counter           605#2310100173 => !605#2F19100000000000 605#
storage.configuration          585#43201001 => 585#43201001983A0000
storage.restore                605#231110 => <585#60
defaults.values                585#4B0120 => 585#4B012000C900
defaults.channels              585#43011201 => 585#4301120150060000
throughout.length              585#4F => 585#..........$
throughout.reserved            585#60 => 585#60......01
throughout.one-reply           585#60 => 585# 585#
throughout.no-reboot           605#400020 => 605# <705#00$
sdo.segmented-upload           585#4108100015000000 => 585#4108100000000015
sdo.download-size              605#200C10 => <585#80......01000405
sdo.write-no-sub-index         605#2B0C10FD => 605#2B0C1000 !605#400C1000 <585#60
sdo.further-channel            6DF# =>
block.no-object                605#A4FEFF =>
block.read-only                605#C60010 => <585#80......00000206
dictionary.change              605#2B0120 => <585#60......00000000
tpdo.other-types               605#2F001802FD => 605#2F00180201
tpdo.identifier                6DD# => 185#
tpdo.timer                     605#2B0018052C01 => 605#2B0018052C00
rpdo.identifier                6DD# =>
rpdo.short                     205#C9 => 205#C900
emcy.frame                     085#1082 => 085# 085#
emcy.history                   605#40031001 => <585#4303100110820000
emcy.stopped                   000#02 & 77D# => 77D# <085#3081110000000000
emcy.behaviour                 605#2F29100102 => 605#2F29100100
guarding.toggle                705#85 => 705#FF";

#[test]
fn each_case_finds_its_fault() {
    let (eds, mut missed) = (eds(), Vec::new());
    let faults: Vec<_> = FAULTS
        .lines()
        .filter_map(|line| line.split_once(' '))
        .collect();
    for &(case, rule) in &faults {
        let mut check = Check::new(NODE, &eds).with_writes().alone().only(case);
        if case.starts_with("throughout") {
            check = check.only("sdo.download");
        }
        let report = match check.run(&mut bus_with(&eds, rule).port()) {
            // It refuses to write to a node that answers twice.
            Err(_) => Check::new(NODE, &eds)
                .only(case)
                .run(&mut bus_with(&eds, rule).port()),
            report => report,
        };
        let report = report.unwrap();
        if *verdict(&report, case) != Verdict::Failed || report.is_success() {
            missed.push(format!("{rule}\n{report}"));
        }
    }
    assert!(missed.is_empty(), "{}", missed.join("\n"));
    for case in Case::all() {
        assert!(
            faults.iter().any(|it| it.0 == case.name()),
            "{}",
            case.name()
        );
    }
}
