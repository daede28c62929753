//! The writes that a group of settings may have to take back.

use canopen_proto::Address;

/// Without a heap, a journal holds one PDO with 64 mapping entries, or four with eight.
#[cfg(not(feature = "alloc"))]
const CAPACITY: usize = 76;

/// What an object held before a write.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Before {
    /// A number, and its size.
    Known([u8; 4], u8),
    /// The device did not tell.
    Unknown,
    /// It still holds that: an unused mapping entry that was refused.
    Kept,
}

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub address: Address,
    pub before: Before,
}

pub(super) struct Journal {
    #[cfg(feature = "alloc")]
    steps: alloc::vec::Vec<Option<Step>>,
    #[cfg(not(feature = "alloc"))]
    steps: [Option<Step>; CAPACITY],
    /// Whether each step has found room.
    pub is_whole: bool,
}

impl Journal {
    pub const fn new() -> Self {
        Self {
            #[cfg(feature = "alloc")]
            steps: alloc::vec::Vec::new(),
            #[cfg(not(feature = "alloc"))]
            steps: [None; CAPACITY],
            is_whole: true,
        }
    }

    pub fn push(&mut self, address: Address, before: Before) {
        #[cfg(feature = "alloc")]
        self.steps.push(None);
        match self
            .steps
            .iter_mut()
            .rev()
            .take_while(|it| it.is_none())
            .last()
        {
            Some(free) => *free = Some(Step { address, before }),
            None => self.is_whole = false,
        }
    }

    /// The oldest first.
    pub fn steps(&self) -> impl DoubleEndedIterator<Item = Step> {
        self.steps.iter().flatten().copied()
    }

    /// What an object held before the first step that names it.
    pub fn first(&self, address: Address) -> Option<Before> {
        Some(self.steps().find(|step| step.address == address)?.before)
    }
}
