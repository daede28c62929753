//! The clients against simulations of the makers' files in `$REFERENCE/eds`.

use canopen_network::{
    NodeId,
    check::{Check, Verdict},
    cia401::{Kind, Module},
    cia402::{Axis, Drive, Error, State},
    eds::Eds,
    io::virtual_bus::{VirtualBus, VirtualPort},
    profile::{Profiles, Simulation},
    stack::{client::Client, manager::SyncProducer},
};

const NODE: NodeId = NodeId::of::<5>();

/// Returns how many files there are.
fn each_file(prefixes: &[&str], test: impl Fn(&mut Client<VirtualPort>)) -> usize {
    let folder = std::env::var("REFERENCE").unwrap() + "/eds";
    let files = std::fs::read_dir(folder).unwrap().map(Result::unwrap);
    let is_wanted = |name: &str| prefixes.iter().any(|it| name.starts_with(it));
    let mut count = 0;
    for file in files.filter(|it| is_wanted(&it.file_name().to_string_lossy())) {
        println!("{}", file.path().display());
        let (bus, eds) = (VirtualBus::new(), Eds::load(file.path()).unwrap());
        bus.attach(
            Profiles::builtin()
                .simulate_file(Simulation::new(NODE), eds)
                .unwrap(),
        );
        test(&mut Client::new(bus.port()));
        count += 1;
    }
    count
}

#[test]
fn each_axis_of_each_drive_is_enabled_and_moved() {
    let prefixes = ["drive-", "sample-ros2-cia402", "sample-python-canopen-e35"];
    let count = each_file(&prefixes, |client| {
        for axis in Axis::all() {
            let Ok(mut drive) = Drive::identify_axis(client, NODE, axis) else {
                return assert_ne!(axis, Axis::FIRST);
            };
            drive.enable().unwrap();
            assert_eq!(drive.position(), Ok(0));
            drive.move_to(300).unwrap();
            assert_eq!(drive.position(), Ok(300));
            drive.disable().unwrap();
            assert_eq!(
                drive.statusword().unwrap().state(),
                Some(State::SwitchOnDisabled)
            );
        }
    });
    assert!(count >= 13, "{count}");
}

#[test]
fn each_drive_whose_file_has_the_pdos_is_moved_by_them() {
    let moved = std::cell::Cell::new(0);
    each_file(&["drive-"], |client| {
        client.send("000#0105".parse().unwrap()).unwrap();
        let sync = SyncProducer::new(std::time::Duration::from_millis(10));
        client.manager_mut().set_sync(Some(sync));
        let mut drive = Drive::identify(client, NODE).unwrap();
        match drive.use_pdos() {
            Err(Error::NoPdos(_)) => return,
            outcome => outcome.unwrap(),
        }
        drive.enable().unwrap();
        drive.move_to(300).unwrap();
        assert_eq!(drive.position(), Ok(300));
        drive.disable().unwrap();
        moved.set(moved.get() + 1);
    });
    println!("moved by PDO: {}", moved.get());
    assert!(moved.get() >= 5, "{moved:?}");
}

#[test]
fn each_module_is_read_and_set() {
    let count = each_file(&["io-", "sample-canopennode-demo"], |client| {
        let mut module = Module::identify(client, NODE).unwrap();
        let [inputs, outputs, analogue_inputs, analogue_outputs] =
            Kind::ALL.map(|it| module.count(it));
        assert!(inputs > 0 && outputs > 0);
        module.digital_input(inputs).unwrap();
        for line in 1..=outputs {
            module.set_digital_output(line, true).unwrap();
            assert_eq!(module.digital_output(line), Ok(true));
        }
        for channel in 1..=analogue_inputs {
            module.analogue_input(channel).unwrap();
        }
        for channel in 1..=analogue_outputs {
            module.set_analogue_output(channel, 1234).unwrap();
            assert_eq!(module.analogue_output(channel), Ok(1234));
        }
        for command in ["000#0205", "000#0105"] {
            module.client().send(command.parse().unwrap()).unwrap();
        }
        assert_eq!(module.digital_output(1), Ok(false), "its error value");
    });
    assert!(count >= 4, "{count}");
}

/// The cases that fail because of what a file says.
fn faults_of(file: &str) -> &'static str {
    match file {
        // They lack 1000h, and both 1017h and 100Ch. The first also counts PDOs that it lacks.
        "drive-pathos-stepper.eds" => "dictionary.mandatory guarding.toggle pdo.exist sdo.upload",
        "sample-python-canopen-datatypes.eds" => "dictionary.mandatory guarding.toggle sdo.upload",
        // They lack both 1017h and 100Ch. The last two also count PDOs that they lack.
        "sample-lely-sdev.dcf" => "dictionary.mandatory guarding.toggle",
        "sample-edsdcfnet-full.dcf" | "sample-edsdcfnet-modular.dcf" => {
            "dictionary.mandatory guarding.toggle pdo.exist"
        }
        // Its PDOs map objects that it lacks.
        "sample-python-canopen-sample.eds" => "pdo.exist",
        // It has node 32's values in 1200h.
        "sample-python-canopen-e35.eds" => "sdo.channel",
        // A TPDO is on, with the identifier 0.
        "gateway-port-designtool-cog.eds" => "identifiers.in-use",
        _ => "",
    }
}

#[test]
fn the_check_finds_only_each_files_own_faults() {
    let folder = std::env::var("REFERENCE").unwrap() + "/eds";
    let files: Vec<_> = std::fs::read_dir(folder)
        .unwrap()
        .map(Result::unwrap)
        .collect();
    assert!(files.len() >= 30);
    for file in files {
        let (bus, eds) = (VirtualBus::new(), Eds::load(file.path()).unwrap());
        let node = eds.commissioning().and_then(|it| it.node).unwrap_or(NODE);
        bus.attach(
            Profiles::builtin()
                .simulate_file(Simulation::new(node), eds.clone())
                .unwrap(),
        );
        let report = Check::new(node, &eds)
            .with_writes()
            .alone()
            .run(&mut bus.port())
            .unwrap();
        let failed = report
            .outcomes
            .iter()
            .filter(|it| it.verdict == Verdict::Failed);
        let mut failed: Vec<_> = failed.map(|it| it.case.name()).collect();
        failed.sort();
        let name = file.file_name().into_string().unwrap();
        let tells_no_state = failed.contains(&"guarding.toggle");
        assert_eq!(failed.join(" "), faults_of(&name), "{name}: {report}");
        assert!(
            report.ended_early.is_none()
                && report.left_changed.len() == usize::from(tells_no_state),
            "{name}: {report}"
        );
    }
}
