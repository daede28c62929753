//! `pdo`, `watch --pdo`, CSV and `plot`.

use super::{Bench, Running, command, line};

#[test]
fn a_refused_change_leaves_every_pdo_as_it_was() {
    let bench = Bench::new("pm3133@1 fenacom@3");
    let all = || ["1", "3"].map(|node| bench.run(&format!("dump {node} 1800-1A13")).ok());
    let before = all();
    for (change, code, cause) in [
        ("set 1 tpdo1 Voltage~A pt-ratio --every 50", 1, "abort"),
        ("set 1 tpdo1 3200:1 3200:2 3200:3", 2, "64 bits"),
        ("set 1 tpdo1 --on sync --every 10", 2, "event-driven"),
        ("set 1 tpdo1 --on change", 2, "nothing on change"),
        ("set 1 tpdo6", 2, "needs a COB-ID"),
        ("set 1 tpdo6 --cob-id 281", 1, "its TPDO 2"),
        ("set 1 tpdo6 --cob-id 80", 1, "SYNC"),
        ("set 1 tpdo6 --cob-id 701", 2, "not allowed"),
        ("set 1 rpdo1", 1, "no RPDO 1"),
        ("set 3 tpdo1 offset --on sync", 1, "read-only"),
        ("off 3 tpdo1", 1, "read-only"),
    ] {
        let run = bench.run(&format!("pdo {change}")).says(code, cause);
        assert!(!run.stderr.contains("not put back"), "{run:?}");
    }
    assert_eq!(all(), before);
}

#[test]
fn an_identifier_that_another_node_has_chosen_is_refused() {
    let bench = Bench::new("pm3133@1 DEVICE@5");
    bench.run("pdo set 1 tpdo6 --cob-id 1F0").ok();
    bench
        .run("pdo set 5 tpdo1 --cob-id 1F0")
        .says(1, "node 1's TPDO 6");
    bench
        .run("pdo set 5 rpdo1 --cob-id 81")
        .says(1, "node 1's EMCY");
    bench.run("pdo set 5 rpdo1 --cob-id 1F0").ok();
}

#[test]
fn watch_names_a_silent_node_while_another_sends() {
    let bench = Bench::new("pm3133@1 DEVICE@5");
    bench.run("pdo set 5 tpdo1 --every 100").ok();
    bench.run("nmt start 5").ok();
    let mut watch = bench.spawn("watch 1 5 --pdo --count 300");
    assert!(line(&mut watch.stderr).starts_with("warning: node 1: no PDO"));
}

#[cfg(unix)]
#[test]
fn a_full_disk_leaves_whole_lines() {
    let bench = Bench::new("pm3133@1");
    let _traffic = bench.spawn("send 123#0102030405060708 --interval 5");
    for logger in [
        "watch 1 --csv --interval 0 >file",
        "monitor --log file >/dev/null",
    ] {
        let script = format!(
            "trap '' XFSZ; ulimit -f 1; exec \"$0\" --bus slcan-tcp:{} --timeout 20000 {logger}",
            bench.address
        );
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_canopen")]);
        Running::start(shell.current_dir(&bench.folder))
            .finish()
            .says(1, "too large");
        let file = bench.read("file");
        assert!(file.len() > 400 && file.ends_with(b"\n"), "{logger}");
    }
}

#[test]
fn an_rpdo_counts_as_sent_only_if_the_node_takes_it() {
    let bench = Bench::new("DEVICE@5");
    bench
        .run("pdo send 5 rpdo1 -7 --eds DEVICE")
        .says(1, "operational");
    bench.run("nmt start 5").ok();
    bench
        .run("pdo send 5 rpdo1 1 2 --eds DEVICE")
        .says(2, "Setpoint");
    bench.run("pdo send 5 rpdo1 -7 --eds DEVICE").ok();
    assert_eq!(bench.run("get 5 setpoint --eds DEVICE").ok(), "-7");
}

