//! The way that controlwords, set-points and statuswords take: SDO, or the drive's PDOs.

use core::time::Duration;

use canopen_od::{Key, Scalar, access::ReadOnly, standard::PdoKeys};
use canopen_proto::{
    Address, Frame,
    pdo::{Direction, Mapping, PdoNumber},
};
use canopen_stack::{
    AsyncTransport,
    client::Error as ClientError,
    manager::{AnyManager, RemotePdo},
};

use super::{AsyncDrive, POLL, unless_refused};
use crate::{Axis, AxisObjects as Od, Command, Controlword, Error, Statusword};

/// How long the value of an RPDO may take to show. A synchronous one waits for a SYNC.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Clone)]
pub(super) struct Pdos {
    control: RemotePdo,
    status: RemotePdo,
    /// The latest RPDO with a quick stop in it, and no velocity or torque.
    pub quick_stop: Option<Frame>,
    /// The last TPDO of the latest pause.
    report: Option<Frame>,
}

/// An entry as Curtis writes it: length, sub-index and index, from the top.
const fn reversed(entry: Mapping) -> Mapping {
    let raw = entry.raw();
    let address = Address::new(raw as u16, (raw >> 16) as u8);
    Mapping::new(address, (raw >> 24) as u8)
}

fn key_of(address: Address) -> Key<u64> {
    Key::new(address.index(), address.sub())
}

