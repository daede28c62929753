//! The device against frames, set up through the client.

use std::time::Duration;

use canopen_device_cia401::{
    AnalogueEvents, Cia401, Edges, Error, IoNode, Kind, Module, SimulatedPins,
};
use canopen_io::virtual_bus::{Attached, VirtualBus, VirtualPort};
use canopen_od::ObjectDictionary;
use canopen_proto::NodeId;
use canopen_stack::{
    Endpoint,
    client::Client,
    device::{Device, Node},
    memory,
};

const NODE: NodeId = NodeId::of::<1>();

struct Bench {
    bus: VirtualBus,
    device: Attached<IoNode<Cia401, SimulatedPins>>,
    module: Module<'static, VirtualPort>,
}

impl Bench {
    fn started() -> Self {
        let bus = VirtualBus::new();
        let node = Node::new(NODE, Cia401::default());
        let device = bus.attach(IoNode::new(node, SimulatedPins::new()));
        let client = Box::leak(Box::new(Client::new(bus.port())));
        let module = Module::identify(client, NODE).unwrap();
        bus.received();
        assert_eq!(
            bus.exchange("000#0101"),
            ["181#0000", "281#0000000000000000"]
        );
        Self {
            bus,
            device,
            module,
        }
    }

    /// The frames that a change at the terminals sends.
    fn after(&self, change: impl FnOnce(&mut SimulatedPins)) -> String {
        self.bus.received();
        change(self.device.borrow_mut().pins_mut());
        self.bus.received().join(" ")
    }

    fn outputs(&self) -> (u8, [i16; 2]) {
        self.bus.received();
        let pins = self.device.borrow().pins().clone();
        (
            pins.digital_outputs[0],
            [0, 1].map(|it| pins.analogue_outputs[it]),
        )
    }
}

#[test]
fn masks_choose_the_edges_after_polarity() {
    let mut bench = Bench::started();
    bench.module.set_input_inverted(10, true).unwrap();
    for (edges, sent) in [
        (Edges::Both, ["181#0000", "181#0002"]),
        (Edges::Rising, ["", "181#0002"]),
        (Edges::Falling, ["181#0000", ""]),
        (Edges::None, ["", ""]),
    ] {
        bench.module.set_digital_events(10, edges).unwrap();
        let found = [2, 0].map(|levels| bench.after(|pins| pins.digital_inputs[1] = levels));
        assert_eq!(found, sent, "{edges:?}");
    }
    assert_eq!(bench.module.digital_input(10), Ok(true));
    bench.bus.exchange("601#2F05600000000000");
    assert_eq!(bench.after(|pins| pins.digital_inputs[0] = 1), "");
}

#[test]
fn analogue_events_are_off_until_set_and_then_follow_limits_and_delta() {
    let mut bench = Bench::started();
    let sends = |bench: &Bench, value| {
        !bench
            .after(|pins| pins.analogue_inputs[1] = value)
            .is_empty()
    };
    assert!(!sends(&bench, 3));
    let events = AnalogueEvents::default().moved_by(10);
    bench.module.set_analogue_events(2, events).unwrap();
    assert_eq!(
        [10, 11, 20, 0].map(|it| sends(&bench, it)),
        [false, true, false, true]
    );
    bench
        .module
        .set_analogue_events(2, events.at_or_above(100).below(-100))
        .unwrap();
    let found = [99, 100, 105, 111, -100, -101].map(|it| sends(&bench, it));
    assert_eq!(found, [false, true, false, true, false, true]);
    assert_eq!(bench.module.analogue_input(2), Ok(-101));
}

#[test]
fn outputs_follow_polarity_and_mask() {
    let mut bench = Bench::started();
    bench.bus.send("201#0300");
    bench.module.set_output_inverted(8, true).unwrap();
    bench.module.set_digital_output(3, true).unwrap();
    assert_eq!(bench.outputs().0, 0x87);
    bench.bus.send("601#2F086201FE000000");
    bench.bus.send("201#0000");
    assert_eq!(bench.outputs().0, 0x81);
}

#[test]
fn error_values_come_with_each_loss_and_outlast_it() {
    let losses: [fn(&Bench); 6] = [
        |bench| bench.bus.send("000#0201"),
        |bench| bench.bus.send("000#8201"),
        |bench| {
            bench.bus.exchange("601#2316100132007F00");
            bench.bus.send("77F#05");
        },
        |bench| {
            bench.bus.exchange("601#2B00140532000000");
            bench.bus.send("201#0300");
        },
        |bench| {
            let state = canopen_stack::device::ControllerState::BusOff;
            let now = bench.bus.now();
            bench
                .device
                .borrow_mut()
                .handle_controller_state(now, state);
        },
        |bench| {
            bench.device.borrow_mut().set_failed(true);
            bench.bus.send("201#F000");
            bench.bus.send("301#6300630000000000");
        },
    ];
    for lose in losses {
        let mut bench = Bench::started();
        bench.module.set_digital_error_value(2, None).unwrap();
        bench.module.set_digital_error_value(3, Some(true)).unwrap();
        bench.module.set_analogue_error_value(1, Some(-5)).unwrap();
        bench.module.set_analogue_error_value(2, None).unwrap();
        bench.bus.send("201#0300");
        bench.bus.send("301#0700080000000000");
        assert_eq!(bench.outputs(), (0b011, [7, 8]));
        lose(&bench);
        bench.bus.run_for(Duration::from_millis(100));
        assert_eq!(bench.outputs(), (0b110, [-5, 8]));
        bench.device.borrow_mut().set_failed(false);
        bench.bus.send("000#0101");
        assert_eq!(bench.outputs(), (0b110, [-5, 8]));
        bench.bus.send("000#8101");
        assert_eq!(bench.outputs(), (0, [0, 0]));
    }
}

#[test]
fn what_a_module_lacks_is_refused_before_anything_is_sent() {
    let mut bench = Bench::started();
    let (module, frames) = (&mut bench.module, bench.bus.frame_count());
    assert_eq!(Kind::ALL.map(|kind| module.count(kind)), [16, 16, 4, 4]);
    for line in [0, 17] {
        let absent = Error::Absent(NODE, Kind::DigitalOutput, line);
        assert_eq!(module.set_digital_output(line, true), Err(absent));
    }
    assert_eq!(
        module.set_analogue_output(1, 32_768),
        Err(Error::OutOfRange(NODE, 32_768))
    );
    assert_eq!(bench.bus.frame_count(), frames);
}

#[test]
fn wider_objects_are_found() {
    #[derive(ObjectDictionary)]
    struct Wide {
        #[od(index = 0x1000, access = "ro", default = 401)]
        device_type: u32,
        #[od(index = 0x6320, access = "rw", default = 1)]
        outputs: [u32; 2],
        #[od(index = 0x6402, access = "ro", default = -70_000)]
        inputs: [i32; 3],
    }
    impl Device for Wide {
        type Memory = memory!(Wide);
    }
    let bus = VirtualBus::new();
    let node = bus.attach(Node::new(NODE, Wide::default()));
    let mut client = Client::new(bus.port());
    let mut module = Module::identify(&mut client, NODE).unwrap();
    assert_eq!(Kind::ALL.map(|kind| module.count(kind)), [0, 64, 3, 0]);
    module.set_digital_output(64, true).unwrap();
    assert_eq!(module.analogue_input(3), Ok(-70_000));
    assert_eq!(node.borrow().objects().outputs, [1, 0x8000_0001]);
}
