//! A drive's cyclic modes over the process image.

use std::time::Duration;

use canopen_device_cia402::{Axis, AxisObjects as Od, Cycle, CyclicMode, Mode, Sample};
use canopen_od::{Dictionary, Key, Scalar, access::ReadOnly};
use canopen_proto::{Address, CobId, pdo::Mapping};

use crate::{Data, Error, Node, NodePlan, PdoMap};

/// How old a sample may be, unless that is [set](CyclicAxis::with_patience).
const PATIENCE: Duration = Duration::from_millis(100);

/// One axis in a cyclic mode: a [`Cycle`] on a node's process image.
///
/// Call [`step`](Self::step) at each [tick](crate::Network::ticks). The first steps enable the axis
/// where it stands. After an error, and when this is dropped, the axis is told to quick-stop.
#[derive(Debug)]
pub struct CyclicAxis {
    node: Node,
    axis: Axis,
    mode: CyclicMode,
    cycle: Cycle,
    patience: Duration,
}

impl CyclicAxis {
    /// Adds to a plan the PDOs that an axis needs, numbered one above it, and the cycle's period in
    /// 60C2h. That is whole milliseconds up to 255, or else tenths of one up to 25.5. Other RPDOs
    /// that the plan's file gives the same objects are switched off.
    pub fn plan(plan: NodePlan, axis: Axis, mode: CyclicMode, period: Duration) -> NodePlan {
        let target: Address = match mode {
            CyclicMode::Position => axis.key(Od::TARGET_POSITION).into(),
            CyclicMode::Velocity => axis.key(Od::TARGET_VELOCITY).into(),
            _ => axis.key(Od::TARGET_TORQUE).into(),
        };
        let (word, status) = (axis.key(Od::CONTROLWORD), axis.key(Od::STATUSWORD));
        let (asked, shown) = (axis.key(Od::MODE), axis.key(Od::MODE_DISPLAY));
        let inputs: [Address; 3] = [status.into(), axis.key(Od::POSITION).into(), shown.into()];
        let (value, exponent) = match period.as_micros() {
            micros if micros % 1000 == 0 => (micros / 1000, -3),
            micros => (micros.div_ceil(100), -4),
        };
        let number = u16::from(axis.get()) + 1;
        let outputs = [word.into(), target, asked.into()];
        let plan = without_rpdos(plan, &outputs);
        // By address, so that a period which is too long is the plan's mistake.
        plan.with_setting(axis.key(Od::PERIOD_VALUE).address(), value as u64)
            .with_setting(axis.key(Od::PERIOD_EXPONENT), exponent)
            .with_pdo(PdoMap::rpdo(number, outputs))
            .with_pdo(PdoMap::tpdo(number, inputs))
    }

    /// An axis of a node that was [planned](Self::plan) so, or whose PDOs carry the same.
    ///
    /// The mode's offset, one of 60B0h to 60B2h, is set to zero, and in position mode the velocity
    /// offset too. That would move an enabled axis, so one that has an offset is refused.
    pub async fn prepare(node: Node, axis: Axis, mode: CyclicMode) -> Result<Self, Error> {
        let this = Self {
            node,
            axis,
            mode,
            cycle: Cycle::new(mode),
            patience: PATIENCE,
        };
        if mode == CyclicMode::Position {
            this.clear(Od::POSITION_OFFSET).await?;
        }
        // In other modes the torque offset is feed-forward, which may be what holds a load.
        match mode {
            CyclicMode::Torque => this.clear(Od::TORQUE_OFFSET).await?,
            _ => this.clear(Od::VELOCITY_OFFSET).await?,
        }
        Ok(this)
    }

