//! One client's requests, carried out in their order.

use std::{
    collections::BTreeMap,
    sync::{Arc, Weak},
    time::Duration,
};

use canopen_io::bus::BusError;
use canopen_proto::{NodeId, lss::BitRate, nmt::Target, sdo::AbortCode};
use canopen_stack::{
    client,
    manager::{LssTiming, SdoError, SdoFault, Supervision},
};

use super::{
    Gateway,
    default_node::{Choice, DefaultNode},
    indications::Indications,
    lss,
    pdo::Pdos,
    refusal::{Code, Refusal},
    request::{self, NodeRequest, Request, Setting},
    timeout::{Activity, Timeout},
};
use crate::{
    Client, NodePlan,
    hub::{LineId, WaitLimit},
    lock::lock,
};

pub(super) type ClientError = client::Error<BusError>;

pub(super) const OK: &str = "OK";
/// Vendor, product, revision, serial number, class, protocol and implementation.
const VERSION: &str = "0 0 0.1 0 3 2.1 1.0";
const LSS_TIMEOUT: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Shared {
    /// These two were set last. A script may open a connection for each line.
    settings: Settings,
    node: Option<Arc<Choice>>,
    /// Who asked the network for each. It lives while a client relies on it.
    supervised: BTreeMap<NodeId, (LineId, Weak<Supervision>)>,
}

#[derive(Debug, Clone, Default)]
struct Settings {
    sdo_timeout: Timeout,
    sdo_block: bool,
    lss_timeout: Timeout,
    /// These two are the whole gateway's.
    own_id: Option<NodeId>,
    heartbeat: Duration,
}

impl Settings {
    fn settle(&mut self, own: &Activity) {
        self.sdo_timeout.settle(own);
        self.lss_timeout.settle(own);
    }

    fn change(&mut self, setting: Setting, by: &Activity) {
        match setting {
            Setting::SdoTimeout(span) => self.sdo_timeout = Timeout::new(span, by),
            Setting::SdoBlock(block) => self.sdo_block = block,
            Setting::LssTimeout(span) => self.lss_timeout = Timeout::new(span, by),
            Setting::OwnId(id) => self.own_id = Some(id),
            Setting::Heartbeat(period) => self.heartbeat = period,
            Setting::Node(_) | Setting::Indications(_) | Setting::LineLength(_) => {}
        }
    }
}

/// One client of a [`Gateway`], for a program that has its own way to carry lines.
#[derive(Debug)]
pub struct Session {
    gateway: Gateway,
    client: Client,
    settings: Settings,
    activity: Activity,
    node: DefaultNode,
    indications: Indications,
    pdos: Pdos,
}

impl Session {
    pub(super) fn new(gateway: &Gateway) -> Self {
        let (mut settings, node) = {
            let shared = lock(&gateway.shared);
            (shared.settings.clone(), shared.node.clone())
        };
        let activity = Activity::default();
        settings.settle(&activity);
        Self {
            client: gateway.network.client(),
            settings,
            activity,
            node: DefaultNode::inherit(node),
            indications: Indications::new(&gateway.network),
            pdos: Pdos::default(),
            gateway: gateway.clone(),
        }
    }

    /// Carries out one line, and returns what to send back, with its line ends: any
    /// [`events`](Self::events) from before, and the reply. A blank line or a comment has no reply.
    pub async fn request(&mut self, line: impl AsRef<[u8]>) -> Vec<u8> {
        let (line, mut notes) = (line.as_ref(), String::new());
        let mut lines = self.events().await;
        let Some((sequence, words)) = request::split(line) else {
            return lines;
        };
        let outcome = match words {
            _ if line.len() > Gateway::MAX_LINE => Err(too_long()),
            words => match words.and_then(request::parse) {
                Ok(request) => self.take_turn(request, &mut notes).await,
                Err(refusal) => Err(refusal),
            },
        };
        lines.extend(notes.bytes());
        lines.extend(reply(sequence, outcome));
        lines
    }

    /// The lines of the events that the client has asked for, since the last call. Call it often.
    pub async fn events(&mut self) -> Vec<u8> {
        let mut lines = String::new();
        self.indications.report(&mut lines);
        self.pdos.report(&mut lines).await;
        lines.into()
    }

    /// Whether the client has a reason to be silent.
    pub(super) fn awaits_events(&self) -> bool {
        self.indications.are_wanted() || self.pdos.are_received()
    }

