//! Our fields beside those of Wireshark's CANopen dissector, on a log made without our encoder.

use std::{collections::BTreeSet, fs, path::Path, process::Command};

use canopen_proto::{
    Address, CobId, Frame, Message, Service,
    lss::{self, Refusal},
    sdo::{BlockAck, BlockEnd, Initiate, Request, Response, Segment},
};

/// tshark's field names, without `canopen.`, and our values in its notation.
#[derive(Default)]
struct Fields(Vec<(String, String)>);

impl Fields {
    fn number(&mut self, name: &str, value: impl Into<u64>) -> &mut Self {
        self.0.push((name.into(), value.into().to_string()));
        self
    }

    fn bytes(&mut self, name: &str, bytes: &[u8]) -> &mut Self {
        self.0.push((
            name.into(),
            bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
        ));
        self
    }

    fn address(&mut self, address: Address) -> &mut Self {
        self.number("sdo.main_idx", address.index())
            .number("sdo.sub_idx", address.sub())
    }

    fn size(&mut self, size: Option<u32>) -> &mut Self {
        if let Some(size) = size {
            self.bytes("sdo.data.bytes", &size.to_le_bytes());
        }
        self.number("sdo.s", size.is_some())
    }

    fn initiate(&mut self, initiate: Initiate) -> &mut Self {
        match initiate {
            Initiate::Expedited(value) => {
                if value.has_size() {
                    self.number("sdo.n", 4 - value.data().len() as u8);
                }
                self.number("sdo.e", true)
                    .number("sdo.s", value.has_size())
                    .bytes("sdo.data.bytes", value.data())
            }
            Initiate::Segmented { size } => self.number("sdo.e", false).size(size),
        }
    }

    fn segment(&mut self, segment: Segment) -> &mut Self {
        self.number("sdo.toggle", segment.toggle())
            .number("sdo.c", segment.is_last())
            .number("sdo.n", 7 - segment.data().len() as u8)
            .bytes("sdo.data.bytes", segment.data())
    }

    fn ack(&mut self, ack: BlockAck) -> &mut Self {
        self.number("sdo.ackseq", ack.sequence)
            .number("sdo.blksize", ack.block_size)
    }

    fn end(&mut self, end: BlockEnd) -> &mut Self {
        self.number("sdo.n", 7 - end.last_len() as u8)
    }

    fn request(&mut self, request: Request) -> &mut Self {
        match request {
            Request::DownloadSegment(segment) => self.segment(segment).number("sdo.ccs", 0_u8),
            Request::Download { address, initiate } => self
                .address(address)
                .initiate(initiate)
                .number("sdo.ccs", 1_u8),
            Request::Upload { address } => self.address(address).number("sdo.ccs", 2_u8),
            Request::UploadSegment { toggle } => {
                self.number("sdo.toggle", toggle).number("sdo.ccs", 3_u8)
            }
            Request::Abort { address, code } => {
                self.address(address).number("sdo.abort_code", code.raw())
            }
            Request::BlockUpload {
                address,
                crc,
                block_size,
                switch_threshold,
            } => self
                .address(address)
                .number("sdo.crc_support", crc)
                .number("sdo.blksize", block_size)
                .number("sdo.pst", switch_threshold),
            Request::BlockUploadEnd => self.number("sdo.cs", 1_u8),
            Request::BlockUploadAck(ack) => self.ack(ack),
            Request::BlockUploadStart => self.number("sdo.cs", 3_u8),
            Request::BlockDownload { address, crc, size } => self
                .address(address)
                .number("sdo.crc_support", crc)
                .size(size),
            Request::BlockDownloadEnd(end) => self.end(end),
            _ => panic!("{request} is not compared"),
        }
    }

    fn response(&mut self, response: Response) -> &mut Self {
        match response {
            Response::UploadSegment(segment) => self.segment(segment).number("sdo.scs", 0_u8),
            Response::DownloadSegment { toggle } => {
                self.number("sdo.toggle", toggle).number("sdo.scs", 1_u8)
            }
            Response::Upload { address, initiate } => self
                .address(address)
                .initiate(initiate)
                .number("sdo.scs", 2_u8),
            Response::Download { address } => self.address(address).number("sdo.scs", 3_u8),
            Response::Abort { address, code } => {
                self.address(address).number("sdo.abort_code", code.raw())
            }
            Response::BlockDownload {
                address,
                crc,
                block_size,
            } => self
                .address(address)
                .number("sdo.crc_support", crc)
                .number("sdo.blksize", block_size),
            Response::BlockDownloadEnd => self.number("sdo.ss", 1_u8),
            Response::BlockDownloadAck(ack) => self.ack(ack),
            Response::BlockUpload { address, crc, size } => self
                .address(address)
                .number("sdo.crc_support", crc)
                .size(size),
            Response::BlockUploadEnd(end) => self.end(end),
            _ => panic!("{response} is not compared"),
        }
    }

