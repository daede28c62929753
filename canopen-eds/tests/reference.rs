//! Other people's files, from `$REFERENCE/eds`. Leaves in `$EDS_OUT` what the next steps check:
//! for each file a table of its entries, its export with a table of that, and Rust source.

use std::{env, fs, path::PathBuf};

use canopen_eds::{Datum, Dialect, Eds, Parameter};
use canopen_od::Dictionary;
use canopen_proto::{NodeId, pdo::Direction};

fn files() -> Vec<(PathBuf, Eds)> {
    let folder = PathBuf::from(env::var_os("REFERENCE").expect("REFERENCE is not set")).join("eds");
    let mut paths: Vec<PathBuf> = fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().path())
        .collect();
    assert!(paths.len() >= 30, "reference files are missing");
    paths.sort();
    paths.push(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/oddities.eds").into());
    let load = |path: PathBuf| {
        let eds = Eds::load(&path).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        (path, eds)
    };
    paths.into_iter().map(load).collect()
}

fn output(name: &str, text: impl AsRef<[u8]>) {
    fs::write(
        PathBuf::from(env::var_os("EDS_OUT").expect("EDS_OUT is not set")).join(name),
        text,
    )
    .unwrap();
}

/// A line for each entry. Texts and values are in hex, the latter as on the bus of node 5.
fn table(eds: &Eds) -> String {
    let hex = |bytes: &[u8]| {
        bytes
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<String>()
    };
    let datum = |datum: Option<&Datum>| {
        datum.map_or("-".into(), |datum| hex(&datum.to_bytes(NodeId::new(5))))
    };
    let line = |entry: &Parameter| {
        let (index, sub, name) = (
            entry.address().index(),
            entry.address().sub(),
            hex(entry.name().as_bytes()),
        );
        let mappable = u8::from(
            entry.is_mappable(Direction::Transmit) || entry.is_mappable(Direction::Receive),
        );
        let data = [entry.default(), entry.value(), entry.min(), entry.max()]
            .map(datum)
            .join(",");
        format!(
            "{index},{sub},{name},{},{},{mappable},{data}\n",
            entry.data_type().index(),
            entry.access()
        )
    };
    eds.parameters().iter().map(line).collect()
}

#[test]
fn every_file_survives_writing_as_it_is_and_with_every_value_set() {
    for (path, mut eds) in files() {
        assert_eq!(
            Eds::parse(eds.to_bytes().unwrap()).unwrap().parameters(),
            eds.parameters(),
            "{path:?}"
        );
        for entry in eds
            .parameters()
            .to_vec()
            .iter()
            .filter(|entry| entry.address().sub() < 20)
        {
            eds.set_bytes(
                entry.address(),
                &[entry.address().sub(), b';', 0, 0, 0xFF, 1, b'\n', 0],
            )
            .unwrap();
        }
        assert_eq!(
            Eds::parse(eds.to_string()).unwrap().parameters(),
            eds.parameters(),
            "{path:?}"
        );
    }
}

#[test]
fn every_file_is_exported_with_the_same_entries() {
    for (path, eds) in files() {
        let dictionary = eds.to_dictionary(NodeId::new(5));
        let mut export = Eds::from_dictionary(&dictionary).unwrap();
        let again = export.to_dictionary(NodeId::new(5));
        assert_eq!(again.entries(), dictionary.entries(), "{path:?}");
        for &entry in dictionary.entries() {
            let (old, new) = (dictionary.describe(entry), again.describe(entry));
            assert!(new.name.starts_with(old.name), "{path:?} {entry:?}");
            assert_eq!(
                (new.object_name, new.kind, new.min, new.max),
                (old.object_name, old.kind, old.min, old.max)
            );
            assert_eq!(
                (again.get(entry), again.get_bytes(entry)),
                (dictionary.get(entry), dictionary.get_bytes(entry))
            );
        }
        let name = path.file_name().unwrap().to_str().unwrap();
        output(&format!("{name}.read.csv"), table(&eds));
        output(&format!("{name}.export.csv"), table(&export));
        export.convert(Dialect::PythonCanopen).unwrap();
        output(&format!("{name}.export.eds"), export.to_string());
    }
}

/// `$EDS_COMPILE` lists parts of the names of the files to compile.
#[test]
fn rust_is_generated_for_every_file() {
    let wanted = env::var("EDS_COMPILE").expect("EDS_COMPILE is not set");
    let mut source = String::new();
    for (number, (path, eds)) in files().into_iter().enumerate() {
        let (code, name) = (
            eds.to_rust(&format!("Device{number}")).unwrap(),
            path.file_name().unwrap(),
        );
        if wanted
            .split(' ')
            .any(|part| name.to_string_lossy().contains(part))
        {
            let test = name
                .to_string_lossy()
                .to_lowercase()
                .replace(|c: char| !c.is_alphanumeric(), "_");
            source += &format!(
                "{code}#[test]\nfn {test}() {{ assert_describes(Device{number}::default(), {path:?}); }}\n"
            );
        }
    }
    assert!(
        source.matches("#[test]").count() >= 6,
        "fewer than five vendors' files and ours"
    );
    output("generated.rs", source);
}
