//! The TPDOs, 1800h-1BFFh: which of them wait, and whose turn it is.

use canopen_proto::{
    Frame,
    pdo::{Direction, PdoNumber},
    sdo::AbortCode,
};

use super::{
    parameters::{MAPPING, vet},
    set::PdoSet,
    tpdo::Tpdo,
};
use crate::device::{
    Device, ServiceError,
    agenda::{Job, Turn},
    context::Context,
    event::News,
    memory::{Census, Count, Counts, Many, Slots, Zeroed},
    mpdo,
    outlet::Outlet,
    parameters::{Changed, Parameters, Proposal},
    route::Route,
    service::{Action, Service},
};

/// TPDOs that wait. They go in the order of their numbers, and none twice before the others have gone.
struct Queue<W: Count> {
    /// The position from which the present turn goes on.
    cursor: u16,
    waiting: PdoSet<W>,
}

impl<W: Count> Zeroed for Queue<W> {
    const ZERO: Self = Self {
        cursor: 0,
        waiting: PdoSet::ZERO,
    };
}

impl<W: Count> Queue<W> {
    #[inline(always)]
    fn add<D>(&mut self, cx: &mut Context<D>, position: usize, job: Job) {
        self.waiting.insert(position);
        cx.agenda.add(job);
    }
}

/// For 32 TPDOs: at each position in the dictionary's table, modulo 32, those that map a value there.
struct Readers([u32; 32]);

impl Zeroed for Readers {
    const ZERO: Self = Self([0; 32]);
}

type Words<D> = <<D as Device>::Memory as Counts>::TpdoWords;

#[repr(C)]
pub(in crate::device) struct Tpdos<D: Device> {
    /// `readers` is filled in when it is first needed, so that firmware which never asks has no code for it.
    knows_readers: bool,
    /// Those that were sampled at a SYNC.
    synchronous: Queue<Words<D>>,
    /// Those that have an event, a timer or a request, or a value that may have changed.
    events: Queue<Words<D>>,
    pdos: Many<<D::Memory as Counts>::Tpdos, Tpdo<D>>,
    readers: Many<Words<D>, Readers>,
}

impl<D: Device> Zeroed for Tpdos<D> {
    const ZERO: Self = Self {
        knows_readers: false,
        synchronous: Queue::ZERO,
        events: Queue::ZERO,
        pdos: Zeroed::ZERO,
        readers: Zeroed::ZERO,
    };
}

impl<D: Device> Tpdos<D> {
    /// Whether any TPDO could follow a change of its values.
    #[inline(always)]
    pub fn follow_changes(&self, cx: &Context<D>) -> bool {
        D::OPTIONS.change_detection && !self.pdos.is_empty() && cx.is_operational()
    }

    /// Samples each event-driven TPDO once, and queues those that have changed.
    #[inline(always)]
    pub fn scan(&mut self, cx: &mut Context<D>) {
        if !D::OPTIONS.change_detection {
            return;
        }
        for (position, tpdo) in self.pdos.iter_mut().enumerate() {
            if tpdo.scan(&cx.dictionary) {
                self.events.add(cx, position, Job::EventTpdo);
            }
        }
    }

    /// Queues the TPDOs that map the value at `position` of the dictionary's table.
    #[inline]
    pub fn mark(&mut self, cx: &mut Context<D>, position: usize) {
        if !self.knows_readers {
            self.find_readers();
        }
        for (word, Readers(readers)) in self.readers.iter().enumerate() {
            let mut candidates = readers.get(position % 32).copied().unwrap_or(0);
            while candidates != 0 {
                let candidate = 32 * word + candidates.trailing_zeros() as usize;
                candidates &= candidates - 1;
                if let Some(tpdo) = self.pdos.get_mut(candidate)
                    && tpdo.mapped().any(|mapped| usize::from(mapped) == position)
                    && tpdo.mark()
                {
                    self.events.add(cx, candidate, Job::EventTpdo);
                }
            }
        }
    }

    #[cold]
    fn find_readers(&mut self) {
        self.knows_readers = true;
        for (Readers(readers), tpdos) in self.readers.iter_mut().zip(self.pdos.chunks(32)) {
            *readers = [0; 32];
            for (bit, tpdo) in tpdos.iter().enumerate() {
                for position in tpdo.mapped() {
                    if let Some(word) = readers.get_mut(usize::from(position % 32)) {
                        *word |= 1 << (bit % 32);
                    }
                }
            }
        }
    }

    pub fn trigger(&mut self, cx: &mut Context<D>, number: PdoNumber) -> Result<(), ServiceError> {
        let index = number.communication_index(Direction::Transmit);
        let mut outcome = Err(ServiceError::Disabled);
        self.queue_each(cx, |tpdo, _| {
            tpdo.communication.index == index && tpdo.runs() && {
                outcome = Ok(());
                tpdo.trigger()
            }
        });
        outcome
    }

    /// Drops the frames of a SYNC whose window has closed.
    #[inline(always)]
    pub fn drop_late(&mut self, cx: &Context<D>) {
        if cx.has_missed_sync_window() {
            self.synchronous.waiting.clear();
        }
    }

