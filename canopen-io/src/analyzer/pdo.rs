//! A PDO's values, by its mapping.

use canopen_proto::{
    NodeId, Service,
    pdo::{Addressing, Direction, Mapping, Mpdo, Unpacker},
    value::{DataType, Kind, Value, sign_extend},
};

use super::{
    Problem, Reading,
    objects::{Devices, Object},
    parameters::{Parameters, Place},
};

/// `None` unless `service` is a PDO whose whole mapping is known.
pub(super) fn values<'a>(
    parameters: &Parameters,
    devices: &'a Devices,
    service: Service,
    data: &'a [u8],
) -> Option<Result<Vec<Reading<'a>>, Problem>> {
    let (node, index): (NodeId, u16) = mapping_of(service)?;
    let member = |sub: u8| parameters.get(devices, Place::at(node, index, sub));
    let count: usize = match member(0)? {
        count @ 1..=64 => count as usize,
        0xFE | 0xFF => return Some(multiplexed(devices, node, data)),
        _ => return None,
    };
    let mut mappings: [Mapping; 64] = [Mapping::from_raw(0); 64];
    for (sub, mapping) in (1..).zip(&mut mappings[..count]) {
        *mapping = Mapping::from_raw(member(sub)?);
    }
    Some(unpack(devices, node, &mappings[..count], data))
}

pub(super) fn unpack<'a>(
    devices: &'a Devices,
    node: NodeId,
    mappings: &[Mapping],
    data: &'a [u8],
) -> Result<Vec<Reading<'a>>, Problem> {
    Mapping::payload_len(mappings).map_err(Problem::Mapping)?;
    let mut values: Vec<Reading<'a>> = Vec::with_capacity(mappings.len());
    let mut unpacker = Unpacker::new(data);
    let mut end: usize = 0;
    for mapping in mappings {
        let (start, bits): (usize, u8) = (end, mapping.bits());
        let raw: u64 = unpacker.unsigned(bits).map_err(Problem::Mapping)?;
        end += usize::from(bits);
        if bits == 0 || mapping.is_dummy() {
            continue;
        }
        let object: Option<Object<'a>> = devices.object(node, mapping.address());
        let whole_bytes: Option<&[u8]> =
            (start.is_multiple_of(8) && end.is_multiple_of(8)).then(|| &data[start / 8..end / 8]);
        let value: Option<Value<'a>> =
            object.and_then(|object| typed(object.data_type, raw, bits, whole_bytes));
        values.push(match value {
            Some(value) => Reading::new(mapping.address(), object, value),
            None => Reading::untyped(mapping.address(), object, Value::Unsigned(raw)),
        });
    }
    Ok(values)
}

/// `None` if the mapped bits are no value of the type, as with half a real.
fn typed(data_type: DataType, raw: u64, bits: u8, bytes: Option<&[u8]>) -> Option<Value<'_>> {
    match (data_type.kind(), data_type.bits()) {
        (Kind::Signed, Some(width)) => Some(Value::Signed(sign_extend(raw, bits.min(width)))),
        (Kind::Real | Kind::Time, Some(width)) if bits < width => None,
        (_, Some(_)) => Value::from_raw(data_type, raw).ok(),
        (_, None) => Value::decode(data_type, bytes?).ok(),
    }
}

/// Whose dictionary a PDO's frame refers to, if it is mapped as multiplexed.
pub(super) fn addressing(
    parameters: &Parameters,
    devices: &Devices,
    service: Service,
    data: &[u8],
) -> Option<Addressing> {
    let (node, index) = mapping_of(service)?;
    let is_multiplexed = parameters.get(devices, Place::at(node, index, 0))? >= 0xFE;
    Some(
        Mpdo::decode(data)
            .ok()
            .filter(|_| is_multiplexed)?
            .addressing,
    )
}

fn mapping_of(service: Service) -> Option<(NodeId, u16)> {
    match service {
        Service::Tpdo(node, number) => Some((node, number.mapping_index(Direction::Transmit))),
        Service::Rpdo(node, number) => Some((node, number.mapping_index(Direction::Receive))),
        _ => None,
    }
}

fn multiplexed<'a>(
    devices: &'a Devices,
    node: NodeId,
    data: &'a [u8],
) -> Result<Vec<Reading<'a>>, Problem> {
    let mpdo: Mpdo = Mpdo::decode(data).map_err(Problem::Mpdo)?;
    let owner: NodeId = match mpdo.addressing {
        Addressing::Source(producer) => producer,
        Addressing::Destination(target) => target.node().unwrap_or(node),
    };
    let object: Option<Object<'a>> = devices.object(owner, mpdo.address);
    Ok(vec![Reading::decode(mpdo.address, object, &data[4..]).0])
}
