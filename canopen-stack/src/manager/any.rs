//! A manager of any capacities.

use core::time::Duration;

use canopen_proto::{CobId, Frame, NodeId, nmt::State, pdo::PdoNumber};

use super::{
    CapacityError, Change, Event, Manager, NodeSet, Status, Supervision, SyncProducer,
    TimeProducer, supervisor::News,
};
use crate::{Endpoint, Instant};

/// Declares a trait whose methods are those of the same name in every `Manager`.
macro_rules! of_every_manager {
    ($(#[$attribute:meta])* trait $trait:ident: [$($bounds:tt)*] {
        $(fn $name:ident($receiver:ty $(, $argument:ident: $type:ty)*) $(-> $output:ty)?;)*
    }) => {
        $(#[$attribute])*
        pub trait $trait: $($bounds)* {$(
            #[doc = concat!("See [`Manager::", stringify!($name), "`].")]
            fn $name(self: $receiver $(, $argument: $type)*) $(-> $output)?;
        )*}

        impl<const NODES: usize, const EVENTS: usize, const PDOS: usize, const TRANSFERS: usize>
            $trait for Manager<NODES, EVENTS, PDOS, TRANSFERS>
        {$(
            #[inline]
            fn $name(self: $receiver $(, $argument: $type)*) $(-> $output)? {
                Manager::$name(self $(, $argument)*)
            }
        )*}
    };
}

of_every_manager! {
    /// A [`Manager`] of any capacities, for procedures that take a client of any size. It is sealed.
    trait AnyManager: [Endpoint + Default + Duties] {
        fn poll_event(&mut Self) -> Option<Event>;
        fn send(&mut Self, frame: Frame) -> Result<(), CapacityError>;
        fn supervise(&mut Self, node: NodeId, supervision: Supervision) -> Result<(), CapacityError>;
        fn release(&mut Self, node: NodeId);
        fn state(&Self, node: NodeId) -> Option<State>;
        fn nodes_in_error(&Self) -> NodeSet;
        fn listen_pdo(&mut Self, node: NodeId, number: PdoNumber, cob_id: CobId) -> Result<(), CapacityError>;
        fn pdo_sender(&Self, cob_id: CobId) -> Option<(NodeId, PdoNumber)>;
        fn listen_emcy(&mut Self, node: NodeId, cob_id: CobId) -> Result<(), CapacityError>;
        fn set_sync(&mut Self, producer: Option<SyncProducer>);
        fn set_time(&mut Self, producer: Option<TimeProducer>);
        fn set_heartbeat(&mut Self, own_id: NodeId, period: Duration);
    }
}

of_every_manager! {
    /// What only the client calls. Other crates cannot name it, which seals [`AnyManager`].
    #[doc(hidden)]
    trait Duties: [Sized] {
        fn expect(&mut Self, now: Instant, node: NodeId);
        fn node_capacity(&Self) -> usize;
        fn news(&mut Self) -> &mut News;

        fn has_events(&Self) -> bool;
        fn has_queued(&Self) -> bool;
        fn frame_deadline(&Self) -> Instant;
        fn timer_deadline(&Self) -> Instant;

        fn deputy(&Self) -> Self;
        fn status(&Self, node: NodeId) -> Status;
        fn hand_on(&mut Self, now: Instant, accept: impl FnMut(Change) -> bool) -> bool;
        fn carry_out(&mut Self, now: Instant, change: Change) -> Result<(), CapacityError>;
        fn follow(&mut Self, change: Change);
    }
}
