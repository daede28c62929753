//! `up`.

use super::{Bench, Running, line};

fn until(up: &mut Running, wanted: &str) {
    while !line(&mut up.stdout).starts_with(wanted) {}
}

#[cfg(unix)]
#[test]
fn a_network_is_booted_again_after_a_reset_and_after_a_lost_bus() {
    let mut bench = Bench::new("DEVICE@5");
    bench.run("write 5 setpoint 123 --eds DEVICE").ok();
    bench.run("backup 5 --eds DEVICE --out %/5.dcf").ok();
    bench.run("nmt reset 5").ok();
    bench.write(
        "net.toml",
        "[[node]]\nid = 5\nfile = '5.dcf'\nmandatory = true\n",
    );
    let mut up = bench.spawn("up %/net.toml");
    until(&mut up, "node 5: started");
    bench.run("nmt reset 5").ok();
    until(&mut up, "node 5: started");

    bench.sim.kill();
    until(&mut up, "disconnected: slcan-tcp:");
    bench.sim = Running::start(&mut super::command(
        &format!("sim --listen {} DEVICE@5", bench.address),
        "",
    ));
    until(&mut up, "connected");
    until(&mut up, "node 5: started");
    up.end_with("INT").ok();
    assert_eq!(bench.run("read 5 setpoint --eds DEVICE").ok(), "123");
}

#[test]
fn a_mistake_is_named_with_its_line_before_anything_is_sent() {
    let bench = Bench::new("DEVICE@5");
    bench.write(
        "net.toml",
        "sync_ms = 1\n[[node]]\nid = 5\n[[node]]\nid = 6\nheartbeat = 5\n",
    );
    let mut tap = bench.tap();
    bench
        .run("up %/net.toml")
        .says(1, "net.toml, line 6: unknown key \"heartbeat\"");
    assert!(tap.frames().iter().all(|frame| frame.starts_with("t705")));
}
