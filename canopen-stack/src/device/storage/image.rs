//! Reading and writing the format that the parent module describes.

use canopen_proto::{Address, value::DataType};
use crc::{CRC_32_ISO_HDLC, Crc, NoTable};

use super::{Bank, Storage, StorageError};

const MAGIC: u32 = u32::from_le_bytes(*b"COP\x01");
const HEADER_LEN: u32 = 8;
const NODE_RELATIVE: u8 = 0x80;
const READ_ATTEMPTS: u8 = 3;

/// The checksum of some bytes and then `data`, from that of those bytes. That of none is zero.
pub(in crate::device) fn extend_checksum(checksum: u32, data: &[u8]) -> u32 {
    // Without a table: a kilobyte of flash would buy nothing that matters here.
    const CRC: Crc<u32, NoTable> = Crc::<u32, NoTable>::new(&CRC_32_ISO_HDLC);
    // The initial value is the register before it is reflected and inverted.
    let mut digest = CRC.digest_with_initial((!checksum).reverse_bits());
    digest.update(data);
    digest.finalize()
}

/// The header of one value.
#[derive(Clone, Copy)]
pub(in crate::device) struct Record {
    pub address: Address,
    pub is_node_relative: bool,
    pub len: u32,
    data_type: u8,
    /// Where the value starts.
    offset: u32,
}

impl Record {
    /// Whether an object of this type can take the value.
    pub fn fits(&self, data_type: DataType) -> bool {
        let unsigned = DataType::Unsigned8.index()..=DataType::Unsigned32.index();
        let (saved, wanted) = (u16::from(self.data_type), data_type.index());
        saved == wanted || (unsigned.contains(&saved) && unsigned.contains(&wanted))
    }
}

/// A place in an image.
#[derive(Clone, Copy)]
pub(in crate::device) struct Image {
    pub bank: Bank,
    number: u32,
    offset: u32,
}

impl Image {
    /// The start of the newest image that is whole.
    ///
    /// A bank that cannot be read holds no image, as flash with error correction answers so after a
    /// write that was cut short. But if it is `known` to hold one, that is an error.
    pub fn newest(
        storage: &mut impl Storage,
        known: Option<Bank>,
    ) -> Result<Option<Self>, StorageError> {
        let mut newest: Option<Self> = None;
        for bank in [Bank::A, Bank::B] {
            match Self::verified(storage, bank) {
                Ok(Some(image)) if newest.is_none_or(|other| image.follows(other)) => {
                    newest = Some(image);
                }
                Err(StorageError::Medium) if known == Some(bank) => {
                    return Err(StorageError::Medium);
                }
                _ => {}
            }
        }
        Ok(newest)
    }

    fn follows(self, other: Self) -> bool {
        self.number.wrapping_sub(other.number) as i32 > 0
    }

    fn verified(storage: &mut impl Storage, bank: Bank) -> Result<Option<Self>, StorageError> {
        let (MAGIC, number) = pair(storage, bank, 0)? else {
            return Ok(None);
        };
        let start = Self {
            bank,
            number,
            offset: HEADER_LEN,
        };
        let mut end = start;
        while end.next(storage)?.is_some() {}
        let mut checksum = 0;
        pieces(storage, bank, 0, end.offset, |_, piece| {
            checksum = extend_checksum(checksum, piece);
            Ok(())
        })?;
        let mut expected = [0; 4];
        read(storage, bank, end.offset, &mut expected)?;
        Ok((checksum == u32::from_le_bytes(expected)).then_some(start))
    }

    pub fn next(&mut self, storage: &mut impl Storage) -> Result<Option<Record>, StorageError> {
        let (key, len) = pair(storage, self.bank, self.offset)?;
        let offset: u32 = self
            .offset
            .checked_add(HEADER_LEN)
            .ok_or(StorageError::Full)?;
        self.offset = offset.checked_add(len).ok_or(StorageError::Full)?;
        let [.., sub, data_type] = key.to_le_bytes();
        Ok((key != 0).then_some(Record {
            address: Address::new(key as u16, sub),
            is_node_relative: data_type & NODE_RELATIVE != 0,
            len,
            data_type: data_type & !NODE_RELATIVE,
            offset,
        }))
    }

    pub fn value(
        &self,
        storage: &mut impl Storage,
        record: Record,
        buffer: &mut [u8],
    ) -> Result<(), StorageError> {
        read(storage, self.bank, record.offset, buffer)
    }
}

