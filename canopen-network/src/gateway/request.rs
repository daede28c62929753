//! A line of CiA 309-3, taken apart. All of it is checked before anything is sent.

use std::time::Duration;

use canopen_proto::{
    Address, CobId, NodeId,
    lss::{BitRate, Identity, IdentityField, Mode},
    nmt::Command,
};
use canopen_stack::manager::{IdentityFilter, LssCommand, Supervision};

use super::{
    refusal::{Code, Refusal, expected},
    syntax::Syntax,
    words::{Words, integer},
};

/// The number of the one network.
pub const NET: u8 = 1;

#[derive(Debug)]
pub enum Request<'a> {
    /// For the node with this number, where 0 is all, or for the default node.
    Node(Option<u8>, NodeRequest),
    Set(Setting),
    Lss(LssCommand),
    /// An LSS service of several steps, with its own timeout.
    Search(Option<Duration>, Search),
    Pdo(u16, PdoRequest<'a>),
    Init(BitRate),
    Version,
    Help,
    /// It asks for what holds already.
    Nothing,
}

#[derive(Debug)]
pub enum NodeRequest {
    Read(Address, Syntax),
    Write(Address, Vec<u8>),
    Nmt(Command),
    Supervise(Option<Supervision>),
}

#[derive(Debug, Clone, Copy)]
pub enum Setting {
    Node(Option<NodeId>),
    SdoTimeout(Option<Duration>),
    SdoBlock(bool),
    LssTimeout(Option<Duration>),
    OwnId(NodeId),
    Heartbeat(Duration),
    Indications(bool),
    LineLength(usize),
}

#[derive(Debug)]
pub enum Search {
    Identity,
    Fastscan(IdentityFilter),
    /// Between these two.
    Slowscan([Identity; 2]),
    Assign {
        first: NodeId,
        store: bool,
        filter: IdentityFilter,
    },
}

#[derive(Debug)]
pub enum PdoRequest<'a> {
    /// `None` switches it off.
    SetReceived(Option<Layout>),
    SetSent(Option<Layout>),
    Read,
    /// The count and the values, whose types only the session knows.
    Write(&'a [u8]),
}

#[derive(Debug)]
pub struct Layout {
    pub cob_id: CobId,
    pub is_on_request: bool,
    pub values: Vec<Syntax>,
}

/// The sequence number, 0 if there is none, and the rest. `None` for a blank line or a comment.
pub fn split(line: &[u8]) -> Option<(u32, Result<Words<'_>, Refusal>)> {
    let line = line
        .strip_prefix(b"\xEF\xBB\xBF")
        .unwrap_or(line)
        .trim_ascii();
    if line.iter().take(4).any(|&byte| byte == 0) {
        return Some((0, Err(expected("ASCII or UTF-8, not UTF-16"))));
    }
    let Some(rest) = line.strip_prefix(b"[") else {
        return (!Words(line).is_empty()).then_some((0, Ok(Words(line))));
    };
    let numbered = rest.iter().position(|&byte| byte == b']').and_then(|end| {
        let sequence = integer(rest[..end].trim_ascii())?.try_into().ok()?;
        Some((sequence, Ok(Words(&rest[end + 1..]))))
    });
    Some(numbered.unwrap_or_else(|| (0, Err(expected("a sequence number of 32 bits")))))
}

