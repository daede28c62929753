//! The loop that owns a network's bus and its one manager.

use std::{
    fmt::Display,
    future::poll_fn,
    mem,
    pin::{Pin, pin},
    sync::{Arc, atomic::Ordering::Relaxed},
    task::Poll,
    time::Duration,
};

use canopen_io::bus::{BusError, BusErrorKind};
use canopen_proto::{
    Frame, Service,
    lss::BitRate,
    nmt::{self, Heartbeat},
    sdo::Response,
};
use canopen_stack::{
    AsyncTransport, Instant,
    client::{
        self, AsyncClient,
        shared::{Turn, Want},
    },
    manager::{self, Change, Manager, SyncProducer},
};

use super::{Hub, State, pace::Pacer, switchboard::Offer};
use crate::Event;

/// The longest sleep while the clock is known only through the loop, or a mapping is to be read.
const SHORT_SLEEP: Duration = Duration::from_millis(1);
const MAPPING_SLEEP: Duration = Duration::from_millis(20);

/// A transport that a network can run on.
pub(crate) trait Wire: AsyncTransport<Error = BusError> {
    fn bit_rate(&self) -> Option<BitRate> {
        None
    }

    /// Waits until the frames that it has taken are sent.
    fn close(self) -> Result<(), BusError>
    where
        Self: Sized,
    {
        Ok(())
    }
}

/// A user's transport.
pub(crate) struct Foreign<T>(pub T);

impl<T: AsyncTransport<Error: Display>> Wire for Foreign<T> {}

impl<T: AsyncTransport<Error: Display>> AsyncTransport for Foreign<T> {
    type Error = BusError;