#[test]
fn watch_follows_a_pdo_that_is_mapped_anew() {
    let bench = Bench::new("DEVICE@5");
    bench.run("pdo set 5 tpdo1 --every 20").ok();
    bench.run("nmt start 5").ok();
    bench
        .run("watch 5 --pdo --value gain --eds DEVICE")
        .says(1, "no TPDO carries Gain");
    let mut watch = bench.spawn("watch 5 --pdo --eds DEVICE");
    assert_eq!(line(&mut watch.stdout), "node 5  Temperature = 215");
    bench.run("pdo set 5 tpdo1 setpoint --eds DEVICE").ok();
    let next = std::iter::repeat_with(|| line(&mut watch.stdout))
        .find(|it| it != "node 5  Temperature = 215");
    assert_eq!(next.unwrap(), "node 5  Setpoint = 200");
}

#[cfg(unix)]
#[test]
fn loggers_go_on_after_a_lost_bus() {
    let mut bench = Bench::new("pm3133@1");
    let mut monitor = bench.spawn("monitor --csv --device 1=pm3133");
    let mut watch = bench.spawn("watch 1 --csv --value Voltage~A --interval 20");
    for logger in [&mut monitor, &mut watch] {
        assert_eq!(
            line(&mut logger.stdout),
            "time,node,index,sub,name,value,unit"
        );
    }
    assert!(line(&mut watch.stdout).ends_with(",1,12802,1,Voltage A,230.4,V"));
    bench.sim.kill();
    let again = format!("sim --listen {} pm3133@1", bench.address);
    let _sim = Running::start(&mut command(&again, ""));
    for logger in [&mut monitor, &mut watch] {
        while !line(&mut logger.stderr).ends_with("is open again") {}
    }
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    for logger in [&mut monitor, &mut watch] {
        while line(&mut logger.stdout)
            .split(',')
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
            < now
        {}
    }
    watch.end_with("TERM").says(1, "readings missed");
    monitor.end_with("TERM").says(0, "frames: ");
}

const ODD: &str = "[1800]|ParameterName=T|ObjectType=9|SubNumber=1|[1800sub1]|ParameterName=C|DataType=7|AccessType=rw|\
DefaultValue=0x185|[1A00]|ParameterName=M|ObjectType=9|SubNumber=2|[1A00sub0]|ParameterName=N|DataType=5|AccessType=ro|\
DefaultValue=1|[1A00sub1]|ParameterName=F|DataType=7|AccessType=ro|DefaultValue=0x20000010|\
[2000]|ParameterName==A1,<b>|DataType=3|AccessType=ro|PDOMapping=1|Unit=@&";

#[test]
fn a_capture_is_filtered_and_its_names_stay_text() {
    let bench = Bench::with_eds("fenacom@3", ODD);
    bench.write(
        "log",
        "(1.5) can0 185#F6FF\n(2) can0 183#01000000\n(3) can0 705#05\n",
    );
    let decode = |options| {
        bench
            .run(&format!(
                "decode %/log --device 5=%/own.eds --device 3=fenacom {options}"
            ))
            .says(0, "")
            .stdout
            .trim_end()
            .to_owned()
    };
    assert_eq!(
        decode("--node 5 --csv"),
        "time,node,index,sub,name,value,unit\n1.500000,5,8192,0,\"'=A1,<b>\",-10,'@&"
    );
    assert_eq!(decode("--node 3,5 --kind pdo").lines().count(), 2);
    assert!(decode("--kind heartbeat").ends_with("node 5 is operational"));
}

#[test]
fn a_plot_is_small_and_keeps_a_single_peak() {
    let bench = Bench::with_eds("fenacom@3", ODD);
    let frame = |at: u32| {
        format!(
            "({at}.0) can0 185#{}\n",
            if at == 7777 { "E803" } else { "0000" }
        )
    };
    bench.write("log", (0..20_000).map(frame).collect::<String>());
    bench
        .run("plot %/log 2000@5 --device 5=%/own.eds --out %/svg")
        .says(0, "");
    bench
        .run("plot %/log speed --device 5=%/own.eds --out %/svg")
        .says(1, "\"speed\"");
    bench
        .run("plot %/log 2000 --out %/log")
        .says(2, "replace the capture");
    let svg = String::from_utf8(bench.read("svg")).unwrap();
    assert!(svg.len() < 40_000 && !svg.contains("<b>"));
    for text in [
        ">1000<",
        ">Time (s)<",
        ">@&#38;<",
        "=A1,&#60;b&#62;, node 5",
    ] {
        assert!(svg.contains(text), "{text}");
    }
}
