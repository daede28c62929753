//! Compiles the source that the `reference` test generated, and compares it with its files.

use canopen_eds::Eds;
use canopen_od::{Constant, Dictionary};
use canopen_proto::NodeId;

include!(concat!(env!("EDS_OUT"), "/generated.rs"));

fn assert_describes(mut derived: impl Dictionary, path: &str) {
    let node = NodeId::new(5);
    let mut loaded = Eds::load(path).unwrap().to_dictionary(node);
    let entries = derived.entries().to_vec();
    assert_eq!(
        entries
            .iter()
            .map(|entry| entry.with_slot(0))
            .collect::<Vec<_>>(),
        loaded.entries()
    );
    for entry in entries {
        derived.reset(entry, node);
        let (ours, mut theirs) = (derived.describe(entry), loaded.describe(entry));
        let mut widened = false;
        for (limit, node) in [
            (&mut theirs.min, NodeId::MIN),
            (&mut theirs.max, NodeId::MAX),
        ] {
            widened |= matches!(limit, Some(Constant::NodeRelative(_)));
            *limit = limit
                .and_then(|limit| limit.raw(Some(node)))
                .map(Constant::Raw);
        }
        assert_eq!(ours, theirs, "{entry:?}");
        assert_eq!(derived.get(entry), loaded.get(entry), "{entry:?}");
        assert_eq!(
            derived.get_bytes(entry),
            loaded.get_bytes(entry),
            "{entry:?}"
        );
        if entry.access().is_writable() && entry.size().is_some() && !widened {
            for raw in [0, 1, 0x80, 0xFFFF, 0x8000_0000] {
                assert_eq!(
                    derived.set(entry, raw),
                    loaded.set(entry, raw),
                    "{entry:?} = {raw:#X}"
                );
            }
        }
    }
}
