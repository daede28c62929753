//! The access rights of a [`Key`](crate::Key), as types that the compiler checks.

/// The key of a `ro` or `const` entry.
#[derive(Debug, Clone, Copy)]
pub enum ReadOnly {}

/// The key of a `wo` entry.
#[derive(Debug, Clone, Copy)]
pub enum WriteOnly {}

/// The key of a `rw` entry.
#[derive(Debug, Clone, Copy)]
pub enum ReadWrite {}

/// Rights that allow reading.
#[diagnostic::on_unimplemented(message = "this object cannot be read", label = "a write-only key")]
pub trait Readable: sealed::Rights {}

/// Rights that allow writing.
#[diagnostic::on_unimplemented(
    message = "this object cannot be written",
    label = "a read-only key"
)]
pub trait Writable: sealed::Rights {}

impl Readable for ReadOnly {}
impl Readable for ReadWrite {}
impl Writable for WriteOnly {}
impl Writable for ReadWrite {}

mod sealed {
    pub trait Rights {}
    impl Rights for super::ReadOnly {}
    impl Rights for super::WriteOnly {}
    impl Rights for super::ReadWrite {}
}
