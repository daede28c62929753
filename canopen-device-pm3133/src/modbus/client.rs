//! A blocking client for Modbus RTU and TCP.

use core::time::Duration;
use std::{io, string::String, time::Instant, vec, vec::Vec};

use byteorder::{BigEndian, ByteOrder};
use canopen_od::Scalar;
use canopen_proto::Address;
use rmodbus::{ErrorKind, ModbusProto, client::ModbusRequest, guess_response_frame_len};

use super::{
    ACCUMULATION, Block, CLEAR_ENERGY, CT_RATIO, DISPLAYED_VOLTAGE, Error, FACTORY_RESET,
    HARMONIC_PHASE, INFORMATION, Identification, MAINS_FREQUENCY, MODEL_TYPE, POWER_ON_RELAYS,
    PT_RATIO, RELAYS, SETTINGS, Span, WIRING, WIRING_TYPE, decode_setting, decode_settings,
    encode_setting,
    port::{Endpoint, Port},
    span,
};
use crate::{Model, Pm3133, Readings, Relays, Setting, Settings, dictionary::COMMAND};

/// Why a request failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The text is no [`Endpoint`].
    #[error("{0:?}: expected tcp:HOST:PORT or rtu:PORT@BAUD, such as rtu:/dev/ttyUSB0@19200")]
    Endpoint(String),
    /// The connection or the serial port failed.
    #[error("{endpoint}: {error}")]
    #[non_exhaustive]
    Io {
        /// Where the server is.
        endpoint: Endpoint,
        /// The cause.
        error: io::Error,
    },
    /// The unit did not answer.
    #[error("unit {unit}: no reply in time")]
    #[non_exhaustive]
    Timeout {
        /// The unit's number.
        unit: u8,
    },
    /// The unit refused the request.
    #[error("unit {unit}, register {register:04X}h: refused with Modbus exception {exception}")]
    #[non_exhaustive]
    Refused {
        /// The unit's number.
        unit: u8,
        /// The request's first register or coil.
        register: u16,
        /// The exception code.
        exception: u8,
    },
    /// The reply has a wrong checksum or length, or is that to another request.
    #[error("unit {unit}: invalid reply")]
    #[non_exhaustive]
    Invalid {
        /// The unit's number.
        unit: u8,
    },
    /// The unit's registers are not a PM-3133's, or it cannot hold the value.
    #[error("unit {unit}: {error}")]
    #[non_exhaustive]
    Register {
        /// The unit's number.
        unit: u8,
        /// The cause.
        error: Error,
    },
    /// No register or coil stands for the object, or it cannot be used so.
    #[error("{0} cannot be read or written so over Modbus")]
    NoTwin(Address),
}

/// What stands for a CANopen object.
#[derive(Clone, Copy)]
enum Twin {
    /// With the object's width in bytes.
    Holding(u16, usize),
    Input(u16),
    Coils(Span),
    Command(u16),
    Measured,
}

fn twin(address: Address) -> Option<Twin> {
    let twins = [
        (Pm3133::PT_RATIO.address(), Twin::Holding(PT_RATIO, 2)),
        (Pm3133::CT_RATIO.address(), Twin::Holding(CT_RATIO, 2)),
        (Pm3133::WIRING.address(), Twin::Holding(WIRING, 1)),
        (
            Pm3133::ACCUMULATION.address(),
            Twin::Holding(ACCUMULATION, 1),
        ),
        (
            Pm3133::HARMONIC_PHASE.address(),
            Twin::Holding(HARMONIC_PHASE, 1),
        ),
        (
            Pm3133::DISPLAYED_VOLTAGE.address(),
            Twin::Holding(DISPLAYED_VOLTAGE, 1),
        ),
        (
            Pm3133::MAINS_FREQUENCY.address(),
            Twin::Holding(MAINS_FREQUENCY, 1),
        ),
        (Pm3133::CLEAR_ENERGY.address(), Twin::Command(CLEAR_ENERGY)),
        (
            Pm3133::FACTORY_RESET.address(),
            Twin::Command(FACTORY_RESET),
        ),
        (Pm3133::WIRING_TYPE.address(), Twin::Input(WIRING_TYPE)),
        (
            Pm3133::PHASE_SEQUENCE.address(),
            Twin::Input(WIRING_TYPE + 1),
        ),
        (Pm3133::NOMINAL_FREQUENCY.address(), Twin::Input(MODEL_TYPE)),
        (Pm3133::RELAYS.address(), Twin::Coils(RELAYS)),
        (
            Pm3133::POWER_ON_RELAYS.address(),
            Twin::Coils(POWER_ON_RELAYS),
        ),
    ];
    let measured = Model::Pm3133.measurand_at(address).map(|_| Twin::Measured);
    (twins.iter().find(|it| it.0 == address).map(|it| it.1)).or(measured)
}

