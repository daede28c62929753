//! Writes the benchmark node's variables, for our derive and for zencan's generator.

use std::{env, error::Error, fmt::Write, fs, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let devices = [
        ours("Four", "FourPdos", 4, false)?,
        ours("Forty", "FortyPdos", 40, false)?,
        ours("FourSet", "FourPdos", 4, true)?,
        ours("FortySet", "FortyPdos", 40, true)?,
    ];
    fs::write(out.join("devices.rs"), devices.concat())?;
    #[cfg(feature = "peers")]
    {
        let config = out.join("zencan.toml");
        fs::write(&config, zencan()?)?;
        zencan_build::build_node_from_device_config("NODE", &config)?;
        // zencan-build watches the file above, which every run of this script rewrites.
        (fs::File::options().write(true).open(config)?).set_modified(std::time::UNIX_EPOCH)?;
    }
    println!("cargo::rerun-if-changed=build.rs");
    Ok(())
}

/// A dictionary whose application updates it through `Node::set` or through `objects_mut`.
fn ours(name: &str, standard: &str, pdos: u32, uses_set: bool) -> Result<String, Box<dyn Error>> {
    let mut fields = String::new();
    for number in 0..96 {
        let (index, value) = (0x2000 + number, 1000 + number);
        writeln!(
            fields,
            "#[od(index = {index}, access = \"rw\", pdo, default = {value})] variable_{number}: u32,"
        )?;
    }
    let assign = |tpdo: u32| match uses_set {
        true => format!("node.set(Self::VARIABLE_{}, value).unwrap();", 2 * tpdo),
        false => format!("node.objects_mut().variable_{} = value;", 2 * tpdo),
    };
    let (others, last) = (
        (0..pdos - 1).map(assign).collect::<String>(),
        assign(pdos - 1),
    );
    Ok(format!(
        "#[derive(ObjectDictionary)]
        pub struct {name} {{
            #[od(flatten)] standard: {standard},
            {fields}
            #[od(index = 0x4000, access = \"rw\")] image: DomainBuffer<4096>,
        }}
        impl Device for {name} {{ type Memory = memory!({name}); }}
        impl Variables for {name} {{
            const PDOS: usize = {pdos};
            #[inline(always)]
            fn update(node: &mut Node<Self>, update: Update, value: u32) {{
                if update == Update::All {{ {others} }}
                {last}
            }}
        }}\n"
    ))
}

#[cfg(feature = "peers")]
fn zencan() -> Result<String, Box<dyn Error>> {
    let mut text = String::from("device_name = \"bench\"\nheartbeat_period = 1000\n");
    text += "[identity]\nvendor_id = 1\nproduct_code = 2\nrevision_number = 3\n[pdos]\nnum_rpdo = 4\nnum_tpdo = 4\n";
    for (kind, first_id, first_index, transmission) in
        [("tpdo", 0x180, 0x2000, 1), ("rpdo", 0x200, 0x2050, 254)]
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
