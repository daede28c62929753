//! Backup and configure, by a user's profile and by the built-in ones.

use canopen_network::{
    Backup, BlockingLink, Configuration, Error, NetworkOptions, NodePlan, block_on,
    eds::Eds,
    io::bus::Bus,
    od::standard::VENDOR_ID,
    profile::{Profile, Profiles, Role, Simulation},
    proto::{Address, NodeId},
    stack::client::Client,
};

use crate::rig::*;

struct Drive;

impl Profile for Drive {
    fn name(&self) -> &str {
        "drive"
    }

    fn recognise(&self, client: &mut Client<BlockingLink>, node: NodeId) -> Result<bool, Error> {
        Ok(client.read(node, VENDOR_ID)? == 0x1234)
    }

    fn eds(&self) -> Option<Eds> {
        Some(EDS.clone())
    }

    fn role(&self, address: Address) -> Role {
        match address.index() {
            0x6040 => Role::Command,
            0x607A => Role::Preset,
            _ => Role::Setting,
        }
    }
}

#[test]
fn a_users_profile_decides_what_is_saved_and_restored() {
    let simulate = || Bus::simulate(Drive.simulate(Simulation::new(DRIVE)));
    let network = block_on(
        NetworkOptions::new()
            .with_timeout(ms(20_000))
            .open_with(simulate),
    )
    .unwrap();
    let (profiles, node, client) = (
        Profiles::builtin().with(Drive),
        network.node(DRIVE, &*EDS),
        &mut network.blocking_client(),
    );
    let profile = profiles.recognise(client, DRIVE).unwrap();
    assert_eq!(profile.unwrap().name(), "drive");
    let write =
        |value: i32| ["Gain", "Controlword"].map(|name| block_on(node.write(name, value)).unwrap());
    write(5);
    let backup = Backup::read(client, DRIVE, EDS.clone(), profile, |_, _| {}).unwrap();
    assert_eq!(backup.gaps, []);
    write(6);
    let configuration = Configuration::prepare(client, DRIVE, &backup.dcf, profile).unwrap();
    assert_eq!(configuration.doubts(), []);
    assert!(
        configuration
            .changes()
            .all(|change| change.address.index() < 0x6000)
    );
    assert_eq!(configuration.apply(client, |_, _| {}).unwrap(), 0);
    assert_eq!(
        ["Gain", "Controlword"].map(|name| block_on(node.read::<f32>(name)).unwrap()),
        [5.0, 6.0]
    );
}

#[test]
fn a_boot_writes_a_files_settings_and_no_command_or_preset() {
    let mut dcf = EDS.clone();
    for (index, bytes) in [
        (0x2000, &2f32.to_le_bytes()[..]),
        (0x6040, &[15, 0]),
        (0x607A, &[9, 0, 0, 0]),
    ] {
        dcf.set_bytes((index, 0), bytes).unwrap();
    }
    let options = NetworkOptions::new().with_profiles(Profiles::builtin().with(Drive));
    run(
        options.with_node(NodePlan::described(DRIVE, &dcf)),
        &[5],
        async |rig, devices| {
            rig.network.node_at(DRIVE).ready().await.unwrap();
            assert_eq!(
                [0x2000, 0x6040, 0x607A].map(|index| get(&devices[0], index)),
                [2f32.to_bits().into(), 0, 0]
            );
        },
    );
}

#[test]
fn another_product_than_the_files_is_not_booted() {
    let encoder = Profiles::builtin().named("fenacom").unwrap().eds().unwrap();
    run(
        NetworkOptions::new().with_node(NodePlan::described(DRIVE, &encoder)),
        &[5],
        async |rig, _| {
            until(
                &mut rig.network.events(),
                "boot-up failed: node 5, 1018h:01: expected 00000400h, found 00001234h",
            )
            .await;
        },
    );
}

#[test]
fn each_built_in_device_is_recognised_as_itself_and_has_readings() {
    let profiles = Profiles::builtin();
    for profile in profiles
        .iter()
        // The first three have no description, and the last is no product and measures nothing.
        .filter(|profile| !matches!(profile.name(), "encoder" | "drive" | "io" | "updatable"))
    {
        assert!(profile.eds().is_some());
        let mut client = Client::new(
            Bus::simulate(profile.simulate(Simulation::new(DRIVE)))
                .unwrap()
                .into(),
        );
        client.set_timeout(ms(20_000));
        assert_eq!(
            profiles
                .recognise(&mut client, DRIVE)
                .unwrap()
                .unwrap()
                .name(),
            profile.name()
        );
        assert!(
            profile
                .readings(&mut client, DRIVE)
                .unwrap()
                .unwrap()
                .values
                .len()
                >= 3
        );
    }
}

#[test]
fn a_boot_does_not_enable_a_drive_that_has_no_profile() {
    let mut dcf = EDS.clone();
    dcf.set_bytes((0x1000, 0), &[0x92, 1, 0, 0]).unwrap();
    dcf.set_bytes((0x6040, 0), &[15, 0]).unwrap();
    let options = NetworkOptions::new().with_node(NodePlan::described(DRIVE, &dcf));
    run(options, &[5], async |rig, devices| {
        rig.network.node_at(DRIVE).ready().await.unwrap();
        assert_eq!(get(&devices[0], 0x6040), 0);
    });
}

#[test]
fn a_file_with_an_unreadable_value_boots_nothing() {
    let mut dcf = EDS.clone();
    dcf.set("2000", "ParameterValue", "banana").unwrap();
    let options = NetworkOptions::new().with_node(NodePlan::described(DRIVE, &dcf));
    let bus = canopen_network::io::virtual_bus::VirtualBus::new();
    let connect = move || std::future::ready(Ok::<_, std::convert::Infallible>(bus.port()));
    let error = options.attach(connect).err().unwrap().to_string();
    assert!(
        error.contains("2000h:00: ParameterValue \"banana\""),
        "{error}"
    );
}

#[test]
fn a_heartbeat_that_the_file_switches_on_is_supervised() {
    let mut dcf = EDS.clone();
    dcf.set("1017", "ParameterValue", "20").unwrap();
    let options = NetworkOptions::new().with_node(NodePlan::described(DRIVE, &dcf));
    run(options, &[5], async |rig, devices| {
        let mut events = rig.network.events();
        rig.network.node_at(DRIVE).ready().await.unwrap();
        rig.sleep(ms(100)).await;
        let (now, period) = (
            rig.bus.now(),
            canopen_network::od::standard::HEARTBEAT_TIME_MS,
        );
        devices[0].borrow_mut().write(now, period, 0).unwrap();
        until(&mut events, "node 5: lost").await;
        assert!((ms(30)..=ms(51)).contains(&(rig.bus.now() - now)));
    });
}
