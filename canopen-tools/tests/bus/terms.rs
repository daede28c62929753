//! `get`, `set`, `dump`, `errors`, the states of `scan`, and a network's descriptions.

use serde_json::json;

use super::{Bench, Tap, alone};

fn writes(tap: &mut Tap) -> Vec<String> {
    let is_write = |frame: &String| frame.starts_with("t6") && frame[5..].starts_with('2');
    tap.frames().into_iter().filter(is_write).collect()
}

#[test]
fn set_takes_real_terms_and_write_says_what_a_raw_value_means() {
    let bench = Bench::new("pm3133@1 pm3114@2 fenacom@3");
    for (setting, object, raw) in [
        ("1 PT~ratio 6", "1 320B:01", "600"),
        ("2 pt-ratio 6", "2 3209:01", "60"),
        ("2 mains-frequency 50", "2 320A:03", "100"),
        ("1 wiring~mode 1p2w", "1 320B:03", "1"),
        ("3 scaling on", "3 6000", "4"),
        ("3 direction counterclockwise", "3 6000", "5"),
        ("3 preset 9 --profile encoder", "3 preset", "9"),
        ("3 preset 10", "3 preset", "10"),
    ] {
        bench.run(&format!("set {setting}")).ok();
        assert_eq!(bench.run(&format!("read {object}")).ok(), raw);
    }
    let run = bench
        .run("write 1 PT~ratio 6")
        .says(0, "means pt-ratio 0.06");
    assert_eq!(
        (&*run.stdout, &*bench.run("get 1 pt-ratio").ok()),
        ("", "0.06")
    );
    let wiring = &bench.run("get 1 wiring --json").json()[0];
    assert_eq!(json!([wiring["value"], wiring["text"]]), json!([1, "1P2W"]));
}

#[test]
fn a_mistake_or_an_unconfirmed_action_writes_nothing() {
    let bench = Bench::new("pm3133@1 fenacom@3");
    let mut tap = bench.tap();
    for (line, code, cause) in [
        ("set 1 wirng 3P4W", 2, "did you mean \"wiring\""),
        ("set 1 wiring delta", 2, "3P4W"),
        ("set 1 pt-ratio 1.005", 2, "steps of 0.01"),
        ("set 1 mains-frequency 100", 2, "50Hz"),
        ("set 3 bit-rate 1", 2, "800k"),
        ("set 3 bit-rate 12.5k", 2, "125k"),
        ("set 3 bit-rate 1,0k", 2, "125k"),
        ("set 1 mains-frequency -50Hz", 2, "60Hz"),
        ("set 1 pt-ratio", 2, "needs a VALUE"),
        ("set 1 Voltage~A 1", 2, "read-only"),
        ("set 1 clear-energy", 2, "--yes"),
        ("set 1 320C:02 85", 2, "action"),
        ("set 3 1011:02 1684107116", 2, "command"),
        ("set 3 factory-reset --yes --profile pm3114", 1, "no pm3114"),
        ("set 3 node-id 1", 1, "in use"),
        ("errors 3 --clear", 2, "--yes"),
        ("write 3 direction 1", 2, "canopen set"),
    ] {
        bench.run(line).says(code, cause);
    }
    assert_eq!(writes(&mut tap), [""; 0]);
    alone("switches pm3133 65").says(2, "cannot be node 65");
}

#[test]
fn the_offset_has_a_sign_and_an_emergency_its_makers_meaning() {
    let bench = Bench::new("fenacom@3 --rpm 600");
    while bench.run("get 3 position").ok() == "0 steps" {}
    bench.run("set 3 preset 0").ok();
    let round = &bench
        .run("watch 3 --profile encoder --count 1 --json")
        .json()[0];
    assert!(round["values"][4]["value"].as_i64().unwrap() < 0, "{round}");
    bench.write("log", "083#038F110000000000\n084#038F110000000000\n");
    let text = bench.run("decode %/log --device 3=fenacom").ok();
    assert!(
        text.contains("3 EMCY 8F03h (life guarding or heartbeat of node 3)"),
        "{text}"
    );
    assert!(text.contains("4 EMCY 8F03h (monitoring)"), "{text}");
}

