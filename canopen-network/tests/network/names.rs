//! Objects by name, as typed and dynamic values.

use canopen_network::{
    Error, NetworkOptions, NodePlan, PdoMap, Value, block_on, od::standard, proto::Address,
};

use crate::rig::*;

#[test]
fn an_object_is_read_and_written_as_any_type_that_holds_it() {
    run(NetworkOptions::new(), &[5], async |rig, devices| {
        let node = rig.network.node(DRIVE, &*EDS);
        assert_eq!(node.read::<u16>("statusword").await.unwrap(), 0x250);
        assert_eq!(
            node.read::<f64>("position_actual_value").await.unwrap(),
            -7.0
        );
        assert_eq!(
            node.read::<Value>("6064:00").await.unwrap(),
            Value::Signed(-7)
        );
        assert_eq!(
            node.read::<Value>("Device name").await.unwrap(),
            Value::Text("Sample drive".into())
        );
        assert_eq!(node.read::<Vec<u8>>("Statusword").await.unwrap(), [0x50, 2]);
        assert_eq!(node.read(standard::VENDOR_ID).await.unwrap(), 0x1234);
        let bare = rig.network.node_at(DRIVE);
        assert_eq!(
            bare.read::<Value>(Address::new(0x1018, 2)).await.unwrap(),
            Value::Unsigned(2)
        );
        assert_eq!(
            bare.read::<Value>(Address::new(0x6041, 0)).await.unwrap(),
            Value::Bytes(vec![0x50, 2])
        );

        node.write("Controlword", 15).await.unwrap();
        node.write("Target position", Value::Unsigned(9))
            .await
            .unwrap();
        node.write("Gain", 3).await.unwrap();
        assert_eq!(
            [0x6040, 0x607A, 0x2000].map(|index| get(&devices[0], index)),
            [15, 9, 3f32.to_bits().into()]
        );
    });
}

#[test]
fn a_value_that_does_not_fit_is_an_error_and_is_not_sent() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let node = rig.network.node(DRIVE, &*EDS);
        let frames = rig.bus.frame_count();
        let refusals = [
            (
                node.write("Controlword", 70_000).await,
                "6040h:00: the value is out of range for UNSIGNED16",
            ),
            (
                node.write("Controlword", 1.5).await,
                "6040h:00: the value is no UNSIGNED16",
            ),
            (
                node.write("Controlword", "on".to_owned()).await,
                "6040h:00: the value is no UNSIGNED16",
            ),
            (
                node.write("Gain", 16_777_217).await,
                "2000h:00: the value is out of range for REAL32",
            ),
            (
                node.subscribe::<u8>("Statusword").await.map(drop),
                "6041h:00: the value is out of range for UNSIGNED8",
            ),
        ];
        for (result, cause) in refusals {
            assert_eq!(result.unwrap_err().to_string(), format!("node 5, {cause}"));
        }
        assert_eq!(rig.bus.frame_count(), frames);
        assert!(node.read::<u32>("Position actual value").await.is_err());
    });
}

#[test]
fn a_wrong_name_suggests_near_ones() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let node = rig.network.node(DRIVE, &*EDS);
        for (name, rest) in [
            ("Statsuword", r#"; did you mean "Statusword"?"#),
            (
                "position",
                r#"; did you mean "Target position" or "Position actual value"?"#,
            ),
            ("Feed", ""),
        ] {
            let error = node.read::<Value>(name).await.unwrap_err();
            assert_eq!(
                error.to_string(),
                format!("node 5: no object is named {name:?}{rest}")
            );
        }
        let ambiguous = node.read::<Value>("COB-ID").await.unwrap_err();
        assert!(
            ambiguous
                .to_string()
                .ends_with("names several entries: 1400h:01, 1800h:01")
        );
    });
}

#[test]
fn a_mistake_in_a_plan_keeps_the_bus_closed() {
    let plan = || NodePlan::described(DRIVE, &EDS);
    for (plans, cause) in [
        (
            vec![plan().with_setting("Gian", 1)],
            r#"no object is named "Gian"; did you mean "Gain"?"#,
        ),
        (
            vec![plan().with_setting("Controlword", -1)],
            "6040h:00: the value is out of range for UNSIGNED16",
        ),
        (
            vec![plan().with_pdo(PdoMap::tpdo(5, ["Statusword"]))],
            "TPDO 5: it needs a COB-ID",
        ),
        (
            vec![plan().with_pdo(PdoMap::tpdo(1, ["Gain"; 3]))],
            "TPDO 1: the mapping has more than 64 bits",
        ),
        (
            vec![plan().with_pdo(PdoMap::rpdo(1, ["Log"]))],
            "RPDO 1: 2001h:00 has no known, fixed width",
        ),
        (
            vec![plan().with_heartbeat(ms(70_000))],
            "a heartbeat's period is 1 to 65,535 ms",
        ),
        (vec![plan(), plan()], "it is planned twice"),
    ] {
        let options = plans
            .into_iter()
            .fold(NetworkOptions::new(), NetworkOptions::with_node);
        let error = block_on(options.open_with(|| panic!("the bus was opened"))).unwrap_err();
        assert!(matches!(error, Error::Invalid { .. }), "{error}");
        assert_eq!(error.to_string(), format!("node 5: {cause}"));
    }
}
