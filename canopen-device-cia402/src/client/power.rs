//! Up and down the state machine.

use core::{sync::atomic::Ordering, time::Duration};

use canopen_stack::{AsyncTransport, manager::AnyManager};

use super::{
    AsyncDrive,
    pdo::{PATIENCE, SHORT_PATIENCE, confirmed},
};
use crate::{AxisObjects as Od, Command, Controlword, Error, State, Statusword};

/// How long a fault may outlast its reset.
const RESET_TIME: Duration = Duration::from_secs(2);

impl<T: AsyncTransport, M: AnyManager> AsyncDrive<'_, T, M> {
    /// Brings the axis to Operation enabled from any state, and leaves it standing.
    ///
    /// A fault is reset, once. A quick stop is waited for and left through Switch on disabled. The
    /// target position is set to the actual one, and velocities and torques to zero. An axis without
    /// a mode is given one. One that is enabled already is left as it is.
    pub async fn enable(&mut self) -> Result<(), Error<T::Error>> {
        self.begin().await?;
        let outcome = confirmed!(self, self.step_up());
        if outcome.is_err() && self.session.written.is_some() {
            // Or it would be enabled whenever the obstacle, such as a missing supply or SYNC, goes.
            self.session.is_trusting = false;
            let off = Controlword::new(Command::DisableVoltage);
            self.stop_with(off).await.ok();
        }
        outcome
    }

    async fn step_up(&mut self) -> Result<(), Error<T::Error>> {
        let mut status = self.actual(Od::STATUSWORD).await?;
        if status.is_enabled() {
            if !self.is_being_disabled(status).await? {
                return Ok(());
            }
            status = self.await_status(|it| !it.is_enabled()).await?;
        }
        self.check_interrupt()?;
        if status.state() == Some(State::QuickStopActive) {
            self.await_rest().await?;
            self.command(Controlword::new(Command::DisableVoltage))
                .await?;
        }
        let is_passing = |state| {
            use State::{NotReadyToSwitchOn, QuickStopActive};
            matches!(state, None | Some(NotReadyToSwitchOn | QuickStopActive))
        };
        self.await_status(|it| !is_passing(it.state())).await?;
        self.clear_fault().await?;
        let modes = self.prepare_mode().await?;
        status = self.actual(Od::STATUSWORD).await?;
        // There are three steps up. A drive that falls back is not tried for ever.
        for _ in 0..3 {
            let Some(command) = status.state().and_then(State::step_up) else {
                break;
            };
            // Before each step, as the axis may still drift, and some drives get torque early.
            self.disarm(modes).await?;
            if self.session.is_trusting {
                // That RPDO has the old command, and a controller may send the next one first.
                self.pause().await?;
            }
            self.check_interrupt()?;
            let from = status.state();
            let has_left = |it: Statusword| it.state().is_some() && it.state() != from;
            self.command(Controlword::new(command)).await?;
            status = self.await_status(has_left).await?;
        }
        match status.is_enabled() {
            true => Ok(()),
            false => Err(self.not_enabled(status).await),
        }
    }

    /// Stops the axis as its option code for Disable operation says, and brings it to Switch on
    /// disabled. The motor then has no torque. A fault stays.
    pub async fn disable(&mut self) -> Result<(), Error<T::Error>> {
        self.begin_stop(false).await?;
        confirmed!(self, self.step_down())
    }

    async fn step_down(&mut self) -> Result<(), Error<T::Error>> {
        let state = self.actual(Od::STATUSWORD).await?.state();
        if state == Some(State::OperationEnabled) {
            self.stop_with(Controlword::new(Command::SwitchOn) | Controlword::HALT)
                .await?;
            self.await_effect(0, |it, _| !it.is_enabled()).await?;
        }
        let ramp = match state {
            Some(State::OperationEnabled | State::QuickStopActive) => self.await_rest().await,
            _ => Ok(()),
        };
        // Also if the ramp has failed.
        self.stop_with(Controlword::new(Command::DisableVoltage))
            .await?;
        let is_off = |it: Statusword| {
            use State::{Fault, NotReadyToSwitchOn, SwitchOnDisabled};
            matches!(
                it.state(),
                Some(SwitchOnDisabled | Fault | NotReadyToSwitchOn)
            )
        };
        self.await_status(is_off).await?;
        ramp
    }

    /// Commands a quick stop, and waits until the axis stands. Its option code says whether it then
    /// keeps its torque.
    pub async fn quick_stop(&mut self) -> Result<(), Error<T::Error>> {
        self.begin_stop(true).await?;
        confirmed!(self, self.stop_quickly())
    }

    async fn stop_quickly(&mut self) -> Result<(), Error<T::Error>> {
        if !self.session.is_trusting {
            self.stop_with(Controlword::new(Command::QuickStop)).await?;
        }
        // Quick stop active may be over before it is seen.
        self.await_status(|it| !it.is_enabled()).await?;
        self.await_rest().await?;
        self.zero_targets().await
    }

    /// Resets a fault, if there is one, which leaves the axis in Switch on disabled.
    pub async fn reset_fault(&mut self) -> Result<(), Error<T::Error>> {
        self.begin().await?;
        confirmed!(self, self.clear_fault())
    }

    async fn clear_fault(&mut self) -> Result<(), Error<T::Error>> {
        let is_reacting = |it: Statusword| it.state() == Some(State::FaultReactionActive);
        let mut status = self.await_status(|it| !is_reacting(it)).await?;
        if !status.is_faulty() {
            return Ok(());
        }
        let off = Controlword::new(Command::DisableVoltage);
        let reset = Controlword::new(Command::FaultReset);
        self.command(off).await?;
        self.pause().await?;
        self.command(reset).await?;
        let deadline = self.client.now() + RESET_TIME;
        while status.is_faulty() && self.client.now() < deadline {
            status = self.next_status().await?;
        }
        // A fault that stays is not reset twice, unless the first frame was lost.
        let is_in_doubt = status.is_faulty() && self.session.is_trusting;
        if is_in_doubt && self.read(Od::CONTROLWORD).await? != reset {
            return Err(Error::PdoIgnored(self.session.node));
        }
        self.command(off).await?;
        match status.is_faulty() {
            true => Err(self.not_enabled(status).await),
            false => Ok(()),
        }
    }

    pub(super) fn check_interrupt(&self) -> Result<(), Error<T::Error>> {
        match self.session.interrupt {
            Some(flag) if flag.load(Ordering::Relaxed) => {
                Err(Error::Interrupted(self.session.node))
            }
            _ => Ok(()),
        }
    }

    /// Whether an axis that shows Operation enabled is only on its ramp out of it.
    pub(super) async fn is_being_disabled(
        &mut self,
        status: Statusword,
    ) -> Result<bool, Error<T::Error>> {
        Ok(self.controlword(status).await?.is_some_and(disables))
    }

    pub(super) const fn no_reaction(&self, status: Statusword) -> Error<T::Error> {
        match self.session.is_trusting {
            true => Error::PdoIgnored(self.session.node),
            false => Error::NoReaction(self.session.node, status),
        }
    }

    async fn await_status(
        &mut self,
        is_wanted: impl Fn(Statusword) -> bool,
    ) -> Result<Statusword, Error<T::Error>> {
        let patience = match (self.session.is_trusting, self.session.is_stopping) {
            (false, _) => Duration::MAX,
            (true, false) => PATIENCE,
            (true, true) => SHORT_PATIENCE,
        };
        let deadline = self.client.now() + patience.min(self.session.options.timeout);
        let mut status = self.actual(Od::STATUSWORD).await?;
        while !is_wanted(status) {
            if self.client.now() >= deadline {
                return Err(self.no_reaction(status));
            }
            status = self.next_status().await?;
        }
        Ok(status)
    }
}

/// Whether a word ends Operation enabled with a ramp. Disable voltage has none, and is also what a
/// drive shows that does not keep its controlword.
pub(super) fn disables(word: Controlword) -> bool {
    use Command::{QuickStop, Shutdown, SwitchOn};
    matches!(word.command(), Shutdown | SwitchOn | QuickStop)
}