    /// Carries a request out, unless others hold it up for longer than this client's timeout.
    async fn take_turn(
        &mut self,
        request: Request<'_>,
        notes: &mut String,
    ) -> Result<Vec<u8>, Refusal> {
        self.settings.settle(&self.activity);
        let (hub, settings) = (self.gateway.network.hub(), &self.settings);
        let sdo_timeout = settings.sdo_timeout.or(hub.options.sdo.timeout());
        let lss_timeout = settings.lss_timeout.or(LSS_TIMEOUT);
        let (channel, patience, lss_timeout) = match request {
            Request::Lss(_) => ("LSS", lss_timeout, lss_timeout),
            Request::Search(own, _) => ("LSS", lss_timeout, own.unwrap_or(lss_timeout)),
            Request::Node(..) | Request::Pdo(..) => ("the node", sdo_timeout, lss_timeout),
            _ => return self.carry_out(request, notes).await,
        };
        self.activity.begin();
        self.client.set_options(
            (hub.options.sdo.with_timeout(sdo_timeout))
                .with_block(settings.sdo_block)
                .with_size_limit(Gateway::MAX_VALUE as u32),
        );
        (self.client).set_lss_timing(LssTiming::new().with_timeout(lss_timeout));
        let limit = WaitLimit::new(hub, self.client.transport().line(), patience);
        match self.carry_out(request, notes).await {
            Err(_) if limit.has_run_out() => Err(Code::State.because(format_args!(
                "not sent: {channel} was busy with other requests for {} ms",
                patience.as_millis()
            ))),
            outcome => outcome,
        }
    }

    async fn carry_out(
        &mut self,
        request: Request<'_>,
        notes: &mut String,
    ) -> Result<Vec<u8>, Refusal> {
        let (network, client) = (&self.gateway.network, &mut self.client);
        let text = match request {
            Request::Node(number, request) => return self.ask_node(number, request).await,
            Request::Set(setting) => self.set(setting).await.map(|()| OK)?.into(),
            Request::Lss(command) => lss::service(client, command).await?,
            Request::Search(_, search) => lss::search(client, search, notes).await?,
            Request::Pdo(number, request) => {
                self.pdos.serve(network, client, number, request).await?
            }
            Request::Init(rate) => self.confirm_rate(rate, notes).map(|()| OK)?.into(),
            Request::Version => VERSION.into(),
            Request::Help => {
                notes.extend(
                    include_str!("help.txt")
                        .lines()
                        .map(|line| format!("# {line}\r\n")),
                );
                OK.into()
            }
            Request::Nothing => OK.into(),
        };
        Ok(text.into())
    }

    async fn ask_node(
        &mut self,
        number: Option<u8>,
        request: NodeRequest,
    ) -> Result<Vec<u8>, Refusal> {
        let number = match number {
            Some(number) => number,
            None => self.node.get(&mut self.client).await?.get(),
        };
        let client = &mut self.client;
        let options = client.options();
        let done = match (request, NodeId::new(number)) {
            (NodeRequest::Nmt(command), node) => {
                client
                    .nmt(command, node.map_or(Target::All, Target::from))
                    .await
            }
            (_, None) => {
                return Err(Code::UnsupportedNode.because("node 0 takes only NMT commands"));
            }
            (NodeRequest::Read(address, syntax), Some(node)) => {
                let bytes = client.read_vec(node, address, options).await;
                return Ok(syntax.show(&bytes.map_err(refusal)?));
            }
            (NodeRequest::Write(address, bytes), Some(node)) => {
                client
                    .write_bytes_with(node, address, &bytes, options)
                    .await
            }
            (NodeRequest::Supervise(wanted), Some(node)) => {
                self.supervise(node, wanted)?;
                self.client.flush().await
            }
        };
        done.map(|()| OK.into()).map_err(refusal)
    }