pub fn parse(mut words: Words<'_>) -> Result<Request<'_>, Refusal> {
    let mut numbers: Vec<u32> = Vec::new();
    while numbers.len() < 2 && words.has_number() {
        numbers.push(words.number("a network or a node")?);
    }
    let mut request = command(&mut words)?;
    end(words)?;
    let net = match (&mut request, &numbers[..]) {
        (Request::Node(place, _), [net @ .., node]) => {
            let node = u8::try_from(*node).ok().filter(|&node| node <= 127);
            *place = Some(
                node.ok_or_else(|| Code::UnsupportedNode.because("a node-ID is at most 127"))?,
            );
            net.first()
        }
        _ => numbers.first(),
    };
    net.map_or(Ok(()), |&net| check_net(net)).map(|()| request)
}

pub fn end(words: Words<'_>) -> Result<(), Refusal> {
    (words.is_empty().then_some(())).ok_or_else(|| expected("the end of the line"))
}

/// 0 stands for the default.
fn check_net(net: u32) -> Result<(), Refusal> {
    ((net <= NET.into()).then_some(()))
        .ok_or_else(|| Code::UnsupportedNet.because("the only network is 1"))
}

fn command<'a>(words: &mut Words<'a>) -> Result<Request<'a>, Refusal> {
    let node = |request| Request::Node(None, request);
    let nmt = |command| node(NodeRequest::Nmt(command));
    Ok(match &*words.keyword() {
        verb @ ("r" | "read" | "w" | "write") if !words.has_number() => {
            if !matches!(&*words.keyword(), "p" | "pdo") {
                return Err(expected("an index, or pdo"));
            }
            let number = pdo_number(words)?;
            match verb {
                "r" | "read" => Request::Pdo(number, PdoRequest::Read),
                _ => Request::Pdo(number, PdoRequest::Write(std::mem::take(&mut words.0))),
            }
        }
        "r" | "read" => match (address(words)?, words.is_empty()) {
            (address, true) => node(NodeRequest::Read(address, Syntax::HexPairs)),
            (address, false) => node(NodeRequest::Read(address, Syntax::parse(words)?)),
        },
        "w" | "write" => node(NodeRequest::Write(
            address(words)?,
            Syntax::parse(words)?.read(words)?,
        )),
        "start" => nmt(Command::Start),
        "stop" => nmt(Command::Stop),
        "preop" | "preoperational" => nmt(Command::EnterPreOperational),
        "reset" => match &*words.keyword() {
            "node" => nmt(Command::ResetNode),
            "comm" | "communication" => nmt(Command::ResetCommunication),
            _ => return Err(expected("node or communication")),
        },
        verb @ ("enable" | "disable") => node(NodeRequest::Supervise(supervision(
            verb == "enable",
            words,
        )?)),
        "set" => set(words)?,
        "boot_up_indication" => match &*words.keyword() {
            choice @ ("enable" | "disable") => {
                Request::Set(Setting::Indications(choice == "enable"))
            }
            _ => return Err(expected("Enable or Disable")),
        },
        "init" => Request::Init(words.one_of("the index of a bit rate", BitRate::from_index)?),
        "info" if words.keyword() == "version" => Request::Version,
        "help" => {
            words.take();
            Request::Help
        }
        "" => return Err(expected("a command")),
        other => lss(other, words)?,
    })
}

fn address(words: &mut Words<'_>) -> Result<Address, Refusal> {
    Ok(Address::new(
        words.number("an index of 16 bits")?,
        words.number("a sub-index of 8 bits")?,
    ))
}

fn millis(words: &mut Words<'_>) -> Result<Duration, Refusal> {
    words.one_of("0 to 65535 ms", |millis: u16| {
        Some(Duration::from_millis(millis.into()))
    })
}

/// `None` for 0, which is off or the default.
fn period(words: &mut Words<'_>) -> Result<Option<Duration>, Refusal> {
    Ok(Some(millis(words)?).filter(|period| !period.is_zero()))
}

fn node_id(words: &mut Words<'_>) -> Result<NodeId, Refusal> {
    words.one_of("a node-ID from 1 to 127", NodeId::new)
}

/// A node-ID, or the number that stands for none.
fn node_id_or(none: u8, words: &mut Words<'_>) -> Result<Option<NodeId>, Refusal> {
    let convert = |id| NodeId::new(id).map(Some).or((id == none).then_some(None));
    words.one_of(&format!("a node-ID from 1 to 127, or {none}"), convert)
}