    fn lss_request(&mut self, request: lss::Request) -> &mut Self {
        const STEPS: [&str; 6] = [
            "vendor",
            "product",
            "revision_low",
            "revision_high",
            "serial_low",
            "serial_high",
        ];
        match request {
            lss::Request::SwitchGlobal(mode) => self.number("lss.switch.mode", mode as u8),
            lss::Request::SwitchSelective(field, value) => {
                self.number(&format!("lss.addr.{field}"), value)
            }
            lss::Request::Identify(step, value) => {
                self.number(&format!("lss.addr.{}", STEPS[step as usize]), value)
            }
            lss::Request::ConfigureNodeId(node) => self.number("lss.nid", node),
            lss::Request::ConfigureBitTiming { table, index } => self
                .number("lss.bt.tbl_selector", table)
                .number("lss.bt.tbl_index", index),
            lss::Request::ActivateBitTiming { delay_ms } => self.number("lss.abt_delay", delay_ms),
            lss::Request::Fastscan(scan) => self
                .number("lss.fastscan.id", scan.value())
                .number("lss.fastscan.check", scan.lowest_bit().unwrap_or(0x80))
                .number("lss.fastscan.sub", scan.field() as u8)
                .number("lss.fastscan.next", scan.next() as u8),
            _ => self,
        }
        .number("lss.cs", request.encode()[0])
    }

    fn lss_response(&mut self, response: lss::Response) -> &mut Self {
        match response {
            lss::Response::ConfigureNodeId(outcome) => {
                self.outcome("lss.conf_id.err_code", outcome)
            }
            lss::Response::ConfigureBitTiming(outcome) => {
                self.outcome("lss.conf_bt.err_code", outcome)
            }
            lss::Response::Store(outcome) => self.outcome("lss.store_conf.err_code", outcome),
            lss::Response::InquireIdentity(field, value) => {
                self.number(&format!("lss.addr.{field}"), value)
            }
            lss::Response::InquireNodeId(node) => self.number("lss.nid", node),
            _ => self,
        }
        .number("lss.cs", response.encode()[0])
    }

    fn outcome(&mut self, name: &str, outcome: Result<(), Refusal>) -> &mut Self {
        match outcome {
            Ok(()) => self.number(name, 0_u8),
            Err(Refusal::Unsupported) => self.number(name, 1_u8),
            Err(Refusal::Storage) => self.number(name, 2_u8),
            Err(Refusal::Manufacturer(code)) => {
                self.number(name, 255_u8).number("lss.spec_err", code)
            }
            Err(Refusal::Reserved { code, .. }) => self.number(name, code),
            Err(refusal) => panic!("{refusal} is not compared"),
        }
    }

    fn of(message: Message<'_>) -> Self {
        let mut fields = Self::default();
        if let Some(node) = message.service().and_then(Service::node) {
            fields.number("node_id", node.get());
        }
        match message {
            Message::Nmt(request) => fields.number("nmt_ctrl.cd", request.command as u8).number(
                "nmt_ctrl.node_id",
                request.target.node().map_or(0, u8::from),
            ),
            Message::Sync(sync) => fields.number("sync.counter", sync.counter.unwrap()),
            Message::Time(time) => fields
                .number("time_stamp_ms", time.millis())
                .number("time_stamp_days", time.days()),
            Message::Emcy { emcy, .. } => fields
                .number("em.err_code", emcy.code.raw())
                .number("em.err_reg", emcy.register.bits())
                .bytes("em.err_field", &emcy.data),
            Message::Tpdo { number, data, .. } => fields
                .number("function_code", 2 * number.get() + 1)
                .bytes("pdo.data.bytes", data),
            Message::Rpdo { number, data, .. } => fields
                .number("function_code", 2 * number.get() + 2)
                .bytes("pdo.data.bytes", data),
            Message::Heartbeat { heartbeat, .. } => fields
                .number("nmt_guard.state", heartbeat.state().raw())
                .number("nmt_guard.toggle", heartbeat.toggle()),
            Message::SdoRequest { request, .. } => fields.request(request),
            Message::SdoResponse { response, .. } => fields.response(response),
            Message::LssRequest(request) => fields.lss_request(request),
            Message::LssResponse(response) => fields.lss_response(response),
            _ => panic!("{message} is not compared"),
        };
        fields
    }
}

