//! A device's settings as a list: applying it in an order that devices accept, and reading it back.

use canopen_od::standard::{self, LOAD_SIGNATURE, ParameterGroup, SAVE_SIGNATURE};
use canopen_proto::{
    Address, CobId, NodeId,
    pdo::{Direction, PdoNumber},
    sdo::AbortCode,
};

use super::{
    AsyncClient, Error, Integer,
    error::unless_refused,
    settings_group::{Group, Transaction},
    settings_pdos::PdoSet,
    srdo::is_safety,
};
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

    /// Whether the value is known to be `number`.
    pub(super) fn is(&self, number: Option<u32>) -> bool {
        number.is_some() && number == self.number()
    }

    /// The value, if it is a number of up to 32 bits.
    pub(super) fn number(&self) -> Option<u32> {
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
    /// The device holds this value already.
    Unchanged,
    /// The device refused it.
    Refused(SdoError),
    /// It is no setting, and was left out: a command (1003h, 1010h, 1011h, 1023h, 1024h, 1F50h,
    /// 1F51h, 1F82h), the SDO channel in use (1200h), or an unused mapping entry that was refused.
    Skipped,
    /// It was left out or taken back, since a setting that it depends on was refused.
    Withheld,
    /// It was read back after all were written, and the device holds another value. Only a caller
    /// that reads back reports this, as `canopen-network` does.
    Differs,
    /// It was changed on the way, and could not be put back after a failure. If it is a COB-ID, its
    /// PDO or service may be off. This is reported besides any other outcome.
    NotRestored,
}

/// Verify configuration: the date and time that vouch for all other settings.
pub(super) const DATE: u16 = 0x1020;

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

/// A service whose frames the manager reports, once it knows their identifier.
enum Announcer {
    Emcy,
    Tpdo((Direction, PdoNumber)),
}

impl Announcer {
    /// The one whose COB-ID is at `address`.
    fn of(address: Address) -> Option<Self> {
        match (address.index(), address.sub()) {
            (0x1014, 0) => Some(Self::Emcy),
            (index @ 0x1800..=0x19FF, 1) => PdoNumber::from_index(index).map(Self::Tpdo),
            _ => None,
        }
    }
}

/// Four bytes may be as few as the setting has, and padding.
fn number_as(integer: Integer, setting: Setting<'_>) -> u32 {
    match (integer.size(), setting.data.len()) {
        (4, 1) => (integer.unsigned() as u8).into(),
        (4, 2) => (integer.unsigned() as u16).into(),
        _ => integer.unsigned() as u32,
    }
}

/// One run of [`AsyncClient::apply`].
pub(super) struct Application<'a, T, M, F> {
    client: &'a mut AsyncClient<T, M>,
    node: NodeId,
    pub settings: &'a [Setting<'a>],
    report: F,
    pub refused: usize,
    /// The PDOs that were switched off ahead of their turn.
    pub released: PdoSet,
    /// The PDOs that hand an identifier to another, or take one over. They change together.
    pub trading: PdoSet,
    /// Whether putting values back has been given up, until the node takes a write again.
    pub is_out_of_reach: bool,
}

impl<'a, T: AsyncTransport, M: AnyManager, F: FnMut(Address, Applied)> Application<'a, T, M, F> {
    pub fn note(&mut self, address: Address, applied: Applied) {
        self.refused += usize::from(matches!(applied, Applied::Refused(_)));
        (self.report)(address, applied);
    }

