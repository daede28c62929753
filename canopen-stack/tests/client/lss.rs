use canopen_proto::{
    Frame, NodeId,
    lss::{BitRate, Identity, IdentityField, Mode},
};
use canopen_stack::{
    Endpoint, Instant,
    manager::{IdentityFilter, LssTiming},
};

use crate::{bus::*, nodes::*};

#[test]
fn commissioning_sends_what_cia_305_says() {
    let mut client = script(&[
        "7E5#4034120000000000",
        "7E5#4107000000000000",
        "7E5#4202000100000000",
        "7E5#4309000000000000 > 7E4#4400000000000000",
        "7E5#5A00000000000000 > 7E4#5A34120000000000",
        "7E5#5B00000000000000 > 7E4#5A34120000000000 7E4#5B07000000000000",
        "7E5#5C00000000000000 > 7E4#5C02000100000000",
        "7E5#5D00000000000000 > 7E4#5D09000000000000",
        "7E5#5E00000000000000 > 7E4#5EFF000000000000",
        "7E5#1105000000000000 > 7E4#1100000000000000",
        "7E5#1300030000000000 > 7E4#1300000000000000",
        "7E5#1700000000000000 > 7E4#1701000000000000",
        "7E5#15F4010000000000",
        "7E5#0400000000000000",
        "7E5#11FF000000000000",
    ]);
    let identity = Identity::new(0x1234, 7, 0x0001_0002, 9);
    client.set_lss_timing(LssTiming::new().with_gap(ms(20)).with_timeout(ms(70)));
    client.lss_select(identity).unwrap();
    assert_eq!(client.transport().times_of("7E5#4309000000000000"), [60]);
    assert_eq!(client.lss_inquire_identity(), Ok(identity));
    assert_eq!(client.lss_inquire_node_id(), Ok(None));
    client.lss_set_node_id(Some(NODE)).unwrap();
    client.lss_set_bit_rate(BitRate::Kbit250).unwrap();
    assert_eq!(
        client.lss_store().unwrap_err().to_string(),
        "LSS store not supported"
    );
    client.lss_activate_bit_rate(ms(500)).unwrap();
    client.lss_switch_all(Mode::Waiting).unwrap();
    let start = client.now();
    assert_eq!(
        client.lss_set_node_id(None).unwrap_err().to_string(),
        "LSS set node-ID: no reply in time"
    );
    assert_eq!(client.now() - start, ms(70));
}

#[test]
fn identification_takes_silence_for_no() {
    let mut client = script(&[
        "7E5#4601000000000000",
        "7E5#4702000000000000",
        "7E5#4803000000000000",
        "7E5#4904000000000000",
        "7E5#4A05000000000000",
        "7E5#4B06000000000000 > 7E4#4F00000000000000",
        "7E5#4C00000000000000 > 7E4#5000000000000000",
        "7E5#4C00000000000000",
        "7E5#5100000000800000",
    ]);
    assert_eq!(client.lss_identify(1, 2, 3..=4, 5..=6), Ok(true));
    assert_eq!(client.lss_identify_unconfigured(), Ok(true));
    assert_eq!(client.lss_identify_unconfigured(), Ok(false));
    assert_eq!(client.lss_fastscan(IdentityFilter::ANY), Ok(None));
}

#[test]
fn a_fastscan_only_confirms_what_is_known() {
    let mut client = script(&[
        "7E5#5100000000800000 > 7E4#4F00000000000000",
        "7E5#5101000000000001 > 7E4#4F00000000000000",
        "7E5#5102000000000102 > 7E4#4F00000000000000",
        "7E5#5103000000000203 > 7E4#4F00000000000000",
        "7E5#5104000000000300 > 7E4#4F00000000000000",
    ]);
    let identity = Identity::new(1, 2, 3, 4);
    assert_eq!(client.lss_fastscan(identity.into()), Ok(Some(identity)));
}

/// An unconfigured device, apart from our own stack, that answers after its own delay.
struct Unconfigured {
    identity: [u32; 4],
    delay: u64,
    position: u8,
    selected: bool,
    configured: bool,
    reply: Option<(Instant, Frame)>,
}

impl Endpoint for Unconfigured {
    fn handle_frame(&mut self, now: Instant, request: &Frame) {
        let value = (request.word() >> 8) as u32;
        let reply = match *request.data() {
            [0x04, 0, ..] => return self.selected = false,
            [0x11, ..] if self.selected => {
                self.configured = true;
                "7E4#1100000000000000"
            }
            _ if self.selected || self.configured => return,
            [0x51, .., 0x80, _, _] => {
                self.position = 0;
                "7E4#4F00000000000000"
            }
            [0x51, .., bit, field, next]
                if field == self.position
                    && (value ^ self.identity[field as usize]) >> bit == 0 =>
            {
                self.position = next;
                self.selected = bit == 0 && next < field;
                "7E4#4F00000000000000"
            }
            _ => return,
        };
        self.reply = Some((now + ms(self.delay), frame(reply)));
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.reply
            .take_if(|(at, _)| *at <= now)
            .map(|(_, frame)| frame)
    }

    fn deadline(&self) -> Option<Instant> {
        self.reply.map(|(at, _)| at)
    }
}

const DEVICES: [([u32; 4], u64); 3] = [
    ([1, 2, 3, 4], 0),
    ([1, 2, 3, u32::MAX], 4),
    ([0x8000_0001, 0, 0, 0], 2),
];

fn unconfigured() -> Vec<Box<dyn Endpoint + Send>> {
    let device = |(identity, delay)| Unconfigured {
        identity,
        delay,
        position: 0,
        selected: false,
        configured: false,
        reply: None,
    };
    DEVICES.map(|parts| Box::new(device(parts)) as _).into()
}

#[test]
fn several_devices_that_answer_at_different_times_are_all_found() {
    let mut found = Vec::new();
    let count = with_nodes(unconfigured()).lss_assign(IdentityFilter::ANY, false, |identity| {
        found.push(IdentityField::ALL.map(|field| identity.get(field)));
        NodeId::new(found.len() as u8)
    });
    assert_eq!(count, Ok(3));
    assert_eq!(found, DEVICES.map(|(identity, _)| identity));
}

#[test]
fn a_filter_and_repeated_scans_list_one_vendors_devices() {
    let mut client = with_nodes(unconfigured());
    let filter = IdentityFilter::ANY.with(IdentityField::Vendor, 1);
    let serials: Vec<_> = std::iter::from_fn(|| client.lss_fastscan(filter).unwrap())
        .map(|identity| identity.serial)
        .collect();
    assert_eq!(serials, [4, u32::MAX]);
}

#[test]
fn a_node_boots_with_the_id_that_it_was_given() {
    let mut client = with_nodes(vec![thermostat(255), thermostat(9)]);
    assert_eq!(
        client.lss_assign(IdentityFilter::ANY, false, |_| Some(NODE)),
        Ok(1)
    );
    assert_eq!(client.read(NODE, Thermostat::SETPOINT), Ok(21));
}
