//! A device's settings as a list: applying it in an order that devices accept, and reading it back.

use canopen_od::standard::{LOAD_SIGNATURE, ParameterGroup, SAVE_SIGNATURE};
use canopen_od::{
    Key,
    standard::{self, PdoKeys},
};
use canopen_proto::{
    Address, CobId, NodeId,
    pdo::{Direction, PdoNumber},
    sdo::AbortCode,
};

use super::{AsyncClient, Error, error::unless_refused};
use crate::{
    AsyncTransport,
    manager::{AnyManager, Progress, SdoError, SdoFault},
};

/// An object and the bytes that it should hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Setting<'a> {
    /// The object.
    pub address: Address,
    /// Its value as it travels on the bus.
    pub data: &'a [u8],
}

impl<'a> Setting<'a> {
    /// `data` for the object at `address`.
    pub const fn new(address: Address, data: &'a [u8]) -> Self {
        Self { address, data }
    }

    /// The value, if it is a number of up to 32 bits.
    fn number(&self) -> Option<u32> {
        matches!(self.data.len(), 1..=4).then(|| {
            self.data
                .iter()
                .rev()
                .fold(0, |number, &byte| number << 8 | u32::from(byte))
        })
    }
}

/// What became of a [`Setting`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Applied {
    /// The device took it.
    Written,
    /// The device refused the write, but holds this value already.
    Unchanged,
    /// The device refused it.
    Refused(SdoError),
    /// It is no setting, and was left out: a command (1003h, 1010h, 1011h, 1023h, 1024h, 1F50h,
    /// 1F51h, 1F82h), the SDO channel in use (1200h), or an unused mapping entry that was refused.
    Skipped,
    /// It would have put a PDO to use whose mapping was refused. That PDO stays off.
    Withheld,
}

const fn is_command(address: Address) -> bool {
    matches!(
        address.index(),
        0x1003 | 0x1010 | 0x1011 | 0x1023 | 0x1024 | 0x1200 | 0x1F50 | 0x1F51 | 0x1F82
    )
}

/// The 32-bit object that must be switched off while `address` changes: which of its bits to keep
/// for that, and which to set.
const fn gate(address: Address) -> Option<(Address, u32, u32)> {
    const BIT_31: u32 = 1 << 31;
    const BIT_30: u32 = 1 << 30;
    Some(match (address.index(), address.sub()) {
        (0x1005, 0) => (address, !BIT_30, 0),
        (0x1012, 0) => (address, !(BIT_31 | BIT_30), 0),
        (0x1014, 0) | (0x1028, 1..) | (0x1201..=0x12FF, 1 | 2) => (address, !0, BIT_31),
        (0x1015, 0) => (standard::EMCY_COB_ID.address(), !0, BIT_31),
        (0x1019, 0) => (standard::SYNC_PERIOD_US.address(), 0, 0),
        _ => return None,
    })
}

/// A set of PDOs of both directions.
#[derive(Default)]
struct PdoSet([u32; 32]);

impl PdoSet {
    fn position((direction, number): (Direction, PdoNumber)) -> (usize, u32) {
        let position: usize = usize::from(number.get() - 1)
            + if direction == Direction::Transmit {
                512
            } else {
                0
            };
        (position / 32, 1 << (position % 32))
    }

    /// Returns whether the PDO is new.
    fn insert(&mut self, pdo: (Direction, PdoNumber)) -> bool {
        let (word, bit) = Self::position(pdo);
        (self.0.get_mut(word)).is_some_and(|word| core::mem::replace(word, *word | bit) & bit == 0)
    }

    fn contains(&self, pdo: (Direction, PdoNumber)) -> bool {
        let (word, bit) = Self::position(pdo);
        self.0.get(word).is_some_and(|word| word & bit != 0)
    }
}

/// One run of [`AsyncClient::apply`].
struct Application<'a, T, M, F> {
    client: &'a mut AsyncClient<T, M>,
    node: NodeId,
    settings: &'a [Setting<'a>],
    report: F,
    refused: usize,
}