    /// The network watches a node in one way, which no client changes under another.
    fn supervise(&mut self, node: NodeId, wanted: Option<Supervision>) -> Result<(), Refusal> {
        let (mut shared, own) = (lock(&self.gateway.shared), &mut self.indications.supervised);
        let is_holder = own.contains_key(&node);
        let (asker, held) = shared.supervised.get(&node).cloned().unzip();
        let hub = self.gateway.network.hub();
        // A planned node is the program's even while its boot-up has released it.
        let by_program = (hub.lock().supervision(node))
            .and_then(|(line, how)| (Some(line) != asker).then_some(how))
            .or(hub.plan(node).and_then(NodePlan::supervision));
        let by_others = held.filter(|held| held.strong_count() > is_holder.into());
        match (
            by_program.map(Arc::new).or_else(|| by_others?.upgrade()),
            wanted,
        ) {
            (Some(held), Some(wanted)) if *held == wanted => drop(own.insert(node, held)),
            (Some(_), None) if is_holder => drop(own.remove(&node)),
            (Some(_), _) if by_program.is_some() => {
                return Err(Code::State.because("the gateway's program supervises the node"));
            }
            (Some(_), _) => return Err(Code::State.because("another client supervises the node")),
            (None, Some(wanted)) => {
                let taken = self.client.manager_mut().supervise(node, wanted);
                taken.map_err(|error| Code::OutOfMemory.because(error))?;
                let held = Arc::new(wanted);
                let line = self.client.transport().line();
                (shared.supervised).insert(node, (line, Arc::downgrade(&held)));
                own.insert(node, held);
            }
            (None, None) => {
                self.client.manager_mut().release(node);
                own.remove(&node);
            }
        }
        // Under the lock, so that no release overtakes another client's later request.
        self.client.hand_on();
        Ok(())
    }

    async fn set(&mut self, setting: Setting) -> Result<(), Refusal> {
        let has_heartbeat = self.gateway.network.hub().options.heartbeat.is_some();
        if has_heartbeat && matches!(setting, Setting::Heartbeat(_)) {
            return Err(Code::State.because("the gateway's program sends the heartbeat"));
        }
        let latest = {
            let mut shared = lock(&self.gateway.shared);
            if let Setting::Node(node) = setting {
                shared.node = self.node.set(node);
            }
            let latest = &mut shared.settings;
            if matches!(setting, Setting::Heartbeat(period) if !period.is_zero())
                && latest.own_id.is_none()
            {
                return Err(Code::State.because("the gateway has no node-ID; set id first"));
            }
            latest.change(setting, &self.activity);
            latest.clone()
        };
        self.settings.change(setting, &self.activity);
        match (setting, latest.own_id) {
            (Setting::Indications(is_on), _) => self.indications.is_on = is_on,
            (Setting::LineLength(len), _) if len > Gateway::MAX_LINE => return Err(too_long()),
            (Setting::OwnId(_), _) if latest.heartbeat.is_zero() => {}
            (Setting::OwnId(_) | Setting::Heartbeat(_), Some(id)) => {
                self.client
                    .manager_mut()
                    .set_heartbeat(id, latest.heartbeat);
                self.client.flush().await.map_err(refusal)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// The bus is shared, so no client changes its rate.
    fn confirm_rate(&self, rate: BitRate, notes: &mut String) -> Result<(), Refusal> {
        let state = self.gateway.network.hub().lock();
        match (&state.outage, state.bit_rate) {
            (Some(cause), _) => return Err(Code::State.because(cause)),
            (_, Some(own)) if own != rate && rate != BitRate::Auto => {
                return Err(Code::Unsupported.because(format_args!("the bus stays at {own}")));
            }
            (_, Some(_)) => {}
            (_, None) => notes.push_str("# the interface keeps its own bit rate\r\n"),
        }
        Ok(())
    }
}

fn too_long() -> Refusal {
    Code::OutOfMemory.because(format_args!(
        "a line has at most {} bytes",
        Gateway::MAX_LINE
    ))
}

pub(super) fn reply(sequence: u32, outcome: Result<Vec<u8>, Refusal>) -> Vec<u8> {
    let text = outcome.unwrap_or_else(|refusal| refusal.to_string().into());
    [format!("[{sequence}] ").as_bytes(), &text, b"\r\n"].concat()
}

/// A transfer that ended in an abort, from either side, is answered with that.
pub(super) fn refusal(error: ClientError) -> Refusal {
    let client::Error::Sdo(SdoError { fault, .. }) = error else {
        return if error.is_timeout() {
            Code::Timeout
        } else {
            Code::State
        }
        .because(error);
    };
    let code = match fault {
        SdoFault::Refused(code) | SdoFault::Protocol(code) | SdoFault::Cancelled(code) => code,
        SdoFault::Timeout | SdoFault::Stalled => AbortCode::TIMEOUT,
        SdoFault::TooLong { .. } => AbortCode::OUT_OF_MEMORY,
        SdoFault::Rebooted => AbortCode::GENERAL,
        _ => return Code::State.because(error),
    };
    Refusal::Abort(code, fault.to_string())
}