    fn now(&self) -> Instant {
        self.0.now()
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, BusError> {
        self.0.send(frame).await.map_err(BusError::closed)
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, BusError> {
        self.0.receive(deadline).await.map_err(BusError::closed)
    }
}

/// Ends the network when the loop does, even by a panic or by being dropped.
struct Ending {
    hub: Arc<Hub>,
    outcome: Result<(), BusError>,
}

impl Drop for Ending {
    fn drop(&mut self) {
        let mut state = self.hub.lock();
        let cause = match (&state.outage, state.has_connected) {
            (Some(never_opened), false) => never_opened.clone(),
            _ => BusError::closed("the network is closed"),
        };
        state.ending = Some(self.outcome.clone());
        state.disconnect(&cause);
        state.end_subscriptions();
    }
}

/// Runs a network until it is closed.
pub(crate) fn run<T: Wire, F: Future<Output = Result<T, BusError>>>(
    hub: Arc<Hub>,
    mut connect: impl FnMut() -> F,
) -> impl Future<Output = ()> {
    let mut ending = Ending {
        hub: Arc::clone(&hub),
        outcome: Err(BusError::closed("the network was ended abruptly")),
    };
    async move {
        let mut manager = Box::new(Manager::new());
        let options = &hub.options;
        manager.set_sync((options.sync_producer).or(options.sync.map(SyncProducer::new)));
        if let Some((own_id, period)) = options.heartbeat {
            manager.set_heartbeat(own_id, period);
        }
        for &(node, cob_id) in &options.emergencies {
            // There is room for every node.
            let _ = manager.listen_emcy(node, cob_id);
        }
        let mut cycle = 0;
        let outcome = loop {
            if hub.lock().is_closing {
                break Ok(());
            }
            let cause = match connect().await {
                Err(cause) => cause,
                Ok(transport) => {
                    let mut session = Session::new(&hub, transport, mem::take(&mut manager), cycle);
                    let Err(cause) = session.serve().await else {
                        break session.client.into_transport().close();
                    };
                    // Before the bus is dropped, which may take long.
                    report_outage(&hub, &cause);
                    if session.closing_until.is_some() {
                        break Err(cause);
                    }
                    (*manager, cycle) = (mem::take(session.client.manager_mut()), session.cycle);
                    cause
                }
            };
            report_outage(&hub, &cause);
            // A thread's first attempt is the user's `open`, which has now failed.
            if hub.clock.is_some() && !hub.lock().has_connected {
                break Ok(());
            }
            yield_now().await;
        };
        let ending = &mut ending;
        ending.outcome = outcome;
    }
}

fn report_outage(hub: &Hub, cause: &BusError) {
    let mut state = hub.lock();
    if state.outage.as_ref() != Some(cause) {
        state.disconnect(cause);
        state.publish(hub.now(), Event::Disconnected(cause.clone()));
    }
}

/// Tells the image of an NMT command or a heartbeat.
fn follow_nmt(state: &mut State, frame: &Frame, now: Instant) {
    match Service::of(frame.cob_id()).filter(|_| !frame.is_remote()) {
        Some(Service::Nmt) => {
            if let Ok(request) = nmt::Request::decode(frame.data()) {
                state.image.commanded(request, now);
            }
        }
        Some(Service::Heartbeat(node)) => {
            if let Ok(heartbeat) = Heartbeat::decode(frame.data())
                && let Some(event) = state.image.heartbeat(node, heartbeat.state())
            {
                state.publish(now, event);
            }
        }
        _ => {}
    }
}

async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|context| {
        if mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// What the loop offers the transport in a turn.
#[derive(Clone, Copy)]
enum Outgoing {
    Output(Frame),
    Request(Offer),
}

/// One connection to the bus.
struct Session<'a, T> {
    hub: &'a Arc<Hub>,
    client: Box<AsyncClient<T>>,
    pacer: Pacer,
    jobs: Vec<Pin<Box<dyn Future<Output = ()> + Send>>>,
    /// The SYNCs that the manager had sent at the latest look.
    syncs: u64,
    cycle: u64,
    /// Whether the latest turn was ended while it waited.
    has_yielded: bool,
    /// When a closing network gives up the frames that are still queued.
    closing_until: Option<Instant>,
}

impl<'a, T: Wire> Session<'a, T> {
    fn new(hub: &'a Arc<Hub>, transport: T, manager: Box<Manager>, cycle: u64) -> Self {
        let bit_rate = hub.options.bit_rate.or(transport.bit_rate());
        hub.lock().bit_rate = bit_rate;
        Self {
            hub,
            pacer: Pacer::new(bit_rate),
            syncs: manager.sync_progress().0,
            client: Box::new(AsyncClient::with_manager(transport, *manager)),
            jobs: Vec::new(),
            cycle,
            has_yielded: false,
            closing_until: None,
        }
    }

    fn now(&self) -> Instant {
        let now = self.client.now();
        self.hub.micros.store(now.as_micros(), Relaxed);
        now
    }

    async fn serve(&mut self) -> Result<(), BusError> {
        let hub = self.hub;
        {
            let mut state = hub.lock();
            // Their boot-up supervises them anew, and until then their silence means nothing.
            for plan in &hub.options.nodes {
                self.client.manager_mut().release(plan.description.node);
            }
            self.share_statuses(&mut state);
            hub.returns
                .fetch_add(state.outage.is_some().into(), Relaxed);
            (state.outage, state.has_connected) = (None, true);
            state.publish(self.now(), Event::Connected);
        }
        if !hub.options.nodes.is_empty() {
            self.jobs.push(Box::pin(Arc::clone(hub).boot()));
        }
        let mut has_just_sent = false;
        loop {
            // Other tasks get their turn, also on a flooded bus or one with a virtual clock.
            if !mem::take(&mut self.has_yielded) {
                yield_now().await;
            }
            poll_fn(|context| {
                self.jobs
                    .retain_mut(|job| job.as_mut().poll(context).is_pending());
                Poll::Ready(())
            })
            .await;
            let now = self.now();
            let Some((mut outgoing, mut deadline)) = self.plan(&mut hub.lock(), now)? else {
                return Ok(());
            };
            // Receiving takes turns with requests, so that a block write hears its abort.
            let is_skipped = mem::take(&mut has_just_sent)
                && outgoing
                    .take_if(|it| matches!(it, Outgoing::Request(_)))
                    .is_some();
            if is_skipped {
                deadline = now;
            }
            let turn = match self.turn(outgoing, deadline).await {
                Ok(turn) => turn,
                Err(client::Error::Transport(cause)) if cause.kind() != BusErrorKind::Refused => {
                    return Err(cause);
                }
                Err(error) => {
                    hub.lock().publish(self.now(), Event::NotSent(error));
                    Turn::Idle
                }
            };
            has_just_sent = matches!((turn, outgoing), (Turn::Sent, Some(Outgoing::Request(_))));
            self.share(&mut hub.lock(), turn, outgoing, deadline.max(now));
        }
    }

    /// What to send and until when to wait, or `None` if the network has closed.
    fn plan(
        &mut self,
        state: &mut State,
        now: Instant,
    ) -> Result<Option<(Option<Outgoing>, Instant)>, BusError> {
        // The jobs may have to hear of a change.
        state.has_work = !state.switchboard.changes.is_empty();
        self.carry_out_changes(state, now);
        let (_, next_sync) = self.client.manager().sync_progress();
        if next_sync.is_none() || state.is_closing {
            state.image.begin_cycle();
        }
        for node in state.image.begin_readings(now) {
            self.jobs
                .push(Box::pin(Arc::clone(self.hub).reread_mappings(node)));
            state.has_work = true;
        }
        let mut deadline = now
            + match self.hub.clock {
                None => SHORT_SLEEP,
                Some(_) if state.image.awaits_reading() || state.is_closing => MAPPING_SLEEP,
                Some(_) => Duration::MAX,
            };
        if state.image.reset_deadline().is_some_and(|time| time <= now) {
            state.image.expire_resets(now);
            state.wake_watchers();
        }
        deadline = (state.image.reset_deadline()).map_or(deadline, |time| time.min(deadline));
        if state.is_closing {
            if !state.switchboard.has_queued() && state.image.next_output().is_none() {
                return Ok(None);
            }
            if *self
                .closing_until
                .get_or_insert(now + self.hub.options.sdo.timeout())
                < now
            {
                return Err(BusError::closed(
                    "the last frames were not sent: the transmit queue stayed full",
                ));
            }
        }
        self.pacer
            .end_block(|channel| state.switchboard.has_frame_for(channel));
        let (offer, wake) = state
            .switchboard
            .plan(now, |frame| self.pacer.admit(now, frame, next_sync));
        deadline = wake.map_or(deadline, |wake| wake.min(deadline));
        let output = state.image.next_output().map(Outgoing::Output);
        Ok(Some((output.or(offer.map(Outgoing::Request)), deadline)))
    }

    fn carry_out_changes(&mut self, state: &mut State, now: Instant) {
        for (line, change) in mem::take(&mut state.switchboard.changes) {
            if let Err(error) = self.client.manager_mut().carry_out(now, change) {
                state.publish(now, Event::NotSent(error.into()));
            } else if let Change::ListenPdo(..) | Change::ListenEmcy(..) = change {
                state.mirror.follow(change);
                state.switchboard.announce_route(line, change);
            }
        }
        self.share_statuses(state);
    }

    /// A turn of the client, which ends early when there is other work.
    async fn turn(
        &mut self,
        outgoing: Option<Outgoing>,
        deadline: Instant,
    ) -> Result<Turn, client::Error<BusError>> {
        let want = match outgoing {
            Some(Outgoing::Output(frame) | Outgoing::Request(Offer { frame, .. })) => {
                Want::Send(frame)
            }
            None => Want::Nothing,
        };
        let (hub, mut turn) = (self.hub, pin!(self.client.step(want, deadline)));
        let (mut has_waited, has_yielded) = (false, &mut self.has_yielded);
        poll_fn(|context| {
            let has_work = {
                let mut state = hub.lock();
                state.runner = Some(context.waker().clone());
                state.has_work
            };
            if has_work && has_waited {
                *has_yielded = true;
                return Poll::Ready(Ok(Turn::Idle));
            }
            // Before the transport is polled, as that of a thread blocks until it is woken.
            if has_work {
                context.waker().wake_by_ref();
            }
            has_waited = true;
            turn.as_mut().poll(context)
        })
        .await
    }

    /// Passes on what a turn has brought. `reached` is the time up to which it waited.
    fn share(
        &mut self,
        state: &mut State,
        turn: Turn,
        outgoing: Option<Outgoing>,
        reached: Instant,
    ) {
        let (now, is_sent) = (self.now(), matches!(turn, Turn::Sent));
        let (syncs, next_sync) = self.client.manager().sync_progress();
        if mem::replace(&mut self.syncs, syncs) != syncs {
            self.pacer.sent_sync(now);
            state.image.begin_cycle();
            self.tick(state, now);
        }
        match outgoing {
            Some(Outgoing::Output(frame)) => {
                state.switchboard.note_room(is_sent);
                if is_sent {
                    state.image.output_sent(&frame);
                    self.pacer.sent_output(now, &frame);
                }
            }
            Some(Outgoing::Request(offer)) => {
                state.switchboard.note_room(is_sent);
                if is_sent {
                    state.switchboard.sent(offer);
                    self.pacer.sent_request(now, &offer.frame);
                    state.image.requested(&offer.frame, now);
                    follow_nmt(state, &offer.frame, now);
                }
            }
            None => {}
        }
        match turn {
            Turn::Received(frame) => {
                self.pacer.received(now, &frame);
                match (Service::of(frame.cob_id()), Response::decode(frame.data())) {
                    (Some(Service::Sync), _) if next_sync.is_none() && !frame.is_remote() => {
                        self.tick(state, now)
                    }
                    (Some(Service::SdoResponse(node)), Ok(Response::Download { address })) => {
                        state.image.written(node, address, now)
                    }
                    _ => {}
                }
                state.switchboard.deliver(&frame);
            }
            Turn::Expired => state.switchboard.expire(reached),
            _ => {}
        }
        self.share_statuses(state);
        self.share_events(state, now);
        if let Turn::Received(frame) = turn {
            follow_nmt(state, &frame, now);
        }
    }

    fn tick(&mut self, state: &mut State, now: Instant) {
        self.cycle += 1;
        state.topics.ticks.publish(now, self.cycle);
    }

    fn share_statuses(&mut self, state: &mut State) {
        while let Some(change @ Change::Status(node, status)) =
            self.client.manager_mut().poll_status()
        {
            state.mirror.follow(change);
            state.switchboard.announce_status(node, status);
        }
    }

    fn share_events(&mut self, state: &mut State, now: Instant) {
        while let Some(event) = self.client.manager_mut().poll_event() {
            match event {
                manager::Event::Pdo(pdo) => {
                    if let Err(error) = state.image.receive(&pdo) {
                        state.publish(now, Event::BadPdo(error));
                    }
                    continue;
                }
                manager::Event::Emergency { node, emcy } => {
                    state.topics.emergencies.publish(now, (node, emcy))
                }
                _ => state.image.follow(&event),
            }
            state.publish(now, Event::Node(event));
        }
    }
}