#[derive(Clone, Copy)]
enum Query {
    Coils(Span),
    Holding(Span),
    Input(Span),
    SetCoil(u16, bool),
    SetHolding(u16, u16),
}

/// The PM-3133s on one serial line or behind one TCP address, each known by its unit number.
///
/// After a failure of the connection, the next call opens it again. No request is repeated, and
/// nothing is written to a unit that does not say that it is a PM-3133.
#[derive(Debug)]
pub struct Client {
    endpoint: Endpoint,
    timeout: Duration,
    port: Option<Port>,
    transaction: u16,
}

impl Client {
    /// Connects. `timeout` is the wait for that, and for each reply beyond its time on the line.
    pub fn open(endpoint: Endpoint, timeout: Duration) -> Result<Self, ClientError> {
        match endpoint.open(timeout) {
            Ok(port) => Ok(Self {
                endpoint,
                timeout,
                port: Some(port),
                transaction: 0,
            }),
            Err(error) => Err(ClientError::Io { endpoint, error }),
        }
    }

    /// The system information. It fails for any other device.
    pub fn identify(&mut self, unit: u8) -> Result<Identification, ClientError> {
        Identification::decode(&self.registers(unit, Query::Input(INFORMATION))?).map_err(on(unit))
    }

    /// Every measured value. The distortion is left out if the meter refuses it.
    pub fn read_all(&mut self, unit: u8) -> Result<Readings, ClientError> {
        let mut all = self.block(unit, Block::Float)?;
        match self.block(unit, Block::Distortion) {
            Err(ClientError::Refused { .. }) => {}
            distortion => (distortion?.iter())
                .try_for_each(|it| all.set(it.measurand, it.value))
                .map_err(|error| on(unit)(error.into()))?,
        }
        Ok(all)
    }

    /// All settings.
    pub fn settings(&mut self, unit: u8) -> Result<Settings, ClientError> {
        let mut registers = Vec::new();
        for span in SETTINGS {
            registers.extend(self.registers(unit, Query::Holding(span))?);
        }
        decode_settings(&registers).map_err(on(unit))
    }

    /// Changes the setting that the value's type names.
    pub fn set(&mut self, unit: u8, setting: impl Into<Setting>) -> Result<(), ClientError> {
        let (register, value) = encode_setting(setting).map_err(on(unit))?;
        self.identify(unit)?;
        self.ask(unit, Query::SetHolding(register, value)).map(drop)
    }

    /// Whether Modbus has a twin of this object of [`Pm3133`].
    #[doc(hidden)]
    pub fn has_object(address: Address) -> bool {
        twin(address).is_some()
    }

    /// The bytes that an SDO read of this object of [`Pm3133`] would give.
    pub fn read_object(&mut self, unit: u8, address: Address) -> Result<Vec<u8>, ClientError> {
        let (query, width) = match twin(address) {
            Some(Twin::Holding(register, width)) => (Query::Holding(span(register, 1)), width),
            Some(Twin::Input(register)) => (Query::Input(span(register, 1)), 2),
            Some(Twin::Coils(span)) => return Ok(vec![self.coils(unit, span)?]),
            Some(Twin::Measured) => {
                let reading = self
                    .read_all(unit)?
                    .iter()
                    .find(|it| it.address() == address);
                return Ok(reading
                    .ok_or(ClientError::NoTwin(address))?
                    .value
                    .to_le_bytes()
                    .into());
            }
            Some(Twin::Command(_)) | None => return Err(ClientError::NoTwin(address)),
        };
        match *self.ask(unit, query)? {
            [0, low] if width == 1 => Ok(vec![low]),
            [high, low] => Ok(vec![low, high]),
            _ => Err(ClientError::Invalid { unit }),
        }
    }

    /// Does what an SDO write of these bytes would: sets a setting or the relays, and with 55h to
    /// one of the two commands, clears the energy or the settings.
    pub fn write_object(
        &mut self,
        unit: u8,
        address: Address,
        bytes: &[u8],
    ) -> Result<(), ClientError> {
        let value = match *bytes {
            [low] => low.into(),
            [low, high] => u16::from_le_bytes([low, high]),
            _ => return Err(ClientError::NoTwin(address)),
        };
        match (twin(address), Relays::from_raw(value.into())) {
            (Some(Twin::Holding(register, _)), _) => {
                self.set(unit, decode_setting(register, value).map_err(on(unit))?)
            }
            (Some(Twin::Command(register)), _) if value == COMMAND.into() => {
                self.identify(unit)?;
                self.ask(unit, Query::SetHolding(register, value)).map(drop)
            }
            (Some(Twin::Coils(span)), Some(relays)) if relays.to_raw() == value.into() => {
                self.identify(unit)?;
                let differing = value ^ u16::from(self.coils(unit, span)?);
                for bit in (0..span.count).filter(|bit| differing >> bit & 1 != 0) {
                    self.ask(
                        unit,
                        Query::SetCoil(span.address + bit, value >> bit & 1 != 0),
                    )?;
                }
                Ok(())
            }
            _ => Err(ClientError::NoTwin(address)),
        }
    }

