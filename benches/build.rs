//! Writes the benchmark node's variables, for our derive and for zencan's generator.

use std::{env, error::Error, fmt::Write, fs, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let devices: [String; 3] = [
        ours("Usual", "FourPdos", 96)?,
        ours("ManyObjects", "FourPdos", 960)?,
        ours("ManyPdos", "FortyPdos", 96)?,
    ];
    fs::write(out.join("devices.rs"), devices.concat())?;
    fs::write(out.join("zencan.toml"), zencan()?)?;
    zencan_build::build_node_from_device_config("NODE", out.join("zencan.toml"))?;
    // zencan-build watches the file above, which every run of this script rewrites.
    fs::File::options()
        .write(true)
        .open(out.join("zencan.toml"))?
        .set_modified(std::time::UNIX_EPOCH)?;
    println!("cargo::rerun-if-changed=build.rs");
    Ok(())
}

fn ours(name: &str, standard: &str, variables: u32) -> Result<String, Box<dyn Error>> {
    let mut text: String = format!(
        "#[derive(ObjectDictionary)]\npub struct {name} {{\n#[od(flatten)] standard: {standard},\n"
    );
    for number in 0..variables {
        let (index, value) = (0x2000 + number, 1000 + number);
        writeln!(
            text,
            "#[od(index = {index}, access = \"rw\", pdo, default = {value})] variable_{number}: u32,"
        )?;
    }
    // Arrays make up the rest of ten times the entries.
    for number in 0..(variables - 96) / 144 {
        writeln!(
            text,
            "#[od(index = {}, access = \"rw\", default = 0)] array_{number}: [u32; 220],",
            0x3000 + number
        )?;
    }
    writeln!(
        text,
        "#[od(index = 0x4000, access = \"rw\")] image: DomainBuffer<4096>,\n}}"
    )?;
    writeln!(
        text,
        "impl Device for {name} {{ type Memory = memory!({name}); }}"
    )?;
    Ok(text)
}

fn zencan() -> Result<String, Box<dyn Error>> {
    let mut text = String::from("device_name = \"bench\"\nheartbeat_period = 1000\n");
    text += "[identity]\nvendor_id = 1\nproduct_code = 2\nrevision_number = 3\n[pdos]\nnum_rpdo = 4\nnum_tpdo = 4\n";
    for (kind, first_id, first_index, transmission) in
        [("tpdo", 0x180, 0x2000, 1), ("rpdo", 0x200, 0x2008, 254)]
    {
        for number in 0..4 {
            let (id, index) = (first_id + 0x100 * number, first_index + 2 * number);
            writeln!(
                text,
                "[pdos.{kind}.{number}]\nenabled = true\ncob_id = {id}\nadd_node_id = true"
            )?;
            writeln!(text, "transmission_type = {transmission}")?;
            writeln!(
                text,
                "mappings = [{{ index = {index}, sub = 0, size = 32 }}, {{ index = {}, sub = 0, size = 32 }}]",
                index + 1
            )?;
        }
    }
    let mut object = |index: u32, rest: &str| {
        writeln!(
            text,
            "[[objects]]\nindex = {index}\nparameter_name = \"v{index}\"\nobject_type = \"var\"\naccess_type = \"rw\"\n{rest}"
        )
    };
    for number in 0..96 {
        object(
            0x2000 + number,
            &format!(
                "data_type = \"uint32\"\npdo_mapping = \"both\"\ndefault_value = {}",
                1000 + number
            ),
        )?;
    }
    object(0x4000, "data_type = \"OctetString(4096)\"")?;
    Ok(text)
}
