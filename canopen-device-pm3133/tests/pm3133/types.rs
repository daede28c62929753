//! DIP switches, ratios and serialisation.

use canopen_device_pm3133::{CtRatio, Model, PtRatio, SwitchError, Switches, Wiring};
use canopen_proto::{NodeId, lss::BitRate::*};

fn read(model: Model, text: &str) -> Result<Switches, SwitchError> {
    let positions: Vec<bool> = text
        .bytes()
        .filter(|&b| b != b' ')
        .map(|b| b == b'1')
        .collect();
    Switches::from_positions(model, &positions)
}

#[test]
fn switches_mean_what_the_manuals_list() {
    for (model, text, node, rate, wiring) in [
        (Model::Pm3133, "000000 00 00", 1, Kbit125, None),
        (
            Model::Pm3133,
            "100100 10 10",
            10,
            Kbit250,
            Some(Wiring::ThreeWireTwoCt),
        ),
        (
            Model::Pm3133,
            "000001 01 01",
            33,
            Kbit500,
            Some(Wiring::ThreeWireThreeCt),
        ),
        (
            Model::Pm3133,
            "111111 11 11",
            64,
            Kbit1000,
            Some(Wiring::FourWire),
        ),
        (Model::Pm3114, "0000000 00", 1, Kbit125, None),
        (Model::Pm3114, "1100000 10", 4, Kbit250, None),
        (Model::Pm3112, "1011111 01", 126, Kbit500, None),
        (Model::Pm3112, "0111111 11", 127, Kbit1000, None),
    ] {
        let found = read(model, text).unwrap();
        assert_eq!(
            (found.node_id().get(), found.bit_rate(), found.wiring()),
            (node, rate, wiring)
        );
    }
}

#[test]
fn every_position_converts_there_and_back() {
    for (model, count, valid) in [(Model::Pm3133, 10, 1024), (Model::Pm3114, 9, 508)] {
        let mut seen = 0;
        for bits in 0..1 << count {
            let positions: Vec<bool> = (0..count).map(|switch| bits >> switch & 1 == 1).collect();
            if let Ok(found) = Switches::from_positions(model, &positions) {
                let made = Switches::new(model, found.node_id(), found.bit_rate(), found.wiring());
                assert!(made.unwrap().positions().eq(positions));
                seen += 1;
            }
        }
        assert_eq!(seen, valid);
    }
}

#[test]
fn what_switches_cannot_say_is_an_error() {
    let (one, single) = (NodeId::MIN, Some(Wiring::SinglePhaseTwoWire));
    for (result, message) in [
        (
            read(Model::Pm3114, "1111111 00"),
            "a PM-3114 cannot be node 128",
        ),
        (
            read(Model::Pm3133, "0000000 00"),
            "9 positions were given for 10 switches",
        ),
        (
            Switches::new(Model::Pm3133, NodeId::of::<65>(), Kbit125, None),
            "a PM-3133 cannot be node 65",
        ),
        (
            Switches::new(Model::Pm3133, one, Kbit50, None),
            "the meters cannot run at this bit rate: 50 kbit/s",
        ),
        (
            Switches::new(Model::Pm3133, one, Kbit125, single),
            "the switches of a PM-3133 cannot choose the wiring SinglePhaseTwoWire",
        ),
        (
            Switches::new(Model::Pm3112, one, Kbit125, Some(Wiring::FourWire)),
            "the switches of a PM-3112 cannot choose the wiring FourWire",
        ),
    ] {
        assert_eq!(result.unwrap_err().to_string(), message);
    }
}