    /// The value that the list leaves an object with.
    pub fn wanted(&self, address: Address) -> Option<Setting<'a>> {
        self.settings
            .iter()
            .rfind(|it| it.address == address)
            .copied()
    }

    /// A 32-bit object's value, if the device tells it.
    pub async fn present(&mut self, address: Address) -> Result<Option<u32>, Error<T::Error>> {
        self.present_as(Setting::new(address, &[0; 4])).await
    }

    /// The value that a setting would replace, if the device tells it.
    pub async fn present_as(
        &mut self,
        setting: Setting<'_>,
    ) -> Result<Option<u32>, Error<T::Error>> {
        match self.client.read_integer(self.node, setting.address).await {
            Ok(integer) => Ok(Some(number_as(integer, setting))),
            Err(error) if error.is_odd_answer() => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// A write that prepares for a setting. If it is refused, the setting's own outcome tells.
    pub async fn prepare(
        &mut self,
        address: Address,
        data: &[u8],
    ) -> Result<bool, Error<T::Error>> {
        Ok(unless_refused(self.client.write_bytes(self.node, address, data).await)?.is_some())
    }

    /// A node that has rebooted has lost the changes, and must not be given a part of the old values.
    pub fn heed(&mut self, error: &Error<T::Error>) {
        self.is_out_of_reach |= matches!(error, Error::Sdo(it) if it.fault == SdoFault::Rebooted);
    }

    /// Writes an old value again, and returns whether the node holds it. One more reply may be lost.
    pub async fn put_back(&mut self, old: Setting<'_>) -> bool {
        for _ in 0..2 {
            if !self.is_out_of_reach {
                match self.write(old).await {
                    Ok(applied) => return !matches!(applied, Applied::Refused(_)),
                    Err(error) => self.heed(&error),
                }
            }
        }
        self.is_out_of_reach = true;
        false
    }

    pub async fn write(
        &mut self,
        Setting { address, data }: Setting<'_>,
    ) -> Result<Applied, Error<T::Error>> {
        let refusal: SdoError = match self.client.write_bytes(self.node, address, data).await {
            Ok(()) => {
                self.is_out_of_reach = false;
                return Ok(Applied::Written);
            }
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
        let mut open = self.present_as(setting).await?;
        if setting.is(open) {
            return Ok(Applied::Unchanged);
        }
        if open.is_some() && gate != setting.address {
            open = self.present(gate).await?;
        }
        let Some(open) = open.filter(|&open| open & keep | set != open) else {
            return self.write(setting).await;
        };
        let closed = self.prepare(gate, &(open & keep | set).to_le_bytes()).await;
        let (may_be_closed, mut result) = match closed {
            Ok(is_closed) => (is_closed, self.write(setting).await),
            Err(error) => (true, Err(error)),
        };
        if let Err(error) = &result {
            self.heed(error);
        }
        let is_replaced =
            gate == setting.address && matches!(result, Ok(Applied::Written | Applied::Unchanged));
        if may_be_closed && !is_replaced {
            let open = open.to_le_bytes();
            let open = Setting::new(gate, &open);
            if result.is_ok() {
                match self.write(open).await {
                    Ok(refused @ Applied::Refused(_)) => self.note(gate, refused),
                    Ok(_) => return result,
                    Err(error) => {
                        self.heed(&error);
                        result = Err(error);
                    }
                }
            }
            if !self.put_back(open).await {
                self.note(gate, Applied::NotRestored);
            }
        }
        result
    }

    /// Writes the settings that `is_due` picks, unless more than `before` have been refused by then.
    pub async fn write_while_taken(
        &mut self,
        before: usize,
        is_due: impl Fn(Address) -> bool,
    ) -> Result<(), Error<T::Error>> {
        for &setting in self.settings {
            if is_due(setting.address) {
                let applied = match self.refused == before {
                    true => self.write(setting).await?,
                    false => Applied::Withheld,
                };
                self.note(setting.address, applied);
            }
        }
        Ok(())
    }

    async fn write_all(&mut self) -> Result<(), Error<T::Error>> {
        // Not every device voids the old date by itself, and this run may be cut short.
        let date = Address::new(DATE, 1);
        if self.wanted(date).is_some() {
            self.prepare(date, &[0; 4]).await?;
        }
        // Identifiers are given up before any is taken, so that they can change hands.
        let mut visited = PdoSet::default();
        for setting in self.settings {
            if let Some(Group::Pdo(pdo)) = Group::of(setting.address)
                && visited.insert(pdo)
            {
                self.release(pdo).await?;
            }
        }
        for &setting in self.settings {
            if is_command(setting.address) {
                self.note(setting.address, Applied::Skipped);
            } else if Group::of(setting.address).is_none()
                && !is_safety(setting.address)
                && setting.address.index() != DATE
            {
                let applied: Applied = self.write_gated(setting).await?;
                self.note(setting.address, applied);
            }
        }
        Transaction::new(self, None).carry_out().await?;
        for setting in self.settings {
            if let Some(Group::Pdo(pdo)) = Group::of(setting.address)
                && visited.contains(pdo)
            {
                let pdos = match self.trading.contains(pdo) {
                    true => self.trading.clone(),
                    false => PdoSet::of(pdo),
                };
                for pdo in pdos.clone() {
                    visited.remove(pdo);
                }
                Transaction::new(self, Some(pdos)).carry_out().await?;
            }
        }
        self.write_srdos().await?;
        self.write_while_taken(0, |address| address.index() == DATE)
            .await
    }

    async fn run(mut self) -> Result<usize, Error<T::Error>> {
        let result = self.write_all().await;
        if let Err(error) = &result {
            self.heed(error);
        }
        self.reclaim().await;
        result.map(|()| self.refused)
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
    /// PDOs whose COB-ID changes are switched off first; then come the other objects in the list's
    /// order, supervision, and last each PDO's parameters, mapping and COB-ID. SYNC, TIME, EMCY and
    /// further SDO channels are off while their identifier, 1015h or 1019h changes. What would have
    /// to be switched off is not touched if it matches already. Nothing is saved.
    ///
    /// SRDOs follow, with their signatures and then 13FEh; after a refusal among them the rest is
    /// withheld. 1020h is zeroed first, and written last if nothing was refused.
    ///
    /// A refusal puts its PDO, or all of 100Ch, 100Dh and 1016h, back as it was, and does not end
    /// the run. PDOs that trade identifiers are put back together. Any other failure ends the run,
    /// after the same attempt. What cannot be put back is [reported](Applied::NotRestored).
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
                match Announcer::of(address) {
                    Some(Announcer::Emcy) => emcy_set = true,
                    Some(Announcer::Tpdo(pdo)) => _ = tpdos_set.insert(pdo),
                    None => {}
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
            released: PdoSet::default(),
            trading: PdoSet::default(),
            is_out_of_reach: false,
        }
        .run()
        .await?;
        for setting in settings {
            let Some(cob_id) = setting.number().map(CobId::from_raw) else {
                continue;
            };
            let is_set = match Announcer::of(setting.address) {
                Some(Announcer::Emcy) => emcy_set,
                Some(Announcer::Tpdo(pdo)) => tpdos_set.contains(pdo),
                None => false,
            };
            if is_set {
                self.listen_to(node, setting.address, cob_id).await?;
            }
        }
        Ok(refused)
    }

    /// Follows the EMCY and TPDOs of a node that is spared its settings, as applying them would.
    pub(super) async fn listen_as_held(
        &mut self,
        node: NodeId,
        settings: &[Setting<'_>],
    ) -> Result<(), Error<T::Error>> {
        for &Setting { address, .. } in settings {
            if Announcer::of(address).is_some() {
                let cob_id = match self.read_integer(node, address).await {
                    Err(error) if error.is_odd_answer() => continue,
                    read => CobId::from_raw(read?.unsigned() as u32),
                };
                self.listen_to(node, address, cob_id).await?;
            }
        }
        Ok(())
    }

    async fn listen_to(
        &mut self,
        node: NodeId,
        address: Address,
        cob_id: CobId,
    ) -> Result<(), Error<T::Error>> {
        match Announcer::of(address) {
            Some(Announcer::Emcy) => self.manager.listen_emcy(node, cob_id)?,
            Some(Announcer::Tpdo((_, number))) => self.manager.listen_pdo(node, number, cob_id)?,
            None => {}
        }
        if self.transport.is_shared() {
            // A deputy has room for only so many changes.
            self.flush().await?;
        }
        Ok(())
    }

    /// As [`apply`](Self::apply), but it fails with the first refusal that is not harmless.
    pub(super) async fn apply_all(
        &mut self,
        node: NodeId,
        settings: &[Setting<'_>],
        is_harmless: impl Fn(SdoError) -> bool,
    ) -> Result<(), Error<T::Error>> {
        let mut refusal: Option<SdoError> = None;
        let keep_first = |_, applied: Applied| {
            if let Applied::Refused(error) = applied
                && !is_harmless(error)
            {
                refusal.get_or_insert(error);
            }
        };
        self.apply(node, settings, keep_first).await?;
        Ok(refusal.map_or(Ok(()), Err)?)
    }

    /// Fails unless a node holds a setting that is a number.
    pub(super) async fn expect_setting(
        &mut self,
        node: NodeId,
        setting: Setting<'_>,
    ) -> Result<(), Error<T::Error>> {
        let address = setting.address;
        let found = number_as(self.read_integer(node, address).await?, setting);
        if setting.is(Some(found)) {
            return Ok(());
        }
        let expected = setting.number().unwrap_or_default();
        Err(Error::Mismatch {
            node,
            address,
            expected,
            found,
        })
    }

    /// Reads objects for a backup, and gives `each` their bytes or why there are none: the device
    /// refused or garbled it, or it is longer than `buffer`. Any other failure ends the run.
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
                Err(ref odd @ Error::Sdo(error)) if odd.is_odd_answer() => {
                    each(address, Err(error))
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