impl<T: AsyncTransport, M: AnyManager> AsyncDrive<'_, T, M> {
    /// From now on, sends the controlword by RPDO and takes the statusword from a TPDO.
    ///
    /// It takes the first that are switched on and carry them, of PDOs 1 to 4 and the four that are
    /// the axis's by default. A set-point in that RPDO goes with it. Nothing is remapped, and the
    /// node must be started. A move is followed by that TPDO alone while it keeps coming with the
    /// position. An RPDO has no confirmation, so what it carries is read back by SDO.
    pub async fn use_pdos(&mut self) -> Result<(), Error<T::Error>> {
        let axis = self.session.axis;
        let words = (axis.key(Od::CONTROLWORD), axis.key(Od::STATUSWORD));
        let control = self.find_pdo(Direction::Receive, words.0.mapping()).await?;
        let status = self.find_pdo(Direction::Transmit, words.1.mapping());
        self.session.pdos = Some(Pdos {
            control,
            status: status.await?,
            quick_stop: None,
            report: None,
        });
        Ok(())
    }

    /// Begins a procedure. A node that has rebooted since the last may have other mappings.
    pub(super) async fn begin(&mut self) -> Result<(), Error<T::Error>> {
        self.session.written = None;
        match self.session.pdos {
            Some(_) => self.use_pdos().await,
            None => Ok(()),
        }
    }

    async fn find_pdo(
        &mut self,
        direction: Direction,
        word: Mapping,
    ) -> Result<RemotePdo, Error<T::Error>> {
        let (node, axis) = (self.session.node, self.session.axis);
        let own = (1..=4).map(|number| number + 64 * u16::from(axis.get()));
        let numbers = (1..=4).chain(own.filter(|&number| number > 4));
        for number in numbers.filter_map(PdoNumber::new) {
            let keys = PdoKeys::new(direction, number);
            let cob_id = unless_refused(self.client.read(node, keys.cob_id()).await)?;
            let Some(cob_id) = cob_id.filter(|it| it.is_enabled()) else {
                continue;
            };
            let count = unless_refused(self.client.read(node, keys.mapping_count()).await)?;
            let Some(count @ 1..=8) = count else { continue };
            let mut entries = [Mapping::from_raw(0); 8];
            for (sub, entry) in (1..=count).zip(&mut entries) {
                let key = Key::<Mapping>::new(number.mapping_index(direction), sub);
                *entry = self.client.read(node, key).await?;
            }
            if !entries.contains(&word) {
                entries = entries.map(reversed);
            }
            // Sending an RPDO writes all that it carries, which must be no other axis's affair.
            let is_foreign = |entry: &Mapping| {
                !entry.is_dummy() && Axis::of(entry.address()).is_none_or(|it| it.0 != axis)
            };
            let mut pdo = RemotePdo::new(node, direction, number, cob_id);
            if entries.contains(&word)
                && pdo.set_mapping(&entries).is_ok()
                && !(direction == Direction::Receive && pdo.mapping().iter().any(is_foreign))
            {
                return Ok(pdo);
            }
        }
        Err(Error::NoPdos(node))
    }

    /// Writes a controlword or set-point, and returns once the drive has it.
    pub(super) async fn put<V: Scalar>(
        &mut self,
        key: Key<V>,
        value: V,
    ) -> Result<(), Error<T::Error>> {
        let (node, axis) = (self.session.node, self.session.axis);
        let address = axis.key(key).address();
        let pdo = self.session.pdos.as_ref().map(|it| it.control.clone());
        let carries = |pdo: &RemotePdo| pdo.mapping().iter().any(|it| it.address() == address);
        let Some(pdo) = pdo.filter(carries) else {
            return self.write(key, value).await;
        };
        let (mut values, mut stop) = (pdo.values(), pdo.values());
        for entry in pdo.mapping().iter().filter(|entry| !entry.is_dummy()) {
            let other = entry.address();
            let raw = match other == address {
                true => value.to_raw(),
                false => self.client.read_integer(node, other).await?.unsigned(),
            };
            let stopping = match Axis::of(other) {
                Some((_, 0x6040)) => Controlword::new(Command::QuickStop).to_raw(),
                Some((_, 0x6042 | 0x6071 | 0x60FF)) => 0,
                _ => raw,
            };
            (values.set(key_of(other), raw))
                .and(stop.set(key_of(other), stopping))
                .map_err(ClientError::Pdo)?;
        }
        if let Some(pdos) = &mut self.session.pdos {
            pdos.quick_stop = Some(stop.frame());
        }
        // Once only: a repetition would undo a stop that someone else has commanded since.
        self.client.send_pdo(&values).await?;
        let deadline = self.client.now() + PATIENCE;
        while self.client.now() < deadline {
            if self.read(key).await?.to_raw() == value.to_raw() {
                return Ok(());
            }
            self.pause().await?;
        }
        Err(Error::PdoIgnored(node))
    }

    pub(super) async fn command(&mut self, word: Controlword) -> Result<(), Error<T::Error>> {
        self.session.written = Some(word);
        self.put(Od::CONTROLWORD, word).await
    }

    /// The statusword after a pause: the last that a TPDO brought in it, or else by SDO.
    pub(super) async fn next_status(&mut self) -> Result<Statusword, Error<T::Error>> {
        let (pdos, mut report) = (&self.session.pdos, None);
        let note = |frame: &Frame| {
            pdos.as_ref()?.status.decode(frame).ok()?;
            report = Some(*frame);
            None::<()>
        };
        self.client.wait_for(POLL, note).await?;
        if let Some(pdos) = &mut self.session.pdos {
            pdos.report = report;
        }
        self.latest(Od::STATUSWORD).await
    }

    /// A value that came with the latest [statusword](Self::next_status), or else by SDO.
    pub(super) async fn latest<V: Scalar>(
        &mut self,
        key: Key<V, ReadOnly>,
    ) -> Result<V, Error<T::Error>> {
        match self.reported(key) {
            Some(value) => Ok(value),
            None => self.read(key).await,
        }
    }

    pub(super) fn reported<V: Scalar>(&self, key: Key<V, ReadOnly>) -> Option<V> {
        let pdos = self.session.pdos.as_ref()?;
        let values = pdos.status.decode(pdos.report.as_ref()?).ok()?;
        values.get(self.session.axis.key(key)).ok()
    }
}