#[test]
fn ratios_are_checked_and_keep_their_raw_value() {
    for ratio in [0.0, 0.004, -1.0, 6553.6, f32::NAN, f32::INFINITY] {
        assert_eq!(PtRatio::new(ratio), None);
    }
    assert_eq!(
        (CtRatio::new(0), PtRatio::from_raw(Model::Pm3133, 0)),
        (None, None)
    );
    assert_eq!(PtRatio::new(655.36).unwrap().raw(Model::Pm3133), None);
    for model in [Model::Pm3133, Model::Pm3114] {
        for raw in 1..=u16::MAX {
            let ratio = PtRatio::from_raw(model, raw).unwrap();
            assert_eq!(
                (ratio.raw(model), PtRatio::new(ratio.get())),
                (Some(raw), Some(ratio))
            );
        }
    }
}

#[test]
fn the_model_decides_which_objects_are_commands() {
    let objects = [
        (0x320A, 1),
        (0x320A, 2),
        (0x320A, 3),
        (0x320C, 1),
        (0x320C, 2),
        (0x320C, 3),
    ];
    let commands = |model: Model| objects.map(|address| model.is_command(address.into()));
    assert_eq!(
        commands(Model::Pm3112),
        [true, true, false, false, false, false]
    );
    assert_eq!(
        commands(Model::Pm3133),
        [false, false, false, true, true, false]
    );
}

#[cfg(feature = "serde")]
#[test]
fn readings_serialise_as_a_list_and_are_checked_when_read() {
    use canopen_device_pm3133::{Channel, Quantity, Readings, WiringType};

    let mut readings = Readings::new(Model::Pm3114);
    readings
        .set(Quantity::Voltage.on(Channel::D), 230.5)
        .unwrap();
    let text = serde_json::to_string(&readings).unwrap();
    let value = r#"{"measurand":{"quantity":"Voltage","channel":"D"},"value":230.5}"#;
    assert_eq!(text, format!(r#"{{"model":"Pm3114","values":[{value}]}}"#));
    assert_eq!(serde_json::from_str::<Readings>(&text).unwrap(), readings);

    assert!(serde_json::from_str::<Readings>(&text.replace("3114", "3112")).is_err());
    assert!(
        serde_json::from_str::<Readings>(&text.replace(value, &[value; 43].join(","))).is_err()
    );
    assert!(serde_json::from_str::<CtRatio>("0").is_err());
    assert!(serde_json::from_str::<WiringType>("5").is_err());
}

#[test]
fn a_measurand_parses_from_its_name() {
    use canopen_device_pm3133::Measurand;

    for measurand in Model::ALL.iter().flat_map(|model| model.measurands()) {
        let name = measurand.name();
        for text in [
            name.into(),
            name.to_lowercase().replace(' ', "-"),
            name.to_uppercase().replace(' ', "_"),
        ] {
            assert_eq!(text.parse(), Ok(measurand));
        }
    }
    for text in ["", "voltage", "voltage-a ", "frequency-d", "voltage-thd-a"] {
        assert!(text.parse::<Measurand>().is_err(), "{text}");
    }
}

#[cfg(feature = "serde")]
#[test]
fn ratios_and_switches_are_checked_when_read() {
    use serde_json::{from_str, to_string};

    for model in [Model::Pm3133, Model::Pm3114] {
        for ratio in (1..=u16::MAX).map(|raw| PtRatio::from_raw(model, raw).unwrap()) {
            assert_eq!(
                from_str::<PtRatio>(&to_string(&ratio).unwrap()).unwrap(),
                ratio
            );
        }
    }
    assert_eq!(from_str::<PtRatio>("2.5").unwrap().to_string(), "2.5");
    assert_eq!(from_str::<CtRatio>("40").unwrap().to_string(), "40");
    for text in ["0", "-1", "6553.6"] {
        assert!(from_str::<PtRatio>(text).is_err());
    }

    let switches = Switches::from_positions(Model::Pm3133, &[true; 10]).unwrap();
    let text = to_string(&switches).unwrap();
    assert_eq!(from_str::<Switches>(&text).unwrap(), switches);
    assert!(from_str::<Switches>(&text.replace("64", "65")).is_err());
}
