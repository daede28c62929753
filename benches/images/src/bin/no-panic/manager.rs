//! The manager's state machines, together and alone.

use canopen_od::access::ReadWrite;
use canopen_proto::{nmt::Target, sdo::AbortCode};
use canopen_stack::{
    Endpoint,
    manager::{
        EmcyConsumer, IdentityFilter, LssManager, LssTiming, Manager, NodeSet, PdoValues, Progress,
        RemotePdo, SdoClient, SdoOptions, Supervisor, SyncProducer, TimeProducer,
    },
};

use crate::consume;

type Source = fn(u32, &mut [u8]) -> Result<(), AbortCode>;
type Sink = fn(&[u8], Progress) -> Result<(), AbortCode>;

fn keep_endpoint<E: Endpoint>() {
    keep_methods!(E: handle_frame poll_transmit handle_timeout deadline);
}

pub fn keep_all() {
    keep_endpoint::<Manager>();
    keep_endpoint::<SdoClient>();
    keep_endpoint::<LssManager>();
    keep_endpoint::<SyncProducer>();
    keep_endpoint::<TimeProducer>();
    keep_methods!(Manager:
        new poll_event send supervise release state nodes_in_error listen_pdo pdo_sender listen_emcy
        set_sync set_time set_heartbeat sdo lss
    );
    keep_methods!(SdoClient: new with_cob_ids node is_idle progress abort poll_result start_read start_write);
    keep_methods!(SdoOptions: new with_timeout with_time_limit with_size_limit with_block with_block_size timeout);
    keep_methods!(LssManager: new start cancel poll_result);
    keep_methods!(LssTiming: new with_timeout with_store_timeout with_gap);
    keep_methods!(IdentityFilter: with get);
    keep_methods!(Supervisor: new supervise release state handle_frame poll_lost poll_transmit deadline);
    keep_methods!(EmcyConsumer: new listen nodes_in_error handle_frame);
    keep_methods!(SyncProducer: new with_counter with_cob_id);
    keep_methods!(TimeProducer: new with_cob_id);
    keep_methods!(RemotePdo: new mapping set_mapping decode values request);
    keep_methods!(NodeSet: insert remove contains without len is_empty first);
    keep!(
        <Manager>::nmt as fn(_, _, Target) -> _,
        SdoClient::supply as fn(_, Source) -> _,
        SdoClient::drain as fn(_, Sink),
        PdoValues::get::<i64, ReadWrite>,
        PdoValues::set::<i64, ReadWrite>,
        PdoValues::frame,
        (|values| consume(values.iter())) as fn(&PdoValues<'_>),
        (|nodes| consume(nodes.iter())) as fn(NodeSet),
    );
}
