//! `canopen drive`.

use std::time::Duration;

use canopen_network::cia402::{self, Axis, Mode, Options, Status};
use canopen_proto::NodeId;
use serde_json::json;

use crate::{Failure, Link, Output, interrupt::Interrupt};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen drive 2 enable
  canopen drive 2 move -10000
  canopen drive 2 status --axis 1 --json")]
pub struct Drive {
    /// The drive's node-ID
    node: NodeId,
    #[command(subcommand)]
    action: Action,
    /// The axis, counted from 0
    #[arg(long, global = true, value_name = "N", default_value = "0", value_parser = parse_axis)]
    axis: Axis,
    /// Print the status as a JSON object, also after any other action
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Print the state, mode, position and any fault
    #[command(after_help = "Examples:\n  canopen drive 2 status --json")]
    Status,
    /// Enable the axis where it stands, resetting a fault
    #[command(after_help = "Examples:\n  canopen drive 2 enable --axis 1")]
    Enable,
    /// Stop the axis, and take its torque away
    #[command(after_help = "Examples:\n  canopen drive 2 disable")]
    Disable,
    /// Reset a fault
    #[command(after_help = "Examples:\n  canopen drive 2 reset")]
    Reset,
    /// Home the axis by the method in 6098h, and wait for the end. Ctrl-C halts it
    #[command(after_help = "Examples:\n  canopen drive 2 home --within 60000")]
    Home {
        #[command(flatten)]
        limit: Limit,
    },
    /// Move to a position in the drive's units, and wait for the end. Ctrl-C halts the axis
    #[command(after_help = "Examples:\n  canopen drive 2 move -10000")]
    Move {
        #[arg(allow_negative_numbers = true)]
        position: i32,
        /// How far from the position the axis may stop [default: the drive's window, 6067h]
        #[arg(long, value_name = "UNITS")]
        tolerance: Option<u32>,
        #[command(flatten)]
        limit: Limit,
    },
    /// Run at a velocity in the drive's units. The axis runs on after the command has ended
    #[command(after_help = "Examples:\n  canopen drive 2 run 500")]
    Run {
        #[arg(allow_negative_numbers = true)]
        velocity: i32,
    },
    /// Halt the axis, which stays enabled
    #[command(after_help = "Examples:\n  canopen drive 2 stop --quick")]
    Stop {
        /// Command a quick stop instead
        #[arg(long)]
        quick: bool,
    },
}

#[derive(Debug, Clone, Copy, clap::Args)]
struct Limit {
    /// Halt the axis and fail after this time [default: no limit]
    #[arg(long, value_name = "MS")]
    within: Option<u32>,
}

impl Limit {
    fn options(self) -> Options {
        let limit = self
            .within
            .map(|millis| Duration::from_millis(millis.into()));
        limit
            .into_iter()
            .fold(Options::new(), Options::with_motion_timeout)
    }
}

impl Drive {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let interrupt = Interrupt::catch()?;
        let status = self.act(link.client()?, &interrupt)?;
        match status {
            Some(status) if self.json => self.print_json(status, output),
            Some(status) => print(status, output),
            None => Ok(()),
        }
    }

    fn act(
        &self,
        client: &mut crate::link::Client,
        interrupt: &Interrupt,
    ) -> Result<Option<Status>, canopen_network::Error> {
        let options = match self.action {
            Action::Home { limit } => limit.options(),
            Action::Move {
                tolerance, limit, ..
            } => (tolerance.into_iter()).fold(limit.options(), Options::with_tolerance),
            _ => Options::new(),
        };
        let mut drive = cia402::Drive::identify_axis(client, self.node, self.axis)?
            .with_options(options)
            .with_interrupt(interrupt.flag());
        match self.action {
            Action::Status => return Ok(Some(drive.status()?)),
            Action::Enable => drive.enable(),
            Action::Disable => drive.disable(),
            Action::Reset => drive.reset_fault(),
            Action::Home { .. } => drive.home(),
            Action::Move { position, .. } => drive.move_to(position),
            Action::Run { velocity } => match i16::try_from(velocity) {
                // A frequency converter has only this mode.
                Ok(rpm)
                    if !drive.supports(Mode::PROFILE_VELOCITY)?
                        && drive.supports(Mode::VELOCITY)? =>
                {
                    drive.run_at_rpm(rpm)
                }
                _ => drive.run_at(velocity),
            },
            Action::Stop { quick: true } => drive.quick_stop(),
            Action::Stop { quick: false } => drive.halt(),
        }?;
        Ok(self.json.then(|| drive.status()).transpose()?)
    }

    fn print_json(&self, status: Status, output: &Output) -> Result<(), Failure> {
        output.line(json!({
            "node": self.node.get(),
            "axis": self.axis.get(),
            "state": status.statusword.state().map(|state| state.to_string()),
            "statusword": status.statusword.bits(),
            "mode": status.mode.map(Mode::get),
            "position": status.position,
            "velocity": status.velocity,
            "torque": status.torque,
            "fault": status.fault.map(|fault| fault.code().raw()),
        }))
    }
}

fn print(status: Status, output: &Output) -> Result<(), Failure> {
    let word = status.statusword;
    let rows = [
        ("state", Some(format!("{word} ({:04X}h)", word.bits()))),
        ("mode", status.mode.map(|it| it.to_string())),
        ("position", status.position.map(|it| it.to_string())),
        ("velocity", status.velocity.map(|it| it.to_string())),
        ("torque", status.torque.map(|it| format!("{it} ‰"))),
        ("fault", status.fault.map(|it| it.to_string())),
    ];
    (rows.into_iter())
        .filter_map(|(label, text)| Some((label, text?)))
        .try_for_each(|(label, text)| output.line(format_args!("{label:10}{text}")))
}

fn parse_axis(text: &str) -> Result<Axis, &'static str> {
    (text.parse().ok().and_then(Axis::new)).ok_or("an axis is 0 to 7")
}