impl<T: AsyncTransport, M: AnyManager, F: FnMut(Address, Applied)> Application<'_, T, M, F> {
    fn note(&mut self, address: Address, applied: Applied) {
        self.refused += usize::from(matches!(applied, Applied::Refused(_)));
        (self.report)(address, applied);
    }

    /// The value that the list leaves an object with.
    fn wanted(&self, address: Address) -> Option<u32> {
        self.settings
            .iter()
            .rfind(|setting| setting.address == address)?
            .number()
    }

    async fn present(&mut self, address: Address) -> Result<Option<u32>, Error<T::Error>> {
        let integer = unless_refused(self.client.read_integer(self.node, address).await)?;
        Ok(integer.map(|integer| integer.unsigned() as u32))
    }

    /// A write that prepares for a setting. If it is refused, the setting's own outcome tells.
    async fn prepare(&mut self, address: Address, data: &[u8]) -> Result<bool, Error<T::Error>> {
        Ok(unless_refused(self.client.write_bytes(self.node, address, data).await)?.is_some())
    }

    /// A write that undoes a preparation. It is reported only if it is refused.
    async fn restore(&mut self, address: Address, data: &[u8]) -> Result<(), Error<T::Error>> {
        if let refused @ Applied::Refused(_) = self.write(Setting::new(address, data)).await? {
            self.note(address, refused);
        }
        Ok(())
    }

    async fn write(
        &mut self,
        Setting { address, data }: Setting<'_>,
    ) -> Result<Applied, Error<T::Error>> {
        let refusal: SdoError = match self.client.write_bytes(self.node, address, data).await {
            Ok(()) => return Ok(Applied::Written),
            Err(Error::Sdo(
                error @ SdoError {
                    fault: SdoFault::Refused(_),
                    ..
                },
            )) => error,
            Err(error) => return Err(error),
        };
        if let SdoFault::Refused(AbortCode::NO_OBJECT | AbortCode::NO_SUB_INDEX) = refusal.fault {
            return Ok(Applied::Refused(refusal));
        }
        // Zeros after the value are padding.
        let mut expected = data.iter().copied();
        let compare = |bytes: &[u8], _: Progress| {
            let same: bool = bytes
                .iter()
                .all(|&byte| byte == expected.next().unwrap_or(0));
            same.then_some(()).ok_or(AbortCode::GENERAL)
        };
        let options = self
            .client
            .options
            .with_size_limit((data.len() as u32).saturating_add(1024));
        match self
            .client
            .read_stream(self.node, address, options, compare)
            .await
        {
            Ok(size) if size as usize >= data.len() => Ok(Applied::Unchanged),
            Ok(_) | Err(Error::Sdo(_)) => Ok(Applied::Refused(refusal)),
            Err(error) => Err(error),
        }
    }

    async fn write_gated(&mut self, setting: Setting<'_>) -> Result<Applied, Error<T::Error>> {
        let Some((gate, keep, set)) = gate(setting.address) else {
            return self.write(setting).await;
        };
        let mut open: Option<u32> = self
            .present(setting.address)
            .await?
            .filter(|&value| Some(value) != setting.number());
        if open.is_some() && gate != setting.address {
            open = self.present(gate).await?;
        }
        let Some(open) = open.filter(|&open| open & keep | set != open) else {
            return self.write(setting).await;
        };
        let closed: bool = self
            .prepare(gate, &(open & keep | set).to_le_bytes())
            .await?;
        let applied: Applied = self.write(setting).await?;
        if closed && (gate != setting.address || matches!(applied, Applied::Refused(_))) {
            self.restore(gate, &open.to_le_bytes()).await?;
        }
        Ok(applied)
    }

    /// Writes a mapping, and returns whether every entry in use is as wanted.
    async fn write_mapping(&mut self, index: u16) -> Result<bool, Error<T::Error>> {
        let settings: &[Setting<'_>] = self.settings;
        if !settings
            .iter()
            .any(|setting| setting.address.index() == index)
        {
            return Ok(true);
        }
        let length = Address::new(index, 0);
        let listed: Option<u32> = self.wanted(length);
        let count: Option<u32> = match listed {
            None => self.present(length).await?,
            listed => listed,
        };
        let cleared: bool = self.prepare(length, &[0]).await?;
        let mut whole: bool = true;
        for &setting in settings {
            if setting.address.index() == index && setting.address != length {
                let unused: bool =
                    count.is_some_and(|count| u32::from(setting.address.sub()) > count);
                let applied: Applied = match self.write(setting).await? {
                    Applied::Refused(_) if unused => Applied::Skipped,
                    applied => applied,
                };
                whole &= !matches!(applied, Applied::Refused(_));
                self.note(setting.address, applied);
            }
        }
        if let (None, Some(count), true) = (listed, count, cleared && whole) {
            let refused: usize = self.refused;
            self.restore(length, &[count as u8]).await?;
            whole = refused == self.refused;
        }
        self.write_last(length, whole).await
    }

    /// Writes what the list has for an object that puts a PDO to use, and returns whether it did.
    async fn write_last(
        &mut self,
        address: Address,
        mut allowed: bool,
    ) -> Result<bool, Error<T::Error>> {
        for &setting in self.settings {
            if setting.address == address {
                let applied: Applied = if allowed {
                    self.write(setting).await?
                } else {
                    Applied::Withheld
                };
                allowed &= !matches!(applied, Applied::Refused(_));
                self.note(address, applied);
            }
        }
        Ok(allowed)
    }

    async fn write_pdo(
        &mut self,
        (direction, number): (Direction, PdoNumber),
        was_on: bool,
    ) -> Result<(), Error<T::Error>> {
        let cob_id: Address = PdoKeys::new(direction, number).cob_id().address();
        for &setting in self.settings {
            if setting.address.index() == cob_id.index() && setting.address != cob_id {
                let applied: Applied = self.write(setting).await?;
                self.note(setting.address, applied);
            }
        }
        let mapped: bool = self.write_mapping(number.mapping_index(direction)).await?;
        let wanted: Option<CobId> = self.wanted(cob_id).map(CobId::from_raw);
        self.write_last(cob_id, mapped || wanted.is_some_and(|id| !id.is_enabled()))
            .await?;
        if wanted.is_none()
            && was_on
            && mapped
            && let Some(off) = self.present(cob_id).await?
        {
            self.restore(
                cob_id,
                &CobId::from_raw(off).with_enabled(true).raw().to_le_bytes(),
            )
            .await?;
        }
        Ok(())
    }

    async fn run(mut self) -> Result<usize, Error<T::Error>> {
        // Everything is off before anything is on, so that identifiers can change hands.
        let (mut visited, mut were_on) = (PdoSet::default(), PdoSet::default());
        for &setting in self.settings {
            let address: Address = setting.address;
            if let Some(pdo) = PdoNumber::from_index(address.index())
                && visited.insert(pdo)
            {
                let key: Key<CobId> = PdoKeys::new(pdo.0, pdo.1).cob_id();
                if let Some(cob_id) = self.present(key.address()).await?.map(CobId::from_raw)
                    && cob_id.is_enabled()
                    && self
                        .prepare(
                            key.address(),
                            &cob_id.with_enabled(false).raw().to_le_bytes(),
                        )
                        .await?
                {
                    were_on.insert(pdo);
                }
            } else if address.index() == 0x1016 && address.sub() > 0 {
                // A node may stand in only one entry at a time.
                self.prepare(address, &[0; 4]).await?;
            }
        }
        for &setting in self.settings {
            if is_command(setting.address) {
                self.note(setting.address, Applied::Skipped);
            } else if PdoNumber::from_index(setting.address.index()).is_none() {
                let applied: Applied = self.write_gated(setting).await?;
                self.note(setting.address, applied);
            }
        }
        visited = PdoSet::default();
        for setting in self.settings {
            if let Some(pdo) = PdoNumber::from_index(setting.address.index())
                && visited.insert(pdo)
            {
                self.write_pdo(pdo, were_on.contains(pdo)).await?;
            }
        }
        Ok(self.refused)
    }
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Has a node store a group of its parameters, through 1010h. A node that writes flash may need
    /// a longer [timeout](Self::set_timeout).
    pub async fn save(
        &mut self,
        node: NodeId,
        group: ParameterGroup,
    ) -> Result<(), Error<T::Error>> {
        self.write(node, group.save_key(), SAVE_SIGNATURE).await
    }

    /// Has a node go back to a group's defaults at its next reset, through 1011h.
    pub async fn restore_defaults(
        &mut self,
        node: NodeId,
        group: ParameterGroup,
    ) -> Result<(), Error<T::Error>> {
        self.write(node, group.restore_key(), LOAD_SIGNATURE).await
    }

    /// Writes settings in an order that devices accept, tells `report` what became of each, and
    /// returns how many were refused.
    ///
    /// The PDOs concerned are switched off first; then come the other objects in the list's order,
    /// and last each PDO's parameters, mapping and COB-ID. SYNC, TIME, EMCY and further SDO channels
    /// are off while their identifier, 1015h or 1019h changes. Nothing is saved. A refusal does not
    /// end the run; any other failure does, and may leave PDOs off.
    #[doc(alias = "configure")]
    pub async fn apply(
        &mut self,
        node: NodeId,
        settings: &[Setting<'_>],
        mut report: impl FnMut(Address, Applied),
    ) -> Result<usize, Error<T::Error>> {
        let (mut tpdos_set, mut emcy_set) = (PdoSet::default(), false);
        let report = |address: Address, applied: Applied| {
            if let Applied::Written | Applied::Unchanged = applied {
                emcy_set |= address == standard::EMCY_COB_ID.address();
                if let (0x1800..=0x19FF, 1, Some(pdo)) = (
                    address.index(),
                    address.sub(),
                    PdoNumber::from_index(address.index()),
                ) {
                    tpdos_set.insert(pdo);
                }
            }
            report(address, applied);
        };
        let refused: usize = Application {
            client: self,
            node,
            settings,
            report,
            refused: 0,
        }
        .run()
        .await?;
        for setting in settings {
            let Some(cob_id) = setting.number().map(CobId::from_raw) else {
                continue;
            };
            match (
                setting.address.index(),
                setting.address.sub(),
                PdoNumber::from_index(setting.address.index()),
            ) {
                (0x1014, 0, _) if emcy_set => self.manager.listen_emcy(node, cob_id)?,
                (0x1800..=0x19FF, 1, Some(pdo)) if tpdos_set.contains(pdo) => {
                    self.manager.listen_pdo(node, pdo.1, cob_id)?
                }
                _ => continue,
            }
            if self.transport.is_shared() {
                // A deputy has room for only so many changes.
                self.flush().await?;
            }
        }
        Ok(refused)
    }

    /// Reads objects for a backup, and gives `each` their bytes or why there are none: the device
    /// refused, or the value is longer than `buffer`. Any other failure ends the run.
    pub async fn backup(
        &mut self,
        node: NodeId,
        addresses: impl IntoIterator<Item = Address>,
        buffer: &mut [u8],
        mut each: impl FnMut(Address, Result<&[u8], SdoError>),
    ) -> Result<(), Error<T::Error>> {
        for address in addresses {
            match self.read_bytes(node, address, buffer).await {
                Ok(bytes) => each(address, Ok(bytes)),
                Err(Error::Sdo(
                    error @ SdoError {
                        fault: SdoFault::Refused(_) | SdoFault::TooLong { .. },
                        ..
                    },
                )) => each(address, Err(error)),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