pub(in crate::device) struct Writer {
    bank: Bank,
    offset: u32,
    checksum: u32,
}

impl Writer {
    /// The writer of the successor of `old`, in the other bank.
    #[inline(always)]
    pub fn after(old: Option<Bank>) -> Self {
        Self {
            bank: if old == Some(Bank::A) {
                Bank::B
            } else {
                Bank::A
            },
            offset: 0,
            checksum: 0,
        }
    }

    pub fn begin(
        &mut self,
        storage: &mut impl Storage,
        old: Option<&Image>,
    ) -> Result<(), StorageError> {
        storage.erase(self.bank)?;
        let number = old.map_or(0, |old| old.number.wrapping_add(1));
        self.append_pair(storage, MAGIC, number)
    }

    pub fn add(
        &mut self,
        storage: &mut impl Storage,
        address: Address,
        data_type: DataType,
        is_node_relative: bool,
        value: &[u8],
    ) -> Result<(), StorageError> {
        let [low, high] = address.index().to_le_bytes();
        let data_type: u8 =
            data_type.index() as u8 | if is_node_relative { NODE_RELATIVE } else { 0 };
        let len: u32 = value.len().try_into().or(Err(StorageError::Full))?;
        self.append_pair(
            storage,
            u32::from_le_bytes([low, high, address.sub(), data_type]),
            len,
        )?;
        self.append(storage, value)
    }

    /// Carries over the record that `image` has just passed.
    pub fn copy<S: Storage>(
        &mut self,
        storage: &mut S,
        image: &Image,
        record: Record,
    ) -> Result<(), StorageError> {
        pieces(
            storage,
            image.bank,
            record.offset - HEADER_LEN,
            image.offset,
            |storage, piece| self.append(storage, piece),
        )
    }

    /// Ends the image and checks that a load would take it: worn flash accepts a write without
    /// complaint, and a bank that could not be read a moment ago may hold a higher number.
    pub fn finish(mut self, storage: &mut impl Storage) -> Result<Bank, StorageError> {
        self.append_pair(storage, 0, 0)?;
        self.append(storage, &self.checksum.to_le_bytes())?;
        storage.flush(self.bank)?;
        Image::newest(storage, None)?
            .map(|image| image.bank)
            .filter(|&bank| bank == self.bank)
            .ok_or(StorageError::Medium)
    }

    fn append_pair(
        &mut self,
        storage: &mut impl Storage,
        first: u32,
        second: u32,
    ) -> Result<(), StorageError> {
        self.append(
            storage,
            &(u64::from(second) << 32 | u64::from(first)).to_le_bytes(),
        )
    }

    fn append(&mut self, storage: &mut impl Storage, data: &[u8]) -> Result<(), StorageError> {
        storage.write(self.bank, self.offset, data)?;
        self.checksum = extend_checksum(self.checksum, data);
        self.offset = self
            .offset
            .checked_add(data.len() as u32)
            .ok_or(StorageError::Full)?;
        Ok(())
    }
}

/// A medium on a noisy bus may fail a read and answer the next.
fn read(
    storage: &mut impl Storage,
    bank: Bank,
    offset: u32,
    buffer: &mut [u8],
) -> Result<(), StorageError> {
    let mut attempts = READ_ATTEMPTS;
    loop {
        attempts -= 1;
        match storage.read(bank, offset, buffer) {
            Err(_) if attempts != 0 => {}
            outcome => return outcome,
        }
    }
}

fn pair(storage: &mut impl Storage, bank: Bank, offset: u32) -> Result<(u32, u32), StorageError> {
    let mut bytes: [u8; 8] = [0; 8];
    read(storage, bank, offset, &mut bytes)?;
    let both = u64::from_le_bytes(bytes);
    Ok((both as u32, (both >> 32) as u32))
}

/// Passes the bytes from `offset` to `end` to `take`, a few at a time.
fn pieces<S: Storage>(
    storage: &mut S,
    bank: Bank,
    mut offset: u32,
    end: u32,
    mut take: impl FnMut(&mut S, &[u8]) -> Result<(), StorageError>,
) -> Result<(), StorageError> {
    let mut buffer = [0; 16];
    while offset < end {
        let piece: &mut [u8] = buffer
            .get_mut(..(end - offset).min(16) as usize)
            .unwrap_or_default();
        read(storage, bank, offset, piece)?;
        take(storage, piece)?;
        offset += piece.len() as u32;
    }
    Ok(())
}
