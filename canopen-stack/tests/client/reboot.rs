//! Nodes that come, go and reboot while a network is booted.

use canopen_proto::NodeId;
use canopen_stack::{
    Instant,
    client::{Client, ExpectedNode, Network, NetworkEvent, Setting},
    manager::{Manager, NodeSet},
};

use crate::{bus::*, nodes::*, settings::setting};

const SETTINGS: [Setting<'_>; 1] = [setting(0x2001, 0, &[25])];

fn expect(ids: std::ops::RangeInclusive<u8>) -> Vec<ExpectedNode<'static>> {
    ids.map(|id| ExpectedNode::new(NodeId::new(id).unwrap()).with_settings(&SETTINGS))
        .collect()
}

fn run_until(client: &mut Client<Bus>, network: &mut Network<'_>, wanted: NetworkEvent) {
    while client
        .run_network(network, ms(3000))
        .unwrap()
        .expect("the event should come")
        != wanted
    {}
}

#[test]
fn a_reply_that_arrives_while_others_are_asked_counts() {
    let mut client = with_nodes(vec![thermostat(2)]);
    let returning = client.transport_mut().nodes.pop().unwrap();
    client.transport_mut().queue = Some(10);
    let nodes = expect(2..=13);
    let mut network = Network::new(&nodes);
    while client
        .run_network(&mut network, ms(1200))
        .unwrap()
        .is_some()
    {}
    client.transport_mut().nodes.push(returning);
    let since = client.now();
    run_until(
        &mut client,
        &mut network,
        NetworkEvent::Started(NodeId::of::<2>()),
    );
    assert!(client.now() - since < ms(1100));
}

#[test]
fn a_boot_up_that_arrives_while_others_are_reset_counts() {
    let mut client = with_nodes((1..=30).map(thermostat).collect());
    client.transport_mut().queue = Some(10);
    let nodes = expect(1..=30);
    run_until(
        &mut client,
        &mut Network::new(&nodes),
        NetworkEvent::Started(NodeId::of::<30>()),
    );
    // A frame a millisecond: a reset, Pre-operational, a setting and a start for each.
    assert!(client.transport().millis() <= 4 * 30);
}

#[test]
fn a_node_that_is_power_cycled_after_its_configuration_is_configured_again() {
    for takes_events_itself in [false, true] {
        let mut client = with_nodes(vec![thermostat(5)]);
        let nodes = expect(5..=5);
        let mut network = Network::new(&nodes);
        run_until(&mut client, &mut network, NetworkEvent::Configured(NODE));
        let mut fresh = thermostat(5);
        let boot_up = fresh.poll_transmit(Instant::ZERO).unwrap().to_string();
        client.transport_mut().nodes = vec![fresh];
        client.transport_mut().at(0, &boot_up);
        while takes_events_itself && client.next_event(ms(1)).unwrap().is_some() {}
        run_until(&mut client, &mut network, NetworkEvent::Started(NODE));
        assert_eq!(client.read(NODE, Thermostat::SETPOINT), Ok(25));
        assert_eq!(client.transport().times_of("000#0105").len(), 1);
    }
}

#[test]
fn a_stopped_node_is_booted_without_a_reset() {
    for is_late in [false, true] {
        let mut client = with_nodes(vec![thermostat(5)]);
        client.transport_mut().inject("000#0205");
        client.sleep(ms(1)).unwrap();
        let nodes = expect(5..=5);
        let mut network = Network::new(&nodes).with_reset(false);
        if is_late {
            let stopped = client.transport_mut().nodes.pop().unwrap();
            while client.run_network(&mut network, ms(100)).unwrap().is_some() {}
            client.transport_mut().nodes.push(stopped);
        }
        run_until(&mut client, &mut network, NetworkEvent::Started(NODE));
        assert_eq!(network.started(), NodeSet::from_iter([NODE]));
    }
}

#[test]
fn predefined_identifiers_take_no_room() {
    let bus = with_nodes((5..=7).map(thermostat).collect()).into_transport();
    let mut client = Client::with_manager(bus, Manager::<2, 8, 0, 0>::new());
    for id in 5..=7 {
        let (emcy, tpdo) = ([0x80 + id, 0, 0, 0], [0x80 + id, 1, 0, 0]);
        let at = canopen_proto::Address::new;
        let settings = [
            Setting::new(at(0x1014, 0), &emcy),
            Setting::new(at(0x1800, 1), &tpdo),
        ];
        assert_eq!(
            client.apply(NodeId::new(id).unwrap(), &settings, |_, _| {}),
            Ok(0)
        );
    }
}
