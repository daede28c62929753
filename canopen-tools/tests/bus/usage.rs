//! Options, help and exit codes.

use super::{Running, alone, command};

#[test]
fn wrong_usage_exits_2() {
    for (arguments, cause) in [
        ("scan", "CANOPEN_BUS"),
        ("monitor", "CANOPEN_BUS"),
        ("--bus can0 scan", "socketcan:"),
        ("--bus sim --timeout 0 scan", "--timeout"),
        ("--bus sim read 0 1000", "node-ID"),
        ("--bus sim read 128 1000", "node-ID"),
        ("--bus sim read 1 1018:100", "1018:100"),
        ("--bus sim read 1 1000 --type u7", "u8"),
        ("--bus sim write 1 1017", "VALUE"),
        ("--bus sim write 1 1017 1 --in DEVICE", "--in"),
        ("--bus sim nmt start 0", "or all"),
        ("--bus sim nmt go 1", "reset-comm"),
        ("--bus sim watch --count 0", "--count"),
        ("--bus sim lss set-id 128", "255"),
        ("--bus sim lss set-bitrate 300k", "250k"),
        (
            "--bus sim lss set-id 1 --identity 1:2:3",
            "four hex numbers",
        ),
        ("sim fenacom@1", "--listen"),
        ("sim --bus sim fenacom@1", "--listen"),
        ("sim --bus sim --listen 0 fenacom@1", "either"),
        ("sim --listen 70000 fenacom@1", "port"),
        ("sim --listen 0 fenacom", "pm3133@1"),
        ("sim --listen 0 fenacom@1 pm3133@1", "node 1 is given twice"),
        ("sim --listen 0 pm3133@255", "no LSS"),
        ("sim --listen 0 fenacom@1 --rpm nan", "--rpm"),
        ("eds to-rust DEVICE --name 1x", "--name"),
    ] {
        assert_eq!(alone(arguments).says(2, cause).stdout, "", "{arguments}");
    }
    alone("sim --listen 0 absent.eds@1").says(1, "absent.eds: no such file or profile");
}

#[test]
fn the_environment_names_the_bus_unless_an_option_does() {
    let start = |bus, line| Running::start(command(line, "").env("CANOPEN_BUS", bus));
    assert_eq!(
        start("sim", "--timeout 20000 read 1 1018:1").finish().ok(),
        "316"
    );
    start("nonsense", "nmt start all --bus sim").finish().ok();
    start("nonsense", "eds check DEVICE").finish().ok();
    let mut sim = start("sim", "sim --listen 0 fenacom@1");
    assert!(super::line(&mut sim.stdout).starts_with("listening on 127.0.0.1:"));
}

#[test]
fn every_help_has_examples() {
    let mut commands = vec![String::new()];
    let mut seen = 0;
    while let Some(name) = commands.pop() {
        let help = alone(&format!("{name} --help")).ok();
        assert!(
            (help.replace(" <NODE> ", " ")).contains(&format!("canopen{name} "))
                && help.contains("Examples:\n  can"),
            "{help}"
        );
        // Options end the groups of commands.
        let listed = (help.lines())
            .take_while(|line| !matches!(*line, "Arguments:" | "Options:"))
            .filter_map(|line| line.strip_prefix("  ").filter(|it| !it.starts_with(' ')));
        let words = listed.filter_map(|line| line.split_whitespace().next());
        commands.extend(
            words
                .filter(|word| *word != "help")
                .map(|word| format!("{name} {word}")),
        );
        seen += 1;
    }
    assert!(seen >= 40);
}
