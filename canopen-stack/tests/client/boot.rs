use std::time::Duration;

use canopen_proto::{NodeId, lss::IdentityField, nmt::Command};
use canopen_stack::{
    client::{BootStatus, Client, ExpectedNode, Network, NetworkEvent, Setting},
    manager::{IdentityFilter, Supervision},
};

use crate::{bus::*, nodes::*, settings::setting};

const SETTINGS: [Setting<'_>; 2] = [setting(0x1017, 0, &[100, 0]), setting(0x2001, 0, &[25])];

/// The events until 1.5 s pass without one, PDOs aside.
fn run(client: &mut Client<Bus>, network: &mut Network<'_>) -> Vec<String> {
    let events = std::iter::from_fn(|| client.run_network(network, ms(1500)).unwrap());
    events
        .map(|event| event.to_string())
        .filter(|text| !text.contains("TPDO"))
        .collect()
}

#[test]
fn a_node_is_configured_and_started_again_after_a_reboot_or_a_loss() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let identity = IdentityFilter::ANY
        .with(IdentityField::Vendor, 0x1234)
        .with(IdentityField::Revision, 0x0001_0001);
    let nodes = [ExpectedNode::new(NODE)
        .with_device_type(0x191)
        .with_identity(identity)
        .with_settings(&SETTINGS)
        .with_supervision(Supervision::Heartbeat { timeout: ms(250) })];
    let mut network = Network::new(&nodes);
    let mut boots = |client: &mut Client<Bus>| {
        let events = run(client, &mut network);
        events
            .iter()
            .map(|text| &text[8..])
            .filter(|text| !text.contains("operational"))
            .collect::<Vec<_>>()
            .join(", ")
    };
    assert_eq!(boots(&mut client), "rebooted, configured, started");
    client.transport_mut().inject("000#8105");
    assert_eq!(boots(&mut client), "rebooted, configured, started");
    assert_eq!(client.read(NODE, Thermostat::SETPOINT), Ok(25));

    let unplugged = client.transport_mut().nodes.pop().unwrap();
    assert_eq!(boots(&mut client), "lost");
    client.transport_mut().nodes.push(unplugged);
    assert_eq!(boots(&mut client), "configured, started");
    assert_eq!(
        client.manager().state(NODE),
        Some(canopen_proto::nmt::State::Operational)
    );
}

#[test]
fn nothing_starts_before_a_mandatory_node_is_there() {
    let mut client = with_nodes(vec![thermostat(5), thermostat(6)]);
    let late = client.transport_mut().nodes.pop().unwrap();
    let nodes = [
        ExpectedNode::new(NODE),
        ExpectedNode::new(NodeId::of::<6>()).mandatory(),
    ];
    let mut network = Network::new(&nodes).with_reset(false);
    assert_eq!(
        run(&mut client, &mut network),
        [
            "boot-up failed: node 6, 1000h:00: no reply in time",
            "node 5: configured"
        ]
    );
    // Its boot-up message is long gone, so only asking finds it.
    client.transport_mut().nodes.push(late);
    assert_eq!(
        run(&mut client, &mut network),
        ["node 6: configured", "node 5: started", "node 6: started"]
    );
    assert_eq!(network.started().len(), 2);
}

#[test]
fn another_device_or_a_refused_setting_is_not_started() {
    let mut client = with_nodes(vec![thermostat(5), thermostat(6), thermostat(7)]);
    let too_warm = [setting(0x2001, 0, &[31])];
    let nodes = [
        ExpectedNode::new(NODE)
            .with_device_type(0x196)
            .with_settings(&SETTINGS),
        ExpectedNode::new(NodeId::of::<6>()).with_settings(&too_warm),
        ExpectedNode::new(NodeId::of::<7>())
            .with_identity(IdentityFilter::ANY.with(IdentityField::Revision, 0x0001_0003)),
    ];
    assert_eq!(
        run(&mut client, &mut Network::new(&nodes).with_reset(false)),
        [
            "boot-up failed: node 5, 1000h:00: expected 00000196h, found 00000191h",
            "boot-up failed: node 6, 2001h:00: value too high (abort 06090031h)",
            "boot-up failed: node 7, 1018h:03: expected 00010003h, found 00010002h",
        ]
    );
    assert_eq!(client.read(NODE, Thermostat::SETPOINT), Ok(21));
}