fn supervision(is_on: bool, words: &mut Words<'_>) -> Result<Option<Supervision>, Refusal> {
    Ok(match &*words.keyword() {
        "heartbeat" | "guarding" if !is_on => None,
        "heartbeat" => period(words)?.map(|timeout| Supervision::Heartbeat { timeout }),
        "guarding" => match (period(words)?, words.number("a life time factor")?) {
            (Some(period), factor @ 1..) => Some(Supervision::Guarding { period, factor }),
            _ => None,
        },
        _ => return Err(expected("heartbeat or guarding")),
    })
}

fn set<'a>(words: &mut Words<'a>) -> Result<Request<'a>, Refusal> {
    Ok(Request::Set(match &*words.keyword() {
        "network" => return check_net(words.number("a network")?).map(|()| Request::Nothing),
        "node" => Setting::Node(node_id_or(0, words)?),
        "sdo_timeout" => Setting::SdoTimeout(period(words)?),
        "sdo_block" => Setting::SdoBlock(words.flag()?),
        "command_timeout" => Setting::LssTimeout(period(words)?),
        "command_size" => Setting::LineLength(words.number("a number of bytes")?),
        "id" => Setting::OwnId(node_id(words)?),
        "heartbeat" => Setting::Heartbeat(millis(words)?),
        "rpdo" => {
            return Ok(Request::Pdo(
                pdo_number(words)?,
                PdoRequest::SetReceived(layout(false, words)?),
            ));
        }
        "tpdo" => {
            return Ok(Request::Pdo(
                pdo_number(words)?,
                PdoRequest::SetSent(layout(true, words)?),
            ));
        }
        "" => return Err(expected("a setting")),
        _ => return Err(Code::Unsupported.because("no such setting; try help")),
    }))
}

fn pdo_number(words: &mut Words<'_>) -> Result<u16, Refusal> {
    words.one_of("a PDO from 1 to 512", |number| {
        (1..=512).contains(&number).then_some(number)
    })
}

fn layout(is_sent: bool, words: &mut Words<'_>) -> Result<Option<Layout>, Refusal> {
    let well_formed = |raw| Some(CobId::from_raw(raw)).filter(|id| id.is_well_formed());
    let cob_id = words.one_of("a COB-ID of 11 bits, or of 29 with bit 29 set", well_formed)?;
    let transmission = words.keyword();
    let cycles = transmission
        .strip_prefix("sync")
        .and_then(|cycles| cycles.parse::<u8>().ok());
    match (&*transmission, cycles) {
        ("event", _) => {}
        ("rtr", _) | (_, Some(..=240)) if !is_sent => {}
        ("rtr", _) | (_, Some(..=240)) => {
            return Err(Code::Unsupported.because("a TPDO is sent only on event"));
        }
        _ => return Err(expected("event, rtr or sync0 to sync240")),
    }
    let mut values = Vec::new();
    for _ in 0..words.number::<u8>("a number of values")? {
        // An object of the gateway's own, which has none.
        if words.has_number() {
            address(words)?;
        }
        values.push(Syntax::parse(words)?);
    }
    let bits: Option<u32> = values.iter().map(|value| value.bits().map(u32::from)).sum();
    if bits.is_none_or(|bits| bits > 64) {
        return Err(Code::PdoTooLong.because("a PDO holds 64 bits, of types with a fixed length"));
    }
    if !cob_id.is_enabled() {
        return Ok(None);
    }
    Ok(Some(Layout {
        cob_id: cob_id.without_flags(),
        is_on_request: transmission == "rtr",
        values,
    }))
}

fn numbers<const N: usize>(words: &mut Words<'_>) -> Result<[u32; N], Refusal> {
    let mut numbers = [0; N];
    for number in &mut numbers {
        *number = words.number(&format!("{N} numbers of 32 bits"))?;
    }
    Ok(numbers)
}

