//! Boots each EDS or DCF as a node and reads every entry back over SDO: `serve_defaults FILE…`.
//!
//! Fails unless each readable entry gives the file's value.

use std::{error::Error, path::PathBuf, process::ExitCode};

use canopen_eds::{Datum, Eds, Parameter};
use canopen_od::RuntimeDictionary;
use canopen_proto::{Address, CobId, Frame, NodeId, sdo::AbortCode};
use canopen_stack::{
    Endpoint, Instant,
    device::{Node, storage::RamStorage},
};

/// Without a storage, 1010h would deny that the node saves, whatever the file says.
type Simulated = Node<RuntimeDictionary, RamStorage<[u8; 512]>>;
/// A value, or the code that its upload was aborted with.
type Upload = Result<Vec<u8>, AbortCode>;

const NODE: NodeId = NodeId::of::<5>();

fn sent(node: &mut Simulated) -> Vec<Frame> {
    std::iter::from_fn(|| node.poll_transmit(Instant::ZERO))
        .take(10_000)
        .collect()
}

fn exchange(node: &mut Simulated, request: [u8; 8]) -> Result<[u8; 8], Box<dyn Error>> {
    node.handle_frame(
        Instant::ZERO,
        &Frame::from_array(CobId::from_raw(0x605), request),
    );
    match sent(node)[..] {
        [reply] if reply.cob_id().raw() == 0x585 => Ok(reply.data().try_into()?),
        ref frames => Err(format!("{request:02X?} was answered with {frames:?}").into()),
    }
}

/// A client of its own, so that the stack is not checked against itself.
fn upload(node: &mut Simulated, address: Address) -> Result<Upload, Box<dyn Error>> {
    let [low, high] = address.index().to_le_bytes();
    let request: [u8; 8] = [0x40, low, high, address.sub(), 0, 0, 0, 0];
    let reply: [u8; 8] = exchange(node, request)?;
    let [command, _, _, _, field @ ..] = reply;
    let unexpected = |reply: [u8; 8]| Err(format!("{address}: unexpected {reply:02X?}").into());
    match command {
        _ if reply[1..4] != request[1..4] => return unexpected(reply),
        0x80 => return Ok(Err(AbortCode::from_raw(u32::from_le_bytes(field)))),
        0x43 | 0x47 | 0x4B | 0x4F => {
            return Ok(Ok(field[..4 - usize::from(command >> 2 & 3)].to_vec()));
        }
        0x41 => {}
        _ => return unexpected(reply),
    }
    let (size, mut value, mut toggle) = (u32::from_le_bytes(field) as usize, Vec::new(), 0);
    loop {
        let segment: [u8; 8] = exchange(node, [0x60 | toggle, 0, 0, 0, 0, 0, 0, 0])?;
        value.extend(&segment[1..8 - usize::from(segment[0] >> 1 & 7)]);
        let is_last: bool = segment[0] & 1 != 0;
        if segment[0] & 0xF0 != toggle || is_last != (value.len() == size) || value.len() > size {
            return unexpected(segment);
        }
        if is_last {
            return Ok(Ok(value));
        }
        toggle ^= 0x10;
    }
}

/// What an upload must give; `None` where the file has no value, and any will do.
fn expected(eds: &Eds, parameter: &Parameter) -> Option<Upload> {
    let value: Option<&Datum> = parameter.value().or(parameter.default());
    match (parameter.address().index(), parameter.address().sub()) {
        _ if !parameter.access().is_readable() => Some(Err(AbortCode::WRITE_ONLY)),
        // Whatever the file says, a node that has just booted has no error and no history.
        (0x1001 | 0x1003, 0) => Some(Ok(vec![0; parameter.data_type().size()?])),
        (0x1003, _) if eds.parameter((0x1003, 0)).is_some() => Some(Err(AbortCode::NO_DATA)),
        _ => value.map(|value| Ok(value.to_bytes(Some(NODE)))),
    }
}

/// Returns how many uploads were compared with a value.
fn check_entries(eds: &Eds, node: &mut Simulated) -> Result<usize, Box<dyn Error>> {
    let mut compared: usize = 0;
    for parameter in eds.parameters() {
        match (upload(node, parameter.address())?, expected(eds, parameter)) {
            (Ok(_), None) => {}
            (found, Some(wanted)) if found == wanted => compared += usize::from(found.is_ok()),
            (found, wanted) => {
                return Err(
                    format!("{}: {found:02X?}, not {wanted:02X?}", parameter.address()).into(),
                );
            }
        }
    }
    Ok(compared)
}

/// Checks the node at power-on, and again after it has been started and reset.
fn check(eds: &Eds) -> Result<usize, Box<dyn Error>> {
    let (objects, storage) = (eds.to_dictionary(Some(NODE)), RamStorage::new([0; 512]));
    let mut node: Simulated = Node::with_storage(NODE, objects, storage);
    let mut compared: usize = 0;
    for _ in 0..2 {
        let first: Vec<Frame> = sent(&mut node);
        if first != ["705#00".parse()?] {
            return Err(format!("booted with {first:?}").into());
        }
        compared = check_entries(eds, &mut node)?;
        node.handle_frame(Instant::ZERO, &"000#0105".parse()?);
        sent(&mut node);
        node.handle_frame(Instant::ZERO, &"000#8105".parse()?);
    }
    Ok(compared)
}

fn main() -> ExitCode {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    if paths.is_empty() {
        eprintln!("usage: serve_defaults FILE…");
        return ExitCode::from(2);
    }
    let (mut values, mut failures): (usize, usize) = (0, 0);
    for path in &paths {
        match Eds::load(path)
            .map_err(Box::from)
            .and_then(|eds| check(&eds))
        {
            Ok(compared) => values += compared,
            Err(error) => {
                eprintln!("error: {}: {error}", path.display());
                failures += 1;
            }
        }
    }
    println!(
        "{} of {} files boot and serve their {values} values",
        paths.len() - failures,
        paths.len()
    );
    ExitCode::from(u8::from(failures > 0 || values == 0))
}