#[test]
fn a_silent_node_is_asked_for_at_the_retry_period() {
    for (period, expected) in [(ms(200), 200), (ms(0), 10)] {
        let mut client = with_nodes(vec![]);
        let nodes = [ExpectedNode::new(NODE)];
        run(
            &mut client,
            &mut Network::new(&nodes).with_reset(false).with_retry(period),
        );
        let asked = client.transport_mut().times_of("605#4000100000000000");
        let &[.., first, second, third] = &asked[..] else {
            panic!("{asked:?}")
        };
        assert_eq!((second - first, third - second), (expected, expected));
    }
}

#[test]
fn the_longest_timeout_and_retry_period_do_not_overflow() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let nodes = [ExpectedNode::new(NODE)];
    let mut network = Network::new(&nodes)
        .with_reset(false)
        .with_retry(Duration::MAX);
    let event = client.run_network(&mut network, Duration::MAX).unwrap();
    assert_eq!(event.unwrap().to_string(), "node 5: configured");
}

#[test]
fn what_a_node_does_not_tell_has_its_boot_status() {
    let (node, heartbeat) = (
        ExpectedNode::new(NODE),
        Supervision::Heartbeat { timeout: ms(250) },
    );
    for (expected, letter) in [
        (ExpectedNode::new(NodeId::of::<6>()), 'B'),
        (node.keep_alive().with_supervision(heartbeat), 'E'),
        (node.with_software(1), 'G'),
    ] {
        let (mut client, nodes) = (with_nodes(vec![thermostat(5)]), [expected]);
        // Its boot-up message is gone before the network is searched.
        while client.next_event(ms(10)).unwrap().is_some() {}
        let mut network = Network::new(&nodes);
        let mut events = std::iter::from_fn(|| client.run_network(&mut network, ms(1500)).unwrap());
        let status = events.find_map(|event| match event {
            NetworkEvent::Failed { error, .. } => Some(BootStatus::of(&error).letter()),
            _ => None,
        });
        assert_eq!(status, Some(letter));
    }
}

#[test]
fn a_timeout_of_one_period_is_stretched_and_no_start_is_sent_if_none_is_wanted() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let nodes = [ExpectedNode::new(NODE)
        .with_settings(&SETTINGS)
        .with_supervision(Supervision::Heartbeat { timeout: ms(100) })
        .awaiting_heartbeat()];
    let mut network = Network::new(&nodes).with_start(false);
    assert!(run(&mut client, &mut network).contains(&"node 5: configured".into()));
    assert_eq!(client.transport_mut().times_of("000#0105"), []);
    client.transport_mut().nodes.clear();
    let unplugged = client.transport_mut().millis();
    let event = client.run_network(&mut network, ms(1500)).unwrap();
    assert_eq!(event.unwrap().to_string(), "node 5: lost");
    assert!((150..=250).contains(&(client.transport_mut().millis() - unplugged)));
}

#[test]
fn a_lost_mandatory_node_has_all_reset_and_holds_them_back() {
    let mut client = with_nodes(vec![thermostat(6), thermostat(5)]);
    let nodes = [
        ExpectedNode::new(NODE)
            .with_settings(&SETTINGS)
            .with_supervision(Supervision::Heartbeat { timeout: ms(250) })
            .mandatory(),
        ExpectedNode::new(NodeId::of::<6>()),
    ];
    let mut network = Network::new(&nodes).on_mandatory_loss(Command::ResetNode);
    run(&mut client, &mut network);
    let unplugged = client.transport_mut().nodes.pop().unwrap();
    assert!(run(&mut client, &mut network).contains(&"node 6: configured".into()));
    assert_eq!(client.transport_mut().times_of("000#8106").len(), 1);
    assert!(network.started().is_empty());
    client.transport_mut().nodes.push(unplugged);
    run(&mut client, &mut network);
    assert_eq!(network.started().len(), 2);
}
