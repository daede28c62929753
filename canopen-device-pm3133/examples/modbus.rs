//! Reads a PM-3133 over Modbus TCP with `tokio-modbus`.
//!
//! ```text
//! cargo run -p canopen-device-pm3133 --features modbus --example modbus [ADDRESS:PORT]
//! ```
//!
//! Without an address it reads a stand-in, which it serves on loopback.

use std::{collections::BTreeMap, error::Error, future, io, net::SocketAddr, sync::Arc};

use canopen_device_pm3133::{
    Information, Model, NominalFrequency, PhaseSequence, Quantity, Readings, Relays, Settings,
    Wiring, WiringType,
    modbus::{self, Block, Identification, Span},
};
use tokio::net::TcpListener;
use tokio_modbus::{
    ExceptionCode, Request, Response, Slave,
    client::{Context, Reader, tcp},
    server::{
        Service,
        tcp::{Server, accept_tcp_connection},
    },
};

type Outcome<T> = Result<T, Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let address: SocketAddr = match std::env::args().nth(1) {
        Some(text) => text.parse()?,
        None => StandIn::new()?.serve().await?,
    };
    let mut meter: Context = tcp::connect_slave(address, Slave(1)).await?;
    let (identification, settings, relays) = read_setup(&mut meter).await?;
    println!("{identification:#?}\n{settings:#?}\n{relays:?}");
    for block in [Block::Float, Block::Distortion] {
        for reading in read_values(&mut meter, block).await?.iter() {
            println!("{reading:.2}");
        }
    }
    Ok(())
}

async fn read_setup(meter: &mut Context) -> Outcome<(Identification, Settings, Relays)> {
    let Span { address, count, .. } = modbus::INFORMATION;
    let identification =
        Identification::decode(&meter.read_input_registers(address, count).await??)?;
    let mut registers: Vec<u16> = Vec::new();
    for Span { address, count, .. } in modbus::SETTINGS {
        registers.extend(meter.read_holding_registers(address, count).await??);
    }
    let Span { address, count, .. } = modbus::RELAYS;
    let relays: Relays = modbus::decode_relays(&meter.read_coils(address, count).await??)?;
    Ok((identification, modbus::decode_settings(&registers)?, relays))
}

async fn read_values(meter: &mut Context, block: Block) -> Outcome<Readings> {
    let Span { address, count, .. } = block.span();
    Ok(block.decode(&meter.read_input_registers(address, count).await??)?)
}

/// A server that has the documented registers, and no others.
#[derive(Default)]
struct StandIn {
    coils: BTreeMap<u16, bool>,
    holding: BTreeMap<u16, u16>,
    input: BTreeMap<u16, u16>,
}

impl StandIn {
    fn new() -> Outcome<Self> {
        let mut server = Self::default();
        let mut readings = Readings::new(Model::Pm3133);
        for measurand in Model::Pm3133.measurands() {
            let value: f32 = match measurand.quantity() {
                Quantity::Voltage => 230.5,
                Quantity::Frequency => 50.0,
                Quantity::ActiveEnergy | Quantity::ApparentEnergy => 81_234.5,
                _ => 0.0,
            };
            readings.set(measurand, value)?;
        }
        for block in [
            Block::Float,
            Block::Distortion,
            Block::InverseInteger,
            Block::Integer,
        ] {
            (server.input).extend((block.span().address..).zip(block.encode(&readings)?));
        }
        let information = Information::new(
            WiringType::by_setting(Wiring::FourWire),
            Some(PhaseSequence::Positive),
            NominalFrequency::Hz50,
        );
        let identification = Identification::new(information, (1, 7)).ok_or("no such version")?;
        (server.input).extend((modbus::INFORMATION.address..).zip(identification.encode()));
        for setting in modbus::decode_settings(&[100, 1, 5, 0x55, 0, 0, 0])?.iter() {
            server.holding.extend([modbus::encode_setting(setting)?]);
        }
        let coils: [bool; 2] = modbus::encode_relays(Relays::new(false, true));
        server.coils.extend((modbus::RELAYS.address..).zip(coils));
        Ok(server)
    }

    async fn serve(self) -> io::Result<SocketAddr> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let (address, meter): (SocketAddr, Arc<Self>) = (listener.local_addr()?, Arc::new(self));
        tokio::spawn(async move {
            let accept = |stream, peer| {
                future::ready(accept_tcp_connection(stream, peer, |_| {
                    Ok(Some(meter.clone()))
                }))
            };
            (Server::new(listener).serve(&accept, |error| eprintln!("{error}"))).await
        });
        Ok(address)
    }
}

fn look_up<T: Copy>(table: &BTreeMap<u16, T>, first: u16, count: u16) -> Option<Vec<T>> {
    (0..count)
        .map(|offset| table.get(&first.checked_add(offset)?).copied())
        .collect()
}

impl Service for StandIn {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = future::Ready<Result<Response, ExceptionCode>>;

    fn call(&self, request: Request<'static>) -> Self::Future {
        let response: Option<Response> = match request {
            Request::ReadCoils(first, count) => {
                look_up(&self.coils, first, count).map(Response::ReadCoils)
            }
            Request::ReadHoldingRegisters(first, count) => {
                look_up(&self.holding, first, count).map(Response::ReadHoldingRegisters)
            }
            Request::ReadInputRegisters(first, count) => {
                look_up(&self.input, first, count).map(Response::ReadInputRegisters)
            }
            _ => return future::ready(Err(ExceptionCode::IllegalFunction)),
        };
        future::ready(response.ok_or(ExceptionCode::IllegalDataAddress))
    }
}

#[tokio::test]
async fn reads_registers_that_were_placed_as_the_manual_lists_them() -> Outcome<()> {
    use canopen_device_pm3133::{Channel, MainsFrequency};

    let mut server = StandIn::new()?;
    server.coils.extend([(0x1000, true), (0x1001, false)]);
    server
        .holding
        .extend([(0x1003, 600), (0x1004, 40), (0x100A, 3), (0x100D, 0x78)]);
    server.input.extend([(0x0200, 14), (0x0204, 0x0112)]);
    // V_b, 110.166 V.
    server.input.extend([(0x1112, 0x553F), (0x1113, 0x42DC)]);
    server
        .input
        .extend([(0x1211, 0), (0x1212, 1102), (0x1311, 1102), (0x1312, 0)]);
    let mut meter = tcp::connect_slave(server.serve().await?, Slave(1)).await?;

    let (identification, settings, relays) = read_setup(&mut meter).await?;
    assert_eq!(identification.firmware_version(), (1, 12));
    assert!(identification.information().wiring_type.is_by_switches());
    assert_eq!(
        (settings.pt_ratio.get(), settings.ct_ratio.get()),
        (6.0, 40)
    );
    assert_eq!(settings.wiring, Some(Wiring::ThreeWireTwoCt));
    assert_eq!(settings.mains_frequency, MainsFrequency::Hz60);
    assert_eq!(relays, Relays::new(true, false));
    for (block, volts) in [
        (Block::Float, 110.166_5),
        (Block::InverseInteger, 110.2),
        (Block::Integer, 110.2),
    ] {
        let readings = read_values(&mut meter, block).await?;
        assert_eq!(readings.get(Quantity::Voltage.on(Channel::B)), Some(volts));
        assert_eq!(
            readings.get(Quantity::ActiveEnergy.on(Channel::Total)),
            Some(81_234.5)
        );
    }
    Ok(())
}
