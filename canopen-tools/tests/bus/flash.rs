//! `canopen image` and `canopen flash`.

use serde_json::json;

use crate::Bench;

#[test]
fn updates_a_simulated_device_and_refuses_what_is_not_for_it() {
    let sim = Bench::new("updatable@5 pm3133@1");
    sim.write("new.bin", "123456789");
    sim.write("large.bin", vec![1; (256 << 10) + 1]);
    sim.write("new.elf", b"\x7FELF");
    let image = |line: &str| sim.run(&format!("image {line} --vendor 0"));
    let made = image("%/new.bin --product 0x302 --out %/new.img").ok();
    assert_eq!(made, "program CBF43926h, 9 bytes");
    image("%/new.bin --product 1 --out %/foreign.img").ok();
    image("%/large.bin --product 302h --out %/large.img").ok();
    image("%/new.elf --product 1 --out %/elf.img").says(1, "objcopy");
    sim.write("cut.img", &sim.read("new.img")[..25]);

    for (arguments, cause) in [
        ("1 %/new.img", "has no program download"),
        ("5 %/cut.img", "cut.img: the image is empty, cut or damaged"),
        (
            "5 %/foreign.img",
            "product 1h of vendor 0h, which node 5 is not",
        ),
        (
            "5 %/large.img",
            "rejects the image: it does not fit the flash",
        ),
        ("5 %/new.bin", "rejects the image: its format is unknown"),
    ] {
        sim.run(&format!("flash {arguments}")).says(1, cause);
    }
    let flashed = json!({"node": 5, "bytes": 29, "previous": null, "running": 0xCBF4_3926_u32});
    assert_eq!(sim.run("flash 5 %/new.img --json").json(), [flashed]);
    assert_eq!(sim.run("read 5 1F51:01 --type u8").ok(), "1");
}
