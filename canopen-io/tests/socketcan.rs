//! The SocketCAN drivers on a real kernel, beside can-utils. Needs root: see `.ci/with-vcan`.
#![cfg(target_os = "linux")]

mod common;

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
    thread,
};

use canopen_io::bus::{AsyncBus, Bus, BusErrorKind, BusOptions};
use canopen_proto::{CobId, Frame};
use common::{
    Echo, frame, ms,
    peer::{PATIENCE, expect, next},
};

fn run(line: &str) {
    let mut words = line.split(' ');
    let status = Command::new(words.next().unwrap()).args(words).status();
    assert!(status.unwrap().success(), "{line}");
}

/// Makes an interface for one test, and returns its address.
fn link(name: &str) -> String {
    run(&format!("ip link add {name} up type vcan"));
    format!("socketcan:{name}")
}

/// Runs a command once this thread has had time to start waiting.
fn soon(line: &'static str) -> thread::JoinHandle<()> {
    thread::spawn(move || {
        thread::sleep(ms(50));
        run(line);
    })
}

/// The hundredths of a second that this thread has computed.
fn cpu_ticks() -> u64 {
    let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
    fields
        .skip(11)
        .take(2)
        .map(|ticks| ticks.parse::<u64>().unwrap())
        .sum()
}

const FRAMES: [&str; 5] = [
    "601#4008100100000000",
    "080#",
    "705#R1",
    "1FFFFFFF#AB",
    "00000100#R",
];

mod blocking {
    use canopen_stack::Transport;
    use embedded_can::{blocking, nb as nonblocking};

    use super::*;

