//! `canopen configure`.

use std::path::PathBuf;

use canopen_eds::{ConciseDcf, Datum, Eds, Folders};
use canopen_network::Configuration;
use canopen_proto::{Address, NodeId};
use canopen_stack::client::Applied;

use crate::{
    Failure, Link, Output, device::ENCODING, interrupt::Interrupt, link::Client, output::diagnose,
    profile::PROFILES, progress::Progress,
};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen configure 5 drive.dcf
  canopen configure 5 drive.dcf --dry-run
  canopen configure 5 drive.dcf && canopen write 5 1010:01 save --type str")]
pub struct Configure {
    /// The node-ID, 1 to 127
    node: NodeId,
    /// The file whose ParameterValues are written, or a concise DCF
    dcf: PathBuf,
    /// Print what would change, old and new, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Also write what moves, switches or re-zeroes the device
    #[arg(long)]
    with_outputs: bool,
    /// Also open a DownloadFile in this folder, and not only in the DCF's own
    #[arg(long, value_name = "DIR")]
    allow_folder: Vec<PathBuf>,
}

enum File {
    Text(Box<Eds>),
    Concise(ConciseDcf),
}

impl Configure {
    fn load(&self) -> Result<File, canopen_eds::Error> {
        let bytes = canopen_eds::__read_limited(&self.dcf)?;
        if ConciseDcf::is_concise(&bytes) {
            return ConciseDcf::parse(bytes).map(File::Concise);
        }
        let mut dcf = Eds::parse_as(bytes, ENCODING.get().copied().flatten())?;
        dcf.attach_downloads(&Folders::of(&self.dcf, &self.allow_folder))?;
        Ok(File::Text(Box::new(dcf)))
    }

    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let node: NodeId = self.node;
        let dcf = self.load().map_err(|error| match error {
            canopen_eds::Error::Io { path, cause, .. } => Failure::in_file(&path, cause),
            error => Failure::in_file(&self.dcf, error),
        })?;
        let is_empty = match &dcf {
            File::Text(dcf) => {
                dcf.values_to_write(node).is_empty() && dcf.skipped_values().is_empty()
            }
            File::Concise(dcf) => dcf.writes().next().is_none(),
        };
        if is_empty {
            return Err(Failure::in_file(
                &self.dcf,
                "no setting has a ParameterValue, so there is nothing to write",
            ));
        }
        let client = link.client()?;
        let profile = PROFILES.recognise(client, node)?;
        let mut configuration = match &dcf {
            File::Text(dcf) => Configuration::prepare(client, node, dcf, profile)?,
            File::Concise(dcf) => Configuration::prepare_concise(client, node, dcf, profile)?,
        };
        if self.with_outputs {
            configuration = configuration.with_outputs();
        }
        for doubt in configuration.doubts() {
            output.warn(Failure::in_file(&self.dcf, doubt))?;
        }
        for change in configuration.left_out() {
            output.warn(format_args!(
                "node {node}, {change} is left out, as it could move, switch or re-zero the \
                 device; --with-outputs writes it"
            ))?;
        }
        let summary = if self.dry_run {
            configuration
                .changes()
                .try_for_each(|change| output.line(change))?;
            format!(
                "settings that would change: {}",
                configuration.changes().count()
            )
        } else {
            format!(
                "settings applied: {}",
                self.apply(client, &configuration, &dcf, output)?
            )
        };
        match (configuration.doubts().iter())
            .filter(|it| it.is_skipped())
            .count()
        {
            0 => output.line(format_args!("node {node}: {summary}")),
            skipped => Err(Failure::failed(format_args!(
                "node {node}: {summary}, skipped: {skipped}"
            ))),
        }
    }

    /// Names whatever went wrong, and returns how many settings were written.
    fn apply(
        &self,
        client: &mut Client,
        configuration: &Configuration,
        dcf: &File,
        output: &Output,
    ) -> Result<usize, Failure> {
        let (node, total) = (self.node, configuration.changes().count());
        let (mut outcomes, bar) = (Vec::new(), Progress::of_objects());
        let interrupt = Interrupt::catch()?;
        let result = configuration.apply_until(
            client,
            || interrupt.is_raised(),
            |address, applied| {
                outcomes.push((address, applied));
                bar.show(outcomes.len().min(total), total);
            },
        );
        drop(bar);
        let (mut applied, mut refused) = (0, 0);
        for (address, outcome) in outcomes {
            let warn = |text| output.warn(format_args!("node {node}, {address}: {text}"));
            match outcome {
                Applied::Written | Applied::Unchanged => applied += 1,
                Applied::Refused(error) => {
                    refused += 1;
                    diagnose(format_args!("refused: {error}"));
                }
                Applied::Differs => {
                    let values = self.both_values(client, dcf, address);
                    let values = values.unwrap_or("another value than the file's".into());
                    diagnose(format_args!(
                        "differs: node {node}, {address}: it reads back as {values}"
                    ));
                }
                Applied::Withheld => warn("left as it was, since a setting that it needs failed")?,
                Applied::NotRestored => diagnose(format_args!(
                    "not put back: node {node}, {address}: its PDO or service may be off or half \
                     changed; configure again, or reset the node"
                )),
                _ => warn("not written: it is a mapping entry that is not in use")?,
            }
        }
        let cause = match result {
            // A script is not to go on, although nothing was left to stop.
            Ok(0) if interrupt.is_raised() => {
                format!(
                    "node {node}: interrupted after the last write; settings applied: {applied}"
                )
            }
            Ok(0) => return Ok(applied),
            Ok(failed) if failed == refused => {
                format!("node {node}: settings refused: {refused}, applied: {applied}")
            }
            Ok(failed) => format!(
                "node {node}: settings refused: {refused}, applied: {applied}, read back differently: {}",
                failed - refused
            ),
            Err(error) => format!("{error}; the node is partly configured"),
        };
        Err(Failure::Failed(cause))
    }

    fn both_values(&self, client: &mut Client, dcf: &File, address: Address) -> Option<String> {
        let File::Text(dcf) = dcf else { return None };
        let wanted = dcf.parameter(address)?.value()?;
        let bytes = client.read_vec(self.node, address, client.options()).ok()?;
        let found = Datum::from_bytes(wanted.data_type(), &bytes).ok()?;
        Some(format!("{found}, not {wanted}"))
    }
}