    async fn clear<T: Scalar + Data + Default + PartialEq>(
        &self,
        offset: Key<T>,
    ) -> Result<(), Error> {
        let (node, key) = (&self.node, self.axis.key(offset));
        match node.read(key).await {
            Ok(value) if value == T::default() => return Ok(()),
            // Makers differ in the code for an absent object.
            Err(Error::Request(error)) if error.abort_code().is_some() => return Ok(()),
            outcome => outcome?,
        };
        if node.read(self.axis.key(Od::STATUSWORD)).await?.is_enabled() {
            let cause = format!("it is enabled with an offset in {}", key.address());
            return Err(Error::invalid(node.id(), cause));
        }
        node.write(key, T::default()).await
    }

    /// How long the axis may send nothing before it counts as lost: 100 ms by default.
    #[must_use]
    pub const fn with_patience(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }

    /// Does one cycle, and returns whether the axis follows. Only then is `set_point` asked, and
    /// given the position at which the axis was enabled. An error lasts: make a new axis to go on.
    pub fn step(&mut self, set_point: impl FnOnce(i32) -> i32) -> Result<bool, Error> {
        let sample = self.sample().inspect_err(|_| self.cycle.stop());
        let outcome = sample.and_then(|sample| {
            let outcome = self.cycle.step(sample, set_point);
            outcome
                .map_err(|error| Error::Profile(format!("node {}: {error}", self.node.id()).into()))
        });
        let sent = self.send().inspect_err(|_| self.cycle.stop());
        if sent.is_err() {
            // The cause may have been the set-point alone.
            self.send().ok();
        }
        let follows = outcome?;
        sent?;
        match self.cycle.is_stopped() {
            true => Err(Error::NotRunning(self.node.id())),
            false => Ok(follows),
        }
    }

    fn sample(&self) -> Result<Option<Sample>, Error> {
        let statusword = self.recent(Od::STATUSWORD)?;
        let others = self
            .recent(Od::MODE_DISPLAY)?
            .zip(self.recent(Od::POSITION)?);
        Ok(statusword
            .zip(others)
            .map(|(statusword, (mode, position))| Sample::new(statusword, mode, position)))
    }

    fn recent<T: Scalar + Data>(&self, key: Key<T, ReadOnly>) -> Result<Option<T>, Error> {
        let latest = self.node.latest(self.axis.key(key))?;
        Ok(latest
            .filter(|it| it.age <= self.patience)
            .map(|it| it.value))
    }

    fn send(&self) -> Result<(), Error> {
        let Some((word, set_point)) = self.cycle.outputs() else {
            return Ok(());
        };
        let axis = self.axis;
        let outputs = (self.node.outputs())
            .set(axis.key(Od::CONTROLWORD), word)
            .set(axis.key(Od::MODE), Mode::from(self.mode));
        match self.mode {
            CyclicMode::Position => outputs.set(axis.key(Od::TARGET_POSITION), set_point),
            CyclicMode::Velocity => outputs.set(axis.key(Od::TARGET_VELOCITY), set_point),
            _ => outputs.set(axis.key(Od::TARGET_TORQUE).address(), set_point),
        }
        .send()
    }
}

/// Switches off the RPDOs that the plan's file gives any of `objects`, unless the plan sets them.
/// The process image would send them too, with their other set-points.
fn without_rpdos(mut plan: NodePlan, objects: &[Address]) -> NodePlan {
    let description = std::sync::Arc::clone(&plan.description);
    let file = &description.dictionary;
    for index in 0x1400..0x1600 {
        let count = file.read(Key::<u8>::new(index + 0x200, 0)).unwrap_or(0);
        let mut entries =
            (1..=count).flat_map(|sub| file.read(Key::<Mapping>::new(index + 0x200, sub)));
        let key = Key::<CobId>::new(index, 1);
        if entries.any(|entry| objects.contains(&entry.address()))
            && !plan.settings().iter().any(|it| it.address == key.address())
            && let Ok(cob_id) = file.read(key)
        {
            plan = plan.with_setting(key, cob_id.with_enabled(false));
        }
    }
    plan
}

/// The word leaves after the next SYNC and takes effect at the one after, so wait for three ticks
/// before closing the network.
impl Drop for CyclicAxis {
    fn drop(&mut self) {
        self.cycle.stop();
        self.send().ok();
    }
}
