//! States, resets and error behaviour.

use canopen_od::ObjectDictionary;
use canopen_proto::{
    NodeId,
    nmt::{Command, State},
};
use canopen_stack::{
    device::{Device, Node, Options},
    memory,
};

use crate::{
    bench::{Bench, NODE, boot},
    rig::{Rig, variant},
};

variant!(SelfStarting, Options::new().with_self_start());

#[test]
fn each_command_leads_from_each_state_to_its_own() {
    let commands = [
        ("01", "", State::Operational),
        ("02", "", State::Stopped),
        ("80", "", State::PreOperational),
        ("81", "705#00", State::PreOperational),
        ("82", "705#00", State::PreOperational),
    ];
    let mut bus = boot::<Rig>();
    for (first, boot_up, _) in commands {
        for (second, frames, state) in commands {
            for target in ["05", "00"] {
                bus.expect(&format!("000#{first}05"), boot_up);
                bus.expect(&format!("000#{second}{target}"), frames);
                assert_eq!(bus.node.state(), state);
            }
        }
    }
}

#[test]
fn other_frames_on_the_nmt_identifier_are_ignored() {
    let mut bus = boot::<Rig>();
    bus.expect(
        "000#0106 000#0185 000#01 000# 000#R2 000#0305 000#0005 00000000#0105 001#0105",
        "",
    );
    assert_eq!(bus.node.state(), State::PreOperational);
    bus.expect("000#0105AAAAAAAAAAAA", "");
    assert_eq!(bus.node.state(), State::Operational);
}

#[test]
fn a_command_to_another_node_does_not_replace_ours() {
    let mut bus = boot::<Rig>();
    bus.expect("000#0105 000#0106", "");
    assert_eq!(bus.node.state(), State::Operational);
}

#[test]
fn the_boot_up_message_comes_before_any_answer() {
    let mut bus = Bench::new(Node::new(NodeId::MAX, Rig::default()));
    bus.expect("67F#4000200000000000", "77F#00 5FF#4F0020002A000000");
    bus.expect("67F#4000200000000000 000#817F 000#827F", "77F#00");
}

#[test]
fn each_reset_restores_its_range() {
    for (reset, byte, control) in [("000#8205", 1, 2), ("000#8105", 42, 0)] {
        let mut bus = boot::<Rig>();
        bus.set_causing(0x1017, 0, 100u16, "705#7F");
        bus.pdo(0x1400, 1, &[0x2002_0020]);
        bus.pdo(0x1801, 255, &[0x2000_0008]);
        bus.set(0x2000, 0, 1u8);
        bus.set(0x6040, 0, 2u16);
        bus.node.objects_mut().input = 3;
        bus.expect(reset, "705#00");
        assert_eq!(
            [bus.get(0x2000, 0), bus.get(0x6040, 0), bus.get(0x200A, 0)],
            [byte, control, 3]
        );
        assert_eq!(
            [bus.get(0x1017, 0), bus.get(0x1801, 1), bus.get(0x1A01, 0)],
            [0, 0x8000_0285, 0]
        );
        bus.expect("000#0105 205#3412", "");
        assert_eq!(bus.node.objects().word, 0x1234);
        bus.until(1000, "");
        assert_eq!(bus.node.deadline(), None);
    }
}

#[test]
fn a_self_starting_node_is_operational_after_each_boot_up() {
    let mut bus = boot::<SelfStarting>();
    assert_eq!(bus.node.state(), State::Operational);
    bus.expect("000#8005", "");
    assert_eq!(bus.node.state(), State::PreOperational);
    bus.expect("000#8205", "705#00");
    assert_eq!(bus.node.state(), State::Operational);
    bus.expect("000#8205 000#0205", "705#00");
    assert_eq!(bus.node.state(), State::Stopped);
}

#[test]
fn the_application_may_give_commands() {
    let mut bus = boot::<Rig>();
    bus.node.command(bus.now, Command::Stop);
    assert_eq!(bus.node.state(), State::Stopped);
    bus.node.command(bus.now, Command::ResetNode);
    bus.sends("705#00");

    let mut unconfigured = Node::new(None, Rig::default());
    unconfigured.command(bus.now, Command::Start);
    assert_eq!(unconfigured.state(), State::Initialising);
}

#[test]
fn error_behaviour_follows_1029h() {
    use State::{Operational, PreOperational, Stopped};
    for (behaviour, outcomes) in [
        (0u8, [PreOperational, PreOperational, Stopped]),
        (1, [Operational, PreOperational, Stopped]),
        (2, [Stopped, Stopped, Stopped]),
        (0x80, [Operational, PreOperational, Stopped]),
    ] {
        for (command, outcome) in ["000#0105", "000#8005", "000#0205"]
            .into_iter()
            .zip(outcomes)
        {
            let mut bus = boot::<Rig>();
            bus.set(0x1029, 2, behaviour);
            bus.feed(command);
            bus.node.apply_error_behaviour(bus.now, 2);
            assert_eq!(bus.node.state(), outcome, "{behaviour} {command}");
        }
    }
    let mut bus = boot::<Rig>();
    bus.refuses(0x1029, 1, 3u8, 0x0609_0030);
    bus.refuses(0x1029, 1, 0x7Fu8, 0x0609_0030);
}

#[derive(ObjectDictionary)]
struct Switched {
    #[od(flatten)]
    rig: Rig,
    #[od(skip)]
    switches: u8,
}

impl Device for Switched {
    type Memory = memory!(Switched);

    fn node_id(&self, configured: Option<NodeId>) -> Option<NodeId> {
        NodeId::new(self.switches).or(configured)
    }
}

#[test]
fn switches_are_read_at_each_reset() {
    let mut bus = boot::<Switched>();
    bus.node.objects_mut().switches = 9;
    assert_eq!(bus.node.id(), Some(NODE));
    bus.expect("000#8205", "709#00");
    bus.expect("605#4000200000000000 000#8105", "");
    assert_eq!(
        [bus.get(0x1014, 0), bus.get(0x1200, 1), bus.get(0x1400, 1)],
        [0x89, 0x609, 0x209]
    );
}
