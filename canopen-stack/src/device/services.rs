//! The list of a node's services, and the calls that go round them.

use canopen_proto::{Frame, emcy::ErrorCode, sdo::AbortCode};

use super::{
    Device, Event,
    agenda::{Job, Turn},
    context::Context,
    emcy_consumer::EmcyConsumer,
    emcy_producer::{EmcyProducer, Faults},
    event::News,
    heartbeat_consumer::HeartbeatConsumer,
    heartbeat_producer::HeartbeatProducer,
    lss::Lss,
    memory::{Census, Counts, Slots, Zeroed},
    mpdo::Mpdos,
    nmt::Nmt,
    nmt_startup::NmtStartup,
    node_guarding::NodeGuarding,
    outlet::Outlet,
    parameters::{Changed, Proposal},
    pdo::{Rpdos, Tpdos},
    route::Route,
    safety::Safety,
    sdo::SdoServers,
    service::{Action, Each, Service},
    sync::Sync,
    time::Time,
    verify_configuration::Unsaved,
};

macro_rules! services {
    ($($name:ident: $type:ty $(, count $count:ident)? $(, sends $($job:ident)|+)? $(, tells $news:ident)?;)*) => {
        pub(super) struct Services<D: Device> {
            $(pub $name: services!(@type $type $(, $count)?),)*
        }

        impl<D: Device> Zeroed for Services<D> {
            const ZERO: Self = Self { $($name: Zeroed::ZERO,)* };
        }

        impl<D: Device> Services<D> {
            #[inline(always)]
            pub fn prepare(&mut self, cx: &Context<D>) {
                $(
                    $(services!(@grow self.$name, cx, $name, $count);)?
                    self.$name.prepare(cx, 0);
                )*
            }

            #[inline(always)]
            pub fn reset(&mut self, cx: &mut Context<D>) {
                $(self.$name.reset(cx);)*
            }

            #[inline(always)]
            pub fn vet(&self, cx: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
                $(self.$name.vet(cx, write)?;)*
                Ok(())
            }

            #[inline(always)]
            pub fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
                $(self.$name.configure(cx, changed);)*
            }

            #[inline(always)]
            pub fn enter(&mut self, cx: &mut Context<D>) {
                $(self.$name.enter(cx);)*
            }

            #[inline(always)]
            pub fn listen(&self, cx: &Context<D>, mut admit: impl FnMut(Route)) {
                $(self.$name.listen(cx, &mut admit);)*
            }

            #[inline(always)]
            pub fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
                $(if let Some(action) = self.$name.receive(cx, frame) {
                    return Some(action);
                })*
                None
            }

            #[inline(always)]
            pub fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
                let action = None;
                $(let action = self.$name.run_timers(cx).or(action);)*
                action
            }

            #[inline(always)]
            pub fn send(&mut self, cx: &mut Context<D>, job: Job, outlet: &mut Outlet<'_>) -> Turn {
                match job {
                    $($($(Job::$job)|+ => self.$name.send(cx, job, outlet),)?)*
                }
            }

            #[inline(always)]
            pub fn withdraws(&mut self, cx: &Context<D>, frame: &Frame, next: Option<&Frame>) -> bool {
                $(self.$name.withdraws(cx, frame, next))||*
            }

            #[inline(always)]
            pub fn faults(&self) -> Faults {
                $(Service::<D>::faults(&self.$name))|*
            }

            #[inline(always)]
            pub fn alarms(&mut self, mut tell: impl FnMut(ErrorCode, bool)) {
                $(Service::<D>::alarms(&mut self.$name, &mut tell);)*
            }

            #[inline(always)]
            pub fn poll_event(&mut self, cx: &mut Context<D>, news: News) -> Option<Event> {
                match news {
                    $($(News::$news => self.$name.poll_event(cx),)?)*
                    _ => None,
                }
            }

            #[inline(always)]
            pub fn would_replace_event(&self, frame: &Frame) -> bool {
                $(Service::<D>::would_replace_event(&self.$name, frame))||*
            }
        }
    };
    (@type $type:ty) => { $type };
    (@type $type:ty, $count:ident) => { Each<<D::Memory as Counts>::$count, $type> };
    (@grow $each:expr, $cx:ident, $name:ident, $count:ident) => {
        $each.0.grow(|| Census::of_device(&$cx.dictionary).$name)
    };
}

// A received frame is shown to each in this order, so NMT and the frames that come in bulk are first.
services! {
    nmt: Nmt, sends BootUp;
    safety: Safety<D::Memory>, count Safety, sends Safety, tells SAFETY;
    sdo: SdoServers<D::Memory>, sends Sdo, tells WRITTEN;
    sync: Sync, count Sync, sends Sync, tells SYNC;
    rpdos: Rpdos<D::Memory>, tells RPDO;
    mpdo: Mpdos<D::Memory>, count Mpdo, sends Mpdo, tells MPDO;
    heartbeat_consumers: HeartbeatConsumer, count HeartbeatConsumers, tells PEER;
    heartbeat_producer: HeartbeatProducer, count HeartbeatProducer, sends Heartbeat;
    node_guarding: NodeGuarding, count NodeGuarding, sends Guarding;
    emcy_producer: EmcyProducer, count EmcyProducer, sends Emcy;
    emcy_consumers: EmcyConsumer, count EmcyConsumers, tells EMERGENCY;
    time: Time, count Time, sends Time, tells TIME;
    lss: Lss, count Lss, sends Lss;
    nmt_startup: NmtStartup, count NmtStartup;
    verify_configuration: Unsaved, count VerifyConfiguration;
    tpdos: Tpdos<D>, sends SyncTpdo | EventTpdo;
}
