use canopen_proto::{NodeId, sdo::AbortCode};

use super::{Action, Alone, Device, Event, Objects};
use crate::device::{lss::Lss, sdo::SdoServers, storage::StorageError};

#[test]
fn an_sdo_server_reads_by_itself_and_leaves_a_write_to_the_node() {
    let mut sdo = Alone::<SdoServers<<Objects as Device>::Memory>>::with(&[]);
    assert_eq!(sdo.receive("605#4000200000000000"), Some(Action::Nothing));
    assert_eq!([sdo.sent(0), sdo.sent(9)], ["", "585#4F0020002A000000"]);
    for (outcome, reply) in [
        (Err(AbortCode::TOO_HIGH), "585#8000200031000906"),
        (Ok(()), "585#6000200000000000"),
    ] {
        assert_eq!(
            sdo.receive("605#2F002000070000FF"),
            Some(Action::SdoWrite(0))
        );
        let (entry, raw) = sdo.service.write_of(0).unwrap();
        assert_eq!((entry.address(), raw), (Objects::VALUE.address(), 7));
        sdo.service.conclude_write(&mut sdo.cx, 0, outcome);
        assert_eq!(sdo.sent(9), reply);
    }
    assert_eq!(sdo.events(), [Event::Written(Objects::VALUE.address())]);
}

#[test]
fn lss_takes_a_node_id_leaves_storing_to_the_node_and_falls_silent() {
    let mut lss = Alone::<Lss>::with(&[]);
    lss.receive("7E5#0401");
    lss.receive("7E5#1109");
    assert_eq!(
        (&*lss.sent(9), lss.cx.pending_id),
        ("7E4#1100000000000000", NodeId::new(9))
    );
    assert_eq!(lss.receive("7E5#17"), Some(Action::StoreIdentification));
    lss.service
        .conclude_store(&mut lss.cx, Err(StorageError::Medium));
    lss.receive("7E5#150500");
    for (millis, frame) in [(0, ""), (5, ""), (10, "7E4#1702000000000000")] {
        lss.at(millis);
        assert_eq!(lss.sent(9), frame);
    }
}