fn lss<'a>(keyword: &str, words: &mut Words<'a>) -> Result<Request<'a>, Refusal> {
    Ok(Request::Lss(match keyword {
        "lss_switch_glob" if words.flag()? => LssCommand::SwitchAll(Mode::Configuration),
        "lss_switch_glob" => LssCommand::SwitchAll(Mode::Waiting),
        "lss_switch_sel" => {
            let [vendor, product, revision, serial] = numbers(words)?;
            LssCommand::Select(Identity::new(vendor, product, revision, serial))
        }
        "lss_set_node" => LssCommand::SetNodeId(node_id_or(255, words)?),
        "lss_conf_bitrate" => LssCommand::SetBitTiming {
            table: words.number("a table")?,
            index: words.number("an index")?,
        },
        "lss_activate_bitrate" => LssCommand::ActivateBitRate(millis(words)?),
        "lss_store" => LssCommand::Store,
        "lss_get_node" => LssCommand::InquireNodeId,
        "lss_inquire_addr" if words.is_empty() => {
            return Ok(Request::Search(None, Search::Identity));
        }
        "lss_inquire_addr" => {
            LssCommand::Inquire(words.one_of("0 to 3, or 0x5A to 0x5D", |code: usize| {
                IdentityField::ALL
                    .get(code.checked_sub(0x5A).unwrap_or(code))
                    .copied()
            })?)
        }
        "lss_ident_nonconf" => LssCommand::IdentifyUnconfigured,
        "lss_identity" => {
            let [vendor, product, first_revision, last_revision, first, last] = numbers(words)?;
            let (revisions, serials) = (first_revision..=last_revision, first..=last);
            LssCommand::Identify {
                vendor,
                product,
                revisions,
                serials,
            }
        }
        "_lss_slowscan" => {
            let [vendor, product, first_revision, last_revision, first, last] = numbers(words)?;
            let bounds = [(first_revision, first), (last_revision, last)]
                .map(|(revision, serial)| Identity::new(vendor, product, revision, serial));
            return Ok(Request::Search(None, Search::Slowscan(bounds)));
        }
        "_lss_fastscan" => return fastscan(words),
        "lss_allnodes" => return all_nodes(words),
        _ => return Err(Code::Unsupported.because("no such command; try help")),
    }))
}

/// With CANopenNode's timeout, or Lely's four values with the masks of their known bits.
fn fastscan<'a>(words: &mut Words<'a>) -> Result<Request<'a>, Refusal> {
    let (mut timeout, mut filter) = (None, IdentityFilter::ANY);
    match words.count() {
        0 => {}
        1 => timeout = period(words)?,
        _ => {
            for field in IdentityField::ALL {
                filter = match numbers(words)? {
                    [_, 0] => filter,
                    [value, u32::MAX] => filter.with(field, value),
                    _ => return Err(Code::Unsupported.because("a mask is 0 or 0xFFFFFFFF")),
                };
            }
        }
    }
    Ok(Request::Search(timeout, Search::Fastscan(filter)))
}

/// `[timeout [first store [four pairs of kind and value]]]`.
fn all_nodes<'a>(words: &mut Words<'a>) -> Result<Request<'a>, Refusal> {
    let timeout = if words.is_empty() {
        None
    } else {
        period(words)?
    };
    let (first, store) = match words.is_empty() {
        true => (NodeId::of::<2>(), true),
        false => (node_id(words)?, words.flag()?),
    };
    let mut filter = IdentityFilter::ANY;
    if !words.is_empty() {
        for field in IdentityField::ALL {
            // A field that is to be skipped is searched, which finds the same devices.
            filter = match numbers(words)? {
                [0 | 1, _] => filter,
                [2, value] => filter.with(field, value),
                _ => return Err(expected("0 to scan, 1 to skip or 2 to match")),
            };
        }
    }
    Ok(Request::Search(
        timeout,
        Search::Assign {
            first,
            store,
            filter,
        },
    ))
}