#[test]
fn a_probe_finds_what_the_description_has_and_a_network_gives_that_once() {
    let bench = Bench::new("DEVICE@5");
    bench.write(
        "net.toml",
        format!("[[node]]\nid = 5\nfile = '{}'", super::DEVICE),
    );
    let places = |line| -> Vec<_> {
        let entries = bench.run(line).json();
        entries
            .iter()
            .map(|it| json!([it["index"], it["sub"]]))
            .collect()
    };
    let described = places("dump 5 --json --network %/net.toml");
    assert!(described.len() > 40);
    assert_eq!(
        places("dump 5 1000-1030 1200-1201 1400 1600 1800 1A00 2000-2010 --json"),
        described
    );
    bench.run("dump 5 3000").says(1, "nothing could be read");
    assert_eq!(bench.run("get 5 gain --network %/net.toml").ok(), "1.5");
    assert_eq!(
        bench
            .run("read 5 temperature --hex --network %/net.toml")
            .ok(),
        "0x00D7"
    );
    assert_eq!(
        bench.run("read 5 2000 --json --network %/net.toml").json(),
        [
            json!({"node": 5, "index": 0x2000, "sub": 0, "name": "Temperature", "value": 215, "unit": null})
        ]
    );
}

#[test]
fn a_scan_tells_states_and_starts_no_life_guarding_unasked() {
    let bench = Bench::new("pm3133@1 pm3114@2 fenacom@3");
    for line in [
        "set 2 guard-time 60000",
        "set 2 life-time-factor 3",
        "nmt start all",
        "nmt stop 3",
    ] {
        bench.run(line).ok();
    }
    let states = |line| {
        json!(
            bench
                .run(line)
                .json()
                .iter()
                .map(|it| &it["state"])
                .collect::<Vec<_>>()
        )
    };
    let mut tap = bench.tap();
    let mut asked = || -> Vec<_> {
        let frames = tap.frames().into_iter();
        frames.filter(|frame| frame.starts_with('r')).collect()
    };
    bench.run("scan --timeout 700").ok();
    assert_eq!(asked(), [""; 0]);
    assert_eq!(
        states("scan --json --timeout 700"),
        json!(["operational", null])
    );
    assert_eq!(asked(), ["r7011"]);
    let all = json!(["operational", "operational", "stopped"]);
    assert_eq!(states("scan --json --timeout 700 --guard"), all);
    for line in ["nmt preop 3", "set 3 heartbeat 20", "nmt stop 3"] {
        bench.run(line).ok();
    }
    assert!(bench.run("scan --timeout 700").ok().ends_with("(stopped)"));
}

#[test]
fn a_file_hides_no_value_and_a_wrong_profile_sets_none() {
    let bench = Bench::with_eds(
        "%/own.eds@5",
        "[1000]|ParameterName=Type|DataType=7|AccessType=ro|DefaultValue=0x1A2|\
         [2000]|ParameterName=Level|DataType=5|AccessType=ro|PDOMapping=1|ObjFlags=1|DefaultValue=7|\
         [6200]|ParameterName=Outputs|ObjectType=8|SubNumber=1|\
         [6200sub1]|ParameterName=Valves|DataType=5|AccessType=rw|DefaultValue=0",
    );
    let mut tap = bench.tap();
    let rows = bench.run("watch 5 --count 1 --csv --eds %/own.eds").ok();
    assert!(rows.ends_with(",5,8192,0,Level,7,"), "{rows}");
    bench
        .run("set 5 level 1 --eds %/own.eds")
        .says(2, "read-only");
    bench
        .run("set 5 relay-0 on --profile pm3133")
        .says(1, "no pm3133");
    assert_eq!(writes(&mut tap), [""; 0]);
}

#[test]
fn completions_know_the_commands_and_profiles() {
    for shell in ["bash", "zsh", "fish"] {
        let script = alone(&format!("completions {shell}")).ok();
        assert!(
            script.contains("set-bitrate")
                && script.contains("pm3133")
                && !script.contains("\\u00")
        );
    }
}
