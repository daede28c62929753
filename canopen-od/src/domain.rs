//! Values too large for a buffer.

use canopen_proto::sdo::AbortCode;

/// A DOMAIN that the application takes and gives in pieces, such as a firmware image or a log.
///
/// A write is [`begin_write`](Self::begin_write), [`write`](Self::write)s in order, and then either
/// one successful [`commit`](Self::commit) or one [`abort`](Self::abort). Implement the reading
/// half, the writing half, or both.
pub trait Domain {
    /// A read starts. Returns the length in bytes, if it is known.
    fn begin_read(&mut self) -> Result<Option<u32>, AbortCode> {
        Ok(None)
    }

    /// Fills `buffer` from `offset` on and returns the count, which is short only at the end. The
    /// offset goes back when segments are sent again, and a byte may be asked for twice.
    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<usize, AbortCode> {
        let _ = (offset, buffer);
        Err(AbortCode::WRITE_ONLY)
    }

    /// A write of `size` bytes starts, if the client announced a size.
    fn begin_write(&mut self, size: Option<u32>) -> Result<(), AbortCode> {
        let _ = size;
        Ok(())
    }

    /// Takes the piece at `offset`. Pieces arrive in order, once each.
    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), AbortCode> {
        let _ = (offset, data);
        Err(AbortCode::READ_ONLY)
    }

    /// Every piece has arrived, and the length and any checksum were right.
    fn commit(&mut self) -> Result<(), AbortCode> {
        Ok(())
    }

    /// The write was refused or broken off: discard its pieces.
    fn abort(&mut self) {}
}

/// The type of a streamed DOMAIN's key. Transfer its bytes by address, or
/// [`cast`](crate::Key::cast) the key to `Vec<u8>`.
#[derive(Debug)]
pub enum Streamed {}
