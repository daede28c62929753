//! `canopen get`.

use canopen_network::{Error, profile::Term};
use canopen_od::Dictionary;
use canopen_proto::NodeId;

use crate::{Failure, Link, Output, known::Reach, values::json_of};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim get 1
  canopen --bus sim get 3 direction
  canopen get 5 setpoint --eds thermostat.eds
  canopen get 1 wiring --modbus rtu:/dev/ttyUSB0@19200")]
pub struct Get {
    /// The node-ID, 1 to 127
    node: NodeId,
    /// A short name, a name of the description, or an address [default: all settings]
    name: Option<String>,
    /// Print a JSON object a value
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

impl Get {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let mut way = self.reach.open(link)?;
        let device = way.device(self.node)?;
        let connection = way.connection()?;
        if let Some(name) = &self.name {
            let reading = device.get(connection, &device.find(name)?)?;
            return if self.json {
                output.line(json_of(&reading))
            } else {
                output.line(reading)
            };
        }
        let mut settings: Vec<Term> = device.settings();
        settings.retain(|term| connection.reaches(term.address));
        let width = settings
            .iter()
            .map(|it| it.name.chars().count())
            .max()
            .unwrap_or(0)
            .min(50);
        for term in &settings {
            let remark = if term.is_writable {
                ""
            } else {
                "  (read-only)"
            };
            match device.get(connection, term) {
                Ok(reading) if self.json => output.line(json_of(&reading))?,
                Ok(reading) => {
                    output.line(format_args!("{:width$}  {reading}{remark}", term.name))?
                }
                Err(Error::Request(error)) if error.is_absent() => {}
                Err(Error::Request(error)) if error.abort_code().is_some() => output.warn(error)?,
                Err(error) => return Err(error.into()),
            }
        }
        if device.profile().is_none() && device.dictionary().entries().is_empty() {
            output.warn(format_args!(
                "node {} has no known profile: give --eds FILE for its own settings",
                self.node
            ))?;
        }
        Ok(())
    }
}
