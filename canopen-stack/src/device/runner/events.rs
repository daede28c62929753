//! The events that wait for the application.

use core::mem::{discriminant, take};

use canopen_proto::lss::BitRate;

use crate::{
    device::{
        Device, Event, Station,
        event::News,
        memory::{Counts, Many, Slots, Zeroed},
        storage::Storage,
    },
    manager::Queue,
};

/// Events in their order. When the queue is full, the others wait in the node as flags, except for
/// those that the node could not keep.
pub(super) struct Events<D: Device> {
    queue: Queue<Event, 16>,
    /// A bit for each entry that was written.
    written: Many<<D::Memory as Counts>::EntryWords, u32>,
    /// The runner has acted on it already.
    switch: Option<BitRate>,
}

impl<D: Device> Events<D> {
    pub const fn new() -> Self {
        Self {
            queue: Queue::new(),
            written: Zeroed::ZERO,
            switch: None,
        }
    }

    /// Takes the events of a poll, and returns the bit rate to switch to, if any.
    pub fn collect(&mut self, station: &mut Station<D, impl Storage>) -> Option<BitRate> {
        let node = station.node();
        let is_switching = node.router.cx.news.contains(News::BIT_RATE);
        let switch = node.bit_rate().filter(|_| is_switching);
        self.refill(station);
        let router = &mut station.node_mut().router;
        if router.cx.news.contains(News::BIT_RATE) {
            router.cx.news -= News::BIT_RATE;
            self.switch = switch;
        }
        while let Some(Event::Written(address)) =
            router.services.poll_event(&mut router.cx, News::WRITTEN)
        {
            let dictionary = &router.cx.dictionary;
            if let Ok(position) = dictionary.position(address)
                && let Some(words) = self.written.room(dictionary.entries().len().div_ceil(32))
                && let Some(word) = words.get_mut(position / 32)
            {
                *word |= 1 << (position % 32);
            }
        }
        switch
    }

    pub const fn is_full(&self) -> bool {
        self.queue.is_full()
    }

    pub fn pop(&mut self, station: &mut Station<D, impl Storage>) -> Option<Event> {
        self.refill(station);
        self.queue.pop()
    }

    fn refill(&mut self, station: &mut Station<D, impl Storage>) {
        while !self.queue.is_full()
            && let Some(event) = (take(&mut self.switch).map(Event::SwitchBitRate))
                .or_else(|| station.poll_event())
                .or_else(|| self.take_written(station.node().objects()))
        {
            self.push(event);
        }
    }

    fn take_written(&mut self, dictionary: &D) -> Option<Event> {
        let mut words = self.written.iter_mut().enumerate();
        let (number, word) = words.find(|(_, word)| **word != 0)?;
        let position = 32 * number + word.trailing_zeros() as usize;
        *word &= *word - 1;
        Some(Event::Written(
            dictionary.entries().get(position)?.address(),
        ))
    }

    /// A recurring event takes the place of its like, unless an event of another sort came between.
    fn push(&mut self, event: Event) {
        let is_like = |other: &Event| match event {
            Event::Sync(_) | Event::Time(_) => discriminant(other) == discriminant(&event),
            _ => *other == event,
        };
        let mut latest = self.queue.newest_first().take_while(|it| recurs(it));
        match latest.find(|it| is_like(it)) {
            Some(like) => *like = event,
            None => {
                drop(latest);
                self.queue.push(event);
            }
        }
    }
}

/// Whether only the latest of these matters, as its values are in the dictionary or out of date.
fn recurs(event: &Event) -> bool {
    use Event::{
        IdentifiersChanged, MpdoReceived, RpdoReceived, SrdoReceived, Sync, Time, Written,
    };
    matches!(
        event,
        Sync(_)
            | Time(_)
            | RpdoReceived(_)
            | MpdoReceived(_)
            | SrdoReceived(_)
            | Written(_)
            | IdentifiersChanged
    )
}
