//! The PDOs that a client has the gateway itself receive and send.

use std::collections::BTreeMap;

use canopen_proto::{Frame, value::low_bits};
use canopen_stack::AsyncTransport;

use super::{
    Gateway,
    refusal::{Code, Refusal, expected},
    request::{self, Layout, NET, PdoRequest},
    session::{OK, refusal},
    syntax::little_endian,
    words::Words,
};
use crate::{Client, Network};

/// As many as a client of the network keeps, so that a full bus cannot hold a session.
const MAX_FRAMES: usize = 4096;

#[derive(Debug, Default)]
pub struct Pdos {
    /// Each with its latest values, as they are shown.
    received: BTreeMap<u16, (Layout, Option<String>)>,
    sent: BTreeMap<u16, Layout>,
    /// Apart from the session's client, whose transfers pass over other frames.
    listener: Option<Client>,
}

impl Pdos {
    pub async fn serve(
        &mut self,
        network: &Network,
        client: &mut Client,
        number: u16,
        request: PdoRequest<'_>,
    ) -> Result<String, Refusal> {
        let unset = || Code::State.because(format_args!("PDO {number} is not set"));
        match request {
            PdoRequest::SetReceived(Some(layout)) => {
                self.received.insert(number, (layout, None));
                self.listener.get_or_insert_with(|| network.client());
            }
            PdoRequest::SetReceived(None) => drop(self.received.remove(&number)),
            PdoRequest::SetSent(Some(layout)) => drop(self.sent.insert(number, layout)),
            PdoRequest::SetSent(None) => drop(self.sent.remove(&number)),
            PdoRequest::Write(values) => {
                let frame = encode(self.sent.get(&number).ok_or_else(unset)?, Words(values))?;
                client.send(frame).await.map_err(refusal)?;
            }
            PdoRequest::Read => {
                let (layout, latest) = self.received.get_mut(&number).ok_or_else(unset)?;
                if layout.is_on_request
                    && let Some(request) = Frame::new_remote(layout.cob_id, len(layout))
                {
                    let timeout = client.options().timeout();
                    let answer = client.exchange(request, timeout, |frame| decode(layout, frame));
                    *latest = answer.await.map_err(refusal)?;
                }
                let values = latest.as_ref().filter(|_| network.is_connected());
                let values = values.ok_or_else(|| Code::Timeout.because("the PDO has not come"))?;
                return Ok(format!("{NET} pdo {values}"));
            }
        }
        Ok(OK.into())
    }

    pub fn are_received(&self) -> bool {
        !self.received.is_empty()
    }

    /// Adds a line for each PDO that has come.
    pub async fn report(&mut self, lines: &mut String) {
        let Some(listener) = &mut self.listener else {
            return;
        };
        let now = listener.now();
        for _ in 0..MAX_FRAMES {
            let frame = match listener.transport_mut().receive(now).await {
                Ok(Some(frame)) => frame,
                Ok(None) => return,
                // What came before the bus was lost is no longer known to hold.
                Err(_) => return self.received.values_mut().for_each(|pdo| pdo.1 = None),
            };
            for (number, (layout, latest)) in &mut self.received {
                if let Some(values) = decode(layout, &frame) {
                    *lines += &format!("{NET} pdo {number} {values}\r\n");
                    *latest = Some(values);
                }
            }
            if lines.len() > Gateway::MAX_VALUE {
                return;
            }
        }
    }
}

fn widths(layout: &Layout) -> impl Iterator<Item = u8> {
    layout.values.iter().filter_map(|value| value.bits())
}

fn len(layout: &Layout) -> usize {
    widths(layout).sum::<u8>().div_ceil(8).into()
}

/// The count and the values, as Lely shows them. A frame that is too short has none.
fn decode(layout: &Layout, frame: &Frame) -> Option<String> {
    if frame.cob_id() != layout.cob_id || frame.is_remote() {
        return None;
    }
    let mut raw = little_endian(frame.data().get(..len(layout))?);
    let mut shown = layout.values.len().to_string();
    for bits in widths(layout) {
        shown += &format!(" {:#x}", low_bits(raw, bits));
        raw = raw.unbounded_shr(bits.into());
    }
    Some(shown)
}

fn encode(layout: &Layout, mut words: Words<'_>) -> Result<Frame, Refusal> {
    let count = layout.values.len();
    if words.number("a number of values") != Ok(count) {
        return Err(expected(format_args!("{count} as the number of values")));
    }
    let (mut raw, mut shift) = (0, 0);
    for (syntax, bits) in layout.values.iter().zip(widths(layout)) {
        raw |= syntax.read_raw(&mut words)? << shift;
        shift += bits;
    }
    request::end(words)?;
    Frame::new(layout.cob_id, &raw.to_le_bytes()[..len(layout)])
        .ok_or_else(|| expected("at most 8 bytes"))
}