/// Every command byte on every service, with pseudo-random parameters, as far as we call it valid.
fn log() -> Vec<Frame> {
    let mut random: u64 = 301;
    let mut frames = Vec::new();
    for command in 0..=255 {
        // The masks keep some LSS parameters and times in range.
        for mask in [u64::MAX, 0x0303_1FFF_FFFF_0100, 0x0303_1FFF_03FF_0300] {
            random = random
                .wrapping_mul(6364136223846793005)
                .wrapping_add(1442695040888963407);
            let word = random.rotate_left(24) & mask & !0xFF | command;
            let node = (random >> 57).max(1) as u32;
            let of_node = (0x080..=0x700)
                .step_by(0x80)
                .filter(|base| ![0x100, 0x680].contains(base));
            let ids = [0x000, 0x080, 0x100, 0x7E4, 0x7E5]
                .into_iter()
                .chain(of_node.map(|base| base + node));
            frames.extend(ids.map(|id| Frame::from_word(CobId::from_raw(id), word, 8)));
        }
    }
    frames.extend(
        ["7E5#5100000000800000", "7E4#17FF2A0000000000"].map(|text| text.parse::<Frame>().unwrap()),
    );
    frames.retain(|frame| Message::decode(frame).is_ok() && tshark_reads(frame));
    frames
}

/// It reads no block command with the CRC bit or a reserved bit, and counts TIME's reserved bits.
fn tshark_reads(frame: &Frame) -> bool {
    match Service::of(frame.id()) {
        Some(Service::Time) => frame.data()[3] < 0x10,
        Some(Service::SdoRequest(_) | Service::SdoResponse(_)) => {
            matches!(frame.data()[0], 0..=0xA3 | 0xC0 | 0xC2) || frame.data()[0] & 0xE3 == 0xC1
        }
        _ => true,
    }
}

fn agrees(name: &str, ours: &str, theirs: &str) -> bool {
    match theirs.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).unwrap().to_string() == ours,
        // It shows an SDO's padding too.
        None if name == "sdo.data.bytes" => theirs.starts_with(ours),
        None => theirs.replace("True", "1").replace("False", "0") == ours,
    }
}

#[test]
fn our_fields_are_tsharks() {
    let frames = log();
    let ours: Vec<Fields> = frames
        .iter()
        .map(|frame| Fields::of(Message::decode(frame).unwrap()))
        .collect();
    let names: BTreeSet<&str> = ours
        .iter()
        .flat_map(|fields| &fields.0)
        .map(|(name, _)| name.as_str())
        .collect();

    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("tshark.log");
    fs::write(
        &path,
        frames
            .iter()
            .map(|frame| format!("(1.000000) can0 {frame}\n"))
            .collect::<String>(),
    )
    .unwrap();
    let output = Command::new("tshark")
        .args(["-n", "-d", "can.subdissector,canopen", "-T", "fields", "-r"])
        .arg(&path)
        .args(
            names
                .iter()
                .flat_map(|name| ["-e".into(), format!("canopen.{name}")]),
        )
        .output()
        .expect("tshark is installed");
    assert!(output.status.success(), "{output:?}");
    let table = String::from_utf8(output.stdout).unwrap();
    assert_eq!(table.lines().count(), frames.len());

    let mut differences = Vec::new();
    for ((frame, fields), row) in frames.iter().zip(&ours).zip(table.lines()) {
        for (name, ours) in &fields.0 {
            let (_, theirs) = names
                .iter()
                .zip(row.split('\t'))
                .find(|(column, _)| *column == name)
                .unwrap();
            if !agrees(name, ours, theirs) {
                differences.push(format!(
                    "{frame} {name}: we have {ours:?}, tshark {theirs:?}"
                ));
            }
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert_eq!(names.len(), 52, "{names:?}");
    println!("{} frames agree in {} fields", frames.len(), names.len());
}