    #[test]
    fn cansend_is_heard_and_candump_hears() {
        let mut bus = Bus::open("socketcan:vcan0").unwrap();
        for text in FRAMES {
            run(&format!("cansend vcan0 {text}"));
            assert_eq!(blocking::Can::receive(&mut bus), Ok(frame(text)));
        }
        assert_eq!(
            nonblocking::Can::receive(&mut bus),
            Err(nb::Error::WouldBlock)
        );

        let mut candump = Command::new("candump")
            .args(["-L", "-T", "30000", "-n", "5", "vcan0"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let receivers = || {
            let list = std::fs::read_to_string("/proc/net/can/rcvlist_all").unwrap();
            list.lines()
                .filter(|line| line.contains("vcan0") && line.contains("raw"))
                .count()
        };
        assert!((0..3000).any(|_| receivers() == 2 || {
            thread::sleep(ms(10));
            false
        }));
        for text in FRAMES {
            assert_eq!(nonblocking::Can::transmit(&mut bus, &frame(text)), Ok(None));
        }
        drop(bus);
        let lines = BufReader::new(candump.stdout.take().unwrap()).lines();
        let seen: Vec<_> = lines
            .map(|line| line.unwrap().split(' ').nth(2).unwrap().to_owned())
            .collect();
        assert_eq!(seen, FRAMES);
        assert!(candump.wait().unwrap().success());
    }

    #[test]
    fn a_missing_interface_and_one_of_another_kind_are_named() {
        for address in ["socketcan:nothing0", "socketcan:lo"] {
            let error = Bus::open(address).unwrap_err();
            assert_eq!(
                error.to_string(),
                format!("{address}: no such CAN interface")
            );
        }
    }

    #[test]
    fn a_downed_link_ends_a_wait_and_cannot_be_opened() {
        let address = link("down0");
        let (mut bus, mut sender) = (Bus::open(&address).unwrap(), Bus::open(&address).unwrap());
        let command = soon("ip link set down0 down");
        let error = bus.receive(bus.now() + PATIENCE).unwrap_err();
        assert_eq!(error.to_string(), "socketcan:down0: the link is down");
        command.join().unwrap();
        assert_eq!(blocking::Can::receive(&mut bus), Err(error.clone()));
        assert_eq!(sender.send(&frame("080#")), Err(error.clone()));
        assert_eq!(Bus::open(&address).unwrap_err(), error);
    }

    #[test]
    fn error_frames_reach_only_a_monitor() {
        let address = link("errors0");
        let mut bus = Bus::open(&address).unwrap();
        let mut monitor = BusOptions::new()
            .with_passive(true)
            .open(&address.parse().unwrap())
            .unwrap();
        run("cansend errors0 20000040#0000000000000000");
        run("cansend errors0 080#");
        assert_eq!(next(&mut bus), "080#");
        let record = monitor.observe(monitor.now() + PATIENCE).unwrap().unwrap();
        assert_eq!(record.content().to_string(), "20000040#0000000000000000");
        assert_eq!(record.channel(), "errors0");
        assert_eq!(
            monitor.send(&frame("080#")).unwrap_err().kind(),
            BusErrorKind::Passive
        );
    }

    #[test]
    fn bus_off_is_named_until_the_controller_restarts() {
        let address = link("off0");
        let [mut waiting, mut sender, closing] = [(); 3].map(|()| Bus::open(&address).unwrap());
        let command = soon("cansend off0 20000040#0000000000000000");
        let error = waiting.receive(waiting.now() + PATIENCE).unwrap_err();
        command.join().unwrap();
        let text = error.to_string();
        assert!(text.starts_with("socketcan:off0: the controller is bus-off"));
        assert_eq!(waiting.receive(waiting.now()), Ok(None));
        assert_eq!(sender.send(&frame("080#")), Err(error.clone()));
        assert_eq!(sender.send(&frame("080#")), Err(error.clone()));
        assert_eq!(closing.close(), Err(error));

        run("cansend off0 20000100#0000000000000000");
        run("cansend off0 701#00");
        assert_eq!(sender.send(&frame("080#")), Ok(true));
        assert_eq!(next(&mut sender), "701#00");
        assert_eq!([next(&mut waiting), next(&mut waiting)], ["701#00", "080#"]);
    }

    /// Like a controller in bus-off, one end of a tunnel has no carrier while the other is down.
    #[test]
    fn a_controller_that_was_bus_off_before_opening_is_named() {
        run("ip link add near0 type vxcan peer name far0");
        run("ip link set near0 up");
        let send = || Bus::open("socketcan:near0").unwrap().send(&frame("080#"));
        assert_eq!(send().unwrap_err().kind(), BusErrorKind::BusOff);
        run("ip link set far0 up");
        assert_eq!(send(), Ok(true));
    }

    #[test]
    fn a_served_node_reports_its_controllers_troubles() {
        let address = link("state0");
        let (mut host, mut joined) = (Bus::open(&address).unwrap(), Bus::open(&address).unwrap());
        let eds = canopen_eds::Eds::parse("[1014]\nAccessType=rw").unwrap();
        let id = canopen_proto::NodeId::of::<5>();
        let node = canopen_stack::device::Node::new(id, eds.to_dictionary(Some(id)));
        let runner = thread::spawn(move || joined.serve(&mut [node], |_| true));
        assert_eq!(next(&mut host), "705#00");
        let mut await_emcy = |code: &str| loop {
            let record = host.observe(host.now() + PATIENCE).unwrap().expect(code);
            if record.content().to_string().starts_with(code) {
                break;
            }
        };
        run("cansend state0 20000004#0020000000000000");
        await_emcy("085#2081");
        run("cansend state0 20000040#0000000000000000");
        run("cansend state0 20000100#0000000000000000");
        await_emcy("085#4081");
        run("ip link del state0");
        runner.join().unwrap().unwrap_err();
    }

    #[test]
    fn a_full_queue_is_back_pressure() {
        let address = link("slow0");
        // Ten frames wait, and a hundred a second leave; the kernel refuses more with ENOBUFS.
        run("tc qdisc add dev slow0 root tbf rate 12800bit burst 80 limit 160");
        let (mut bus, mut other) = (Bus::open(&address).unwrap(), Bus::open(&address).unwrap());
        let numbered = |n: u16| Frame::from_array(CobId::from_raw(0x601), n.to_le_bytes());
        let taken = (0..1000)
            .take_while(|&n| bus.send(&numbered(n)).unwrap())
            .count() as u16;
        assert!((10..1000).contains(&taken));
        for n in taken..taken + 30 {
            blocking::Can::transmit(&mut bus, &numbered(n)).unwrap();
        }
        drop(bus);
        for n in 0..taken + 30 {
            assert_eq!(next(&mut other), numbered(n).to_string());
        }
    }

    #[test]
    fn a_queue_that_never_empties_stalls() {
        let address = link("stuck0");
        run("tc qdisc add dev stuck0 root pfifo limit 0");
        let mut bus = BusOptions::new()
            .with_timeout(ms(100))
            .open(&address.parse().unwrap())
            .unwrap();
        let error = blocking::Can::transmit(&mut bus, &frame("080#")).unwrap_err();
        assert_eq!(error.kind(), BusErrorKind::Stalled);
    }

    #[test]
    fn waiting_sleeps() {
        let mut bus = Bus::open(&link("idle0")).unwrap();
        let (before, deadline) = (cpu_ticks(), bus.now() + ms(1000));
        assert_eq!(bus.receive(deadline), Ok(None));
        assert!(bus.now() >= deadline && cpu_ticks() - before < 20);
    }

    #[test]
    fn joined_endpoints_answer_until_the_interface_goes() {
        let address = link("join0");
        let (mut host, mut joined) = (Bus::open(&address).unwrap(), Bus::open(&address).unwrap());
        let runner = thread::spawn(move || joined.serve(&mut [Echo::new(1)], |_| true));
        expect(&mut host, "601#01", "581#01");
        run("ip link del join0");
        let kind = runner.join().unwrap().unwrap_err().kind();
        assert!(matches!(kind, BusErrorKind::Down | BusErrorKind::NotFound));
    }
}

mod asynchronous {
    use canopen_stack::AsyncTransport;

    use super::*;

    #[tokio::test]
    async fn frames_go_both_ways_and_waiting_sleeps() {
        let address = link("async0");
        let (mut bus, mut other) = (
            AsyncBus::open(&address).await.unwrap(),
            Bus::open(&address).unwrap(),
        );
        let far = bus.now() + PATIENCE;
        let dropped = tokio::time::timeout(ms(10), bus.receive(far)).await;
        assert!(dropped.is_err());
        let command = soon("cansend async0 581#01");
        assert_eq!(bus.receive(far).await, Ok(Some(frame("581#01"))));
        command.join().unwrap();
        assert_eq!(bus.send(&frame("601#02")).await, Ok(true));
        assert_eq!([next(&mut other), next(&mut other)], ["581#01", "601#02"]);

        let before = cpu_ticks();
        assert_eq!(bus.receive(bus.now() + ms(1000)).await, Ok(None));
        assert!(cpu_ticks() - before < 20);
    }

    #[tokio::test]
    async fn bus_off_ends_a_wait() {
        let mut bus = AsyncBus::open(&link("off1")).await.unwrap();
        let command = soon("cansend off1 20000040#0000000000000000");
        let error = bus.receive(bus.now() + PATIENCE).await.unwrap_err();
        assert_eq!(error.kind(), BusErrorKind::BusOff);
        command.join().unwrap();
    }

    #[tokio::test]
    async fn a_missing_interface_and_a_downed_link_fail() {
        let error = AsyncBus::open("socketcan:nothing0").await.unwrap_err();
        assert_eq!(error.kind(), BusErrorKind::NotFound);

        let mut bus = AsyncBus::open(&link("down1")).await.unwrap();
        let command = soon("ip link set down1 down");
        let wait = tokio::spawn(async move { bus.receive(bus.now() + PATIENCE).await });
        assert_eq!(wait.await.unwrap().unwrap_err().kind(), BusErrorKind::Down);
        command.join().unwrap();
    }
}
