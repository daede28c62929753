//! Values as JSON, and the choice and form of explained traffic.

use canopen_io::{
    analyzer::{Explanation, Kind},
    capture::Record,
};
use canopen_network::{
    profile::Reading,
    record::{CSV_HEADER, csv_row},
};
use canopen_proto::NodeId;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::{Value as Json, json};

use crate::{Failure, Output, commands::to_json};

const KINDS: [(&str, Kind); 13] = [
    ("nmt", Kind::Nmt),
    ("sync", Kind::Sync),
    ("time", Kind::Time),
    ("emcy", Kind::Emcy),
    ("pdo", Kind::Pdo),
    ("sdo", Kind::Sdo),
    ("heartbeat", Kind::Heartbeat),
    ("lss", Kind::Lss),
    ("srdo", Kind::Srdo),
    ("gfc", Kind::Gfc),
    ("remote", Kind::Remote),
    ("other", Kind::Other),
    ("invalid", Kind::Invalid),
];

pub fn json_of(reading: &Reading) -> Json {
    let (index, sub) = (reading.address.index(), reading.address.sub());
    let value = to_json(reading.value.borrowed());
    // An object that nothing describes goes by its address.
    let name = Some(&reading.name).filter(|name| **name != reading.address.to_string());
    let mut json =
        json!({"index": index, "sub": sub, "name": name, "value": value, "unit": reading.unit});
    if let Some(text) = &reading.text {
        json["text"] = text.as_str().into();
    }
    json
}

fn any_kind() -> impl TypedValueParser<Value = Kind> {
    PossibleValuesParser::new(KINDS.map(|it| it.0)).try_map(|name| {
        let found = KINDS.iter().find(|it| it.0.eq_ignore_ascii_case(&name));
        found.map(|it| it.1).ok_or("no such kind")
    })
}

/// The options that `decode` and `monitor` share.
#[derive(Debug, clap::Args)]
pub struct View {
    /// Print a JSON object a frame
    #[arg(long)]
    json: bool,
    /// Print a row a value: time,node,index,sub,name,value,unit
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
    /// Only the frames from or for these nodes
    #[arg(long = "node", value_name = "N", value_delimiter = ',')]
    nodes: Vec<NodeId>,
    /// Only the frames of these kinds
    #[arg(long = "kind", value_name = "K", value_delimiter = ',', ignore_case = true, value_parser = any_kind())]
    kinds: Vec<Kind>,
}

impl View {
    pub fn begin(&self, output: &Output) -> Result<(), Failure> {
        if self.csv {
            output.line(CSV_HEADER)
        } else {
            Ok(())
        }
    }

    pub fn show(
        &self,
        record: &Record,
        it: &Explanation<'_>,
        output: &Output,
    ) -> Result<(), Failure> {
        let is_chosen = (self.kinds.is_empty() || self.kinds.contains(&it.kind()))
            && (self.nodes.is_empty() || it.node().is_some_and(|node| self.nodes.contains(&node)));
        if !is_chosen {
            Ok(())
        } else if self.csv {
            it.values().iter().try_for_each(|value| {
                let (time, node) = (record.time(), it.node());
                output.line(csv_row(
                    time,
                    node,
                    value.address,
                    value.name,
                    value.value,
                    value.unit,
                ))
            })
        } else if self.json {
            output.line(it.json())
        } else {
            output.line(it.line())
        }
    }
}