    fn block(&mut self, unit: u8, block: Block) -> Result<Readings, ClientError> {
        (block.decode(&self.registers(unit, Query::Input(block.span()))?)).map_err(on(unit))
    }

    fn coils(&mut self, unit: u8, span: Span) -> Result<u8, ClientError> {
        let bits = self.ask(unit, Query::Coils(span))?;
        Ok(bits.first().ok_or(ClientError::Invalid { unit })? & 0b11)
    }

    fn registers(&mut self, unit: u8, query: Query) -> Result<Vec<u16>, ClientError> {
        Ok(self
            .ask(unit, query)?
            .chunks_exact(2)
            .map(BigEndian::read_u16)
            .collect())
    }

    /// The data of the reply.
    fn ask(&mut self, unit: u8, query: Query) -> Result<Vec<u8>, ClientError> {
        let proto = if self.endpoint.is_serial() {
            ModbusProto::Rtu
        } else {
            ModbusProto::TcpUdp
        };
        let (mut request, mut frame) = (ModbusRequest::new(unit, proto), Vec::new());
        self.transaction = self.transaction.wrapping_add(1);
        request.tr_id = self.transaction;
        let (made, len) = match query {
            Query::Coils(it) => (
                request.generate_get_coils(it.address, it.count, &mut frame),
                it.count.div_ceil(8),
            ),
            Query::Holding(it) => (
                request.generate_get_holdings(it.address, it.count, &mut frame),
                2 * it.count,
            ),
            Query::Input(it) => (
                request.generate_get_inputs(it.address, it.count, &mut frame),
                2 * it.count,
            ),
            Query::SetCoil(coil, is_on) => (request.generate_set_coil(coil, is_on, &mut frame), 4),
            Query::SetHolding(register, value) => {
                (request.generate_set_holding(register, value, &mut frame), 4)
            }
        };
        made.or(Err(ClientError::Invalid { unit }))?;
        let outcome = match self.exchange(&frame, len, proto) {
            Ok(reply) => data(&request, &frame, &reply, len.into()),
            Err(error) => Err(match error.kind() {
                io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock => {
                    ClientError::Timeout { unit }
                }
                io::ErrorKind::InvalidData => ClientError::Invalid { unit },
                _ => ClientError::Io {
                    endpoint: self.endpoint.clone(),
                    error,
                },
            }),
        };
        // What is left of a late or broken reply must not pass for the next.
        if !matches!(outcome, Ok(_) | Err(ClientError::Refused { .. })) {
            self.port = None;
        }
        outcome
    }

    fn exchange(&mut self, request: &[u8], len: u16, proto: ModbusProto) -> io::Result<Vec<u8>> {
        let port = match &mut self.port {
            Some(port) => port,
            closed => closed.insert(self.endpoint.open(self.timeout)?),
        };
        let character = self.endpoint.character_time();
        port.send(request, character)?;
        let deadline = Instant::now() + self.timeout + character * (u32::from(len) + 16);
        let head = if proto == ModbusProto::Rtu { 3 } else { 6 };
        let mut reply = vec![0; head];
        port.receive(&mut reply, deadline)?;
        let total = guess_response_frame_len(&reply, proto).or(Err(io::ErrorKind::InvalidData))?;
        reply.resize(head.max(total.into()), 0);
        port.receive(reply.get_mut(head..).unwrap_or_default(), deadline)?;
        Ok(reply)
    }
}

/// The data of a reply, which has `len` bytes and for a write repeats those of the request.
fn data(
    request: &ModbusRequest,
    sent: &[u8],
    reply: &[u8],
    len: usize,
) -> Result<Vec<u8>, ClientError> {
    let (unit, start) = (
        request.unit_id,
        if request.proto == ModbusProto::Rtu {
            0
        } else {
            6
        },
    );
    let is_echo = |data: &[u8]| sent.get(start + 2..start + 6) == Some(data);
    match (request.parse_slice(reply), reply.get(start + 1..start + 3)) {
        (Ok(data), _) if data.len() == len && (request.func.is_read() || is_echo(data)) => {
            Ok(data.into())
        }
        (Ok(_) | Err(ErrorKind::FrameBroken | ErrorKind::FrameCRCError), _) => {
            Err(ClientError::Invalid { unit })
        }
        (Err(_), Some(&[0x80..=0xFF, exception])) => Err(ClientError::Refused {
            unit,
            register: request.reg,
            exception,
        }),
        (Err(_), _) => Err(ClientError::Invalid { unit }),
    }
}

fn on(unit: u8) -> impl Fn(Error) -> ClientError {
    move |error| ClientError::Register { unit, error }
}
