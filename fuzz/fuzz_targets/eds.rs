//! Any bytes are refused, or give a file that survives writing, editing and export. The same
//! goes for a concise DCF.

#![no_main]

use canopen_eds::{ConciseDcf, Dialect, Eds, Parameter};
use canopen_od::{Dictionary, RuntimeDictionary};
use canopen_proto::NodeId;

fn assert_survives_writing(eds: &Eds) {
    for bytes in [eds.to_string().into(), eds.to_bytes().expect("it is small")] {
        let again = Eds::parse(bytes).expect("what was written is read");
        assert_eq!(again.parameters(), eds.parameters());
        assert_eq!(again.device_info(), eds.device_info());
        assert_eq!(again.commissioning(), eds.commissioning());
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(concise) = ConciseDcf::parse(bytes) {
        let mut again = ConciseDcf::default();
        for (address, data) in concise.writes() {
            again.push(address, data).expect("it was within the limits");
        }
        assert_eq!(again.as_bytes(), bytes);
    }
    let Ok(mut eds) = Eds::parse(bytes) else {
        return;
    };
    assert!(
        eds.parameters()
            .is_sorted_by(|a, b| a.address() < b.address())
    );
    for warning in eds.warnings() {
        assert!((1..=bytes.len()).contains(&warning.line()));
        assert!(!warning.message().contains(char::is_control));
    }
    assert_survives_writing(&eds);
    if eds.parameters().len() > 600 {
        return;
    }

    for dialect in [Dialect::Lely, Dialect::PythonCanopen] {
        let mut converted = eds.clone();
        if converted.convert(dialect).is_ok() {
            assert_eq!(converted.parameters(), eds.parameters());
            assert_survives_writing(&converted);
        }
    }

    let node: Option<NodeId> = NodeId::new(127);
    let concise = ConciseDcf::from_dcf(&eds, NodeId::MAX).expect("it is small");
    assert_eq!(ConciseDcf::parse(concise.as_bytes()).ok(), Some(concise));
    let dictionary: RuntimeDictionary = eds.to_dictionary(node);
    let export = Eds::from_dictionary(&dictionary).expect("a dictionary is exported");
    let again: RuntimeDictionary = export.to_dictionary(node);
    assert_eq!(again.entries().len(), dictionary.entries().len());
    for (&old, &new) in dictionary.entries().iter().zip(again.entries()) {
        assert_eq!(
            (old.address(), old.data_type(), old.access()),
            (new.address(), new.data_type(), new.access())
        );
        assert_eq!(dictionary.get_bytes(old), again.get_bytes(new));
        if dictionary.describe(old).default.is_some() {
            assert_eq!(dictionary.get(old), again.get(new));
        }
    }

    let source: String = eds.to_rust("Device").expect("Rust is generated");
    for line in source.lines().skip(6) {
        let starts: [&str; 4] = ["    /// `", "    #[od(", "    pub ", "}"];
        assert!(
            starts.iter().any(|start| line.starts_with(start)) && !line.contains(char::is_control)
        );
    }

    let picked: Parameter = eds.parameters()[bytes.len() % eds.parameters().len()].clone();
    if eds
        .set_bytes(picked.address(), &bytes[bytes.len().saturating_sub(8)..])
        .is_ok()
    {
        assert_survives_writing(&eds);
        eds.clear_value(picked.address()).expect("the entry exists");
        assert_survives_writing(&eds);
    }
});