    /// A SYNC, with its counter or zero.
    #[inline(always)]
    pub fn synchronise(&mut self, cx: &mut Context<D>, counter: u8) {
        for (position, tpdo) in self.pdos.iter_mut().enumerate() {
            if tpdo.synchronise(&cx.dictionary, counter) {
                self.synchronous.add(cx, position, Job::SyncTpdo);
            }
        }
    }

    #[inline(always)]
    fn queue_each(
        &mut self,
        cx: &mut Context<D>,
        mut asks: impl FnMut(&mut Tpdo<D>, &mut Context<D>) -> bool,
    ) {
        for (position, tpdo) in self.pdos.iter_mut().enumerate() {
            if asks(tpdo, cx) {
                self.events.add(cx, position, Job::EventTpdo);
            }
        }
    }

    /// Those that are `changed` start their timers over. They begin afresh unless the parameters,
    /// if it `reads` them, leave them the PDOs that they were.
    fn restart(&mut self, cx: &mut Context<D>, changed: Changed, reads: bool) {
        self.knows_readers &= !reads;
        for (position, tpdo) in self.pdos.iter_mut().enumerate() {
            if !tpdo.communication.is_among(changed) {
                continue;
            }
            if reads {
                cx.news |= News::IDENTIFIERS;
            }
            if !reads || tpdo.configure(&cx.dictionary) {
                self.synchronous.waiting.remove(position);
                self.events.waiting.remove(position);
                if tpdo.restart(cx) {
                    self.events.add(cx, position, Job::EventTpdo);
                }
            }
            tpdo.restart_timer(cx);
        }
    }
}

impl<D: Device> Service<D> for Tpdos<D> {
    #[inline]
    fn prepare(&mut self, cx: &Context<D>, _: usize) {
        self.pdos.grow(|| Census::of_device(&cx.dictionary).tpdos);
        self.readers.grow(|| self.pdos.len().div_ceil(32));
        self.synchronous.waiting.make_room(self.pdos.len());
        self.events.waiting.make_room(self.pdos.len());
        let mut index = 0x17FF;
        for tpdo in self.pdos.iter_mut() {
            index = cx.dictionary.record_after(index);
            tpdo.communication.index = index;
        }
    }

    #[inline]
    fn vet(&self, cx: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        match write.index {
            0x1800..=0x1BFF if !self.pdos.is_empty() => vet(&cx.dictionary, write),
            _ => Ok(()),
        }
    }

    #[inline(always)]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if !self.pdos.is_empty() {
            self.restart(cx, changed, true);
        }
    }

    #[inline(always)]
    fn enter(&mut self, cx: &mut Context<D>) {
        if !self.pdos.is_empty() {
            self.restart(cx, Changed::ALL, false);
        }
    }

    #[inline]
    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        for tpdo in self.pdos.iter() {
            admit(tpdo.requests);
        }
    }

    #[inline]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        if frame.is_remote() {
            self.queue_each(cx, |tpdo, _| tpdo.requests.carries(frame) && tpdo.request());
        }
        None
    }

    #[inline]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        self.queue_each(cx, Tpdo::run_timers);
        None
    }

    #[inline]
    fn send(&mut self, cx: &mut Context<D>, job: Job, outlet: &mut Outlet<'_>) -> Turn {
        let is_synchronous = job == Job::SyncTpdo;
        if is_synchronous {
            self.drop_late(cx);
        }
        let queue = if is_synchronous {
            &mut self.synchronous
        } else {
            &mut self.events
        };
        let mut turn = Turn::Refused;
        while let Some(position) = queue.waiting.first_from(queue.cursor.into())
            && let Some(tpdo) = self.pdos.get_mut(position)
        {
            if !outlet.is_open() {
                return turn;
            }
            if is_synchronous || tpdo.prepare(&cx.dictionary) {
                if !outlet.takes(&tpdo.frame) {
                    return turn;
                }
                if !is_synchronous {
                    tpdo.confirm(cx);
                }
                turn = Turn::Interrupted;
            }
            queue.waiting.remove(position);
            queue.cursor = (position + 1) as u16;
        }
        queue.cursor = 0;
        queue
            .waiting
            .first()
            .map_or(Turn::Finished, |_| Turn::Served)
    }

    #[inline]
    fn withdraws(&mut self, cx: &Context<D>, frame: &Frame, _: Option<&Frame>) -> bool {
        // A disabled TPDO may have the identifier of one that runs.
        let mut is_withdrawn = false;
        for tpdo in self.pdos.iter() {
            let count = || (cx.dictionary).setting(tpdo.communication.index | MAPPING, 0);
            if tpdo.communication.route.carries(frame) && !mpdo::claims::<D>(count) {
                let is_late =
                    tpdo.communication.kind.is_synchronous() && cx.has_missed_sync_window();
                if tpdo.runs() && !is_late {
                    return false;
                }
                is_withdrawn = true;
            }
        }
        is_withdrawn
    }
}
