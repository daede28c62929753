//! From a dictionary to an EDS.

use std::collections::HashMap;

use canopen_od::{Access, Constant, Description, Dictionary, Entry, ObjectKind};
use canopen_proto::{Address, lss::BitRate, pdo::Direction};

use crate::{
    Datum, DeviceInfo, Dialect, Eds, Error, Parameter,
    document::{Document, Role},
    encoding::CodePage,
    error::Warnings,
    info::Fields,
    number,
    parameter::counts_used,
    survey::OBJECT_LISTS,
    text,
};

impl Eds {
    /// Describes any dictionary, in [`Dialect::Lely`]; [`convert`](Self::convert) changes that.
    ///
    /// `[DeviceInfo]` comes from 1008h, 1018h and the PDOs, with every standard bit rate and no LSS.
    /// Change that, and add the vendor's name, with [`set_device_info`](Self::set_device_info).
    /// `[FileInfo]` has no dates, so that one dictionary always gives the same file; add them with
    /// [`set`](Self::set). Members of one object that share a name get their sub-index appended.
    pub fn from_dictionary(dictionary: &(impl Dictionary + ?Sized)) -> Result<Self, Error> {
        let entries = dictionary.entries().iter();
        let mut parameters: Vec<Parameter> = entries
            .map(|&entry| describe(dictionary, entry))
            .collect::<Result<_, _>>()?;
        let same_object = |a: &Parameter, b: &Parameter| a.address.index() == b.address.index();
        parameters.chunk_by_mut(same_object).for_each(name_members);
        let info: DeviceInfo = device_info(&parameters);

        let mut document = Document::new(CodePage::default());
        let product: &str = info.product_name.as_deref().unwrap_or("device");
        let stem: String = product.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        document.set("FileInfo", "FileName", &format!("{stem}.eds"));
        for (key, value) in [
            ("FileVersion", "1"),
            ("FileRevision", "0"),
            ("EDSVersion", "4.0"),
        ] {
            document.set("FileInfo", key, value);
        }
        document.set("FileInfo", "Description", &text::write(product));
        document.set("FileInfo", "CreatedBy", "canopen-eds");
        write_fields(&mut document, DeviceInfo::SECTION, info.fields());
        document.set(DeviceInfo::SECTION, "SimpleBootUpSlave", "1");
        for key in [
            "SimpleBootUpMaster",
            "DynamicChannelsSupported",
            "GroupMessaging",
        ] {
            document.set(DeviceInfo::SECTION, key, "0");
        }
        for index in 1..=7 {
            document.set("DummyUsage", &format!("Dummy{index:04}"), "0");
        }
        for list in OBJECT_LISTS {
            let listed = |members: &&[Parameter]| list_of(members[0].address.index()) == list;
            let objects: Vec<&[Parameter]> =
                parameters.chunk_by(same_object).filter(listed).collect();
            document.set(list, "SupportedObjects", &objects.len().to_string());
            for (members, number) in objects.iter().zip(1..) {
                document.append(&format!("{number}=0x{:04X}", members[0].address.index()));
            }
            for members in objects {
                write_object(&mut document, members);
            }
        }
        let mut eds = Self::interpret(document, Warnings::default())?;
        eds.convert(Dialect::Lely)?;
        // Read back, so that warnings have their lines.
        Self::parse(eds.to_bytes()?)
    }
}

fn describe(dictionary: &(impl Dictionary + ?Sized), entry: Entry) -> Result<Parameter, Error> {
    let (address, data_type) = (entry.address(), entry.data_type());
    let description: Description<'_> = dictionary.describe(entry);
    let datum = |constant: Option<Constant<'_>>| {
        let datum = constant.map(|constant| Datum::from_constant(data_type, constant));
        datum
            .transpose()
            .map_err(|cause| Error::Value { address, cause })
    };
    // These never change, so what they hold is their default. A serial number is one device's.
    let is_fixed: bool = entry.access() == Access::Const
        || (entry.access() == Access::ReadOnly
            && matches!(
                (address.index(), address.sub()),
                (0x1000 | 0x1008..=0x100A, 0) | (0x1018, 0..=3)
            ));
    let present = || match entry.size() {
        Some(_) => dictionary.get(entry).ok().map(Constant::Raw),
        None => dictionary.get_bytes(entry).ok().map(Constant::Bytes),
    };
    let default: Option<Constant<'_>> = is_fixed.then(present).flatten();
    let relative: Option<Constant<'_>> = description
        .default
        .filter(|default| matches!(default, Constant::NodeRelative(_)));
    Ok(Parameter {
        object_name: description.object_name.into(),
        kind: description.kind,
        tpdo: entry.is_mappable(Direction::Transmit),
        rpdo: entry.is_mappable(Direction::Receive),
        unit: description.unit.map(Into::into),
        default: datum(relative.or(default).or(description.default))?,
        min: datum(description.min)?,
        max: datum(description.max)?,
        flags: description.is_command.into(),
        ..Parameter::new(address, description.name, data_type, entry.access())
    })
}

/// Gives the entries of one object a shape and distinct names, which other tools use as keys.
fn name_members(members: &mut [Parameter]) {
    let index: u16 = members[0].address.index();
    let is_compound: bool = members.iter().any(|member| member.address.sub() > 0);
    let object_name = (members.iter().map(|member| member.object_name.clone()))
        .find(|name| !name.is_empty())
        .unwrap_or_else(|| format!("Object {index:04X}h").into());
    let mut uses: HashMap<std::sync::Arc<str>, usize> = HashMap::new();
    for member in members.iter_mut() {
        if member.name.is_empty() {
            member.name = object_name.clone();
        }
        *uses.entry(member.name.clone()).or_default() += 1;
    }
    for member in members {
        let sub: u8 = member.address.sub();
        member.object_name = object_name.clone();
        if is_compound && member.kind == ObjectKind::Variable {
            member.kind = ObjectKind::Record;
        }
        if uses[&member.name] > 1 {
            while uses.contains_key(&member.name) {
                member.name = format!("{} {sub}", member.name).into();
            }
            uses.insert(member.name.clone(), 1);
        }
    }
}

fn device_info(parameters: &[Parameter]) -> DeviceInfo {
    let default = |index: u16, sub: u8| {
        let address = Address::new(index, sub);
        parameters
            .iter()
            .find(|parameter| parameter.address == address)?
            .default()
    };
    let identity = |sub: u8| default(0x1018, sub)?.raw(None)?.try_into().ok();
    let pdos = |first: u16| {
        let is_cob_id = |entry: &&Parameter| {
            entry.address.index() & !0x1FF == first && entry.address.sub() == 1
        };
        Some(parameters.iter().filter(is_cob_id).count() as u16)
    };
    let remaps: bool = (parameters.iter()).any(|entry| {
        entry.address.index() > 0x1003
            && counts_used(entry.address.index())
            && entry.access.is_writable()
    });
    DeviceInfo {
        vendor_id: identity(1),
        product_name: default(0x1008, 0).map(|name| name.resolve(None).to_string()),
        product_code: identity(2),
        revision: identity(3),
        bit_rates: (0..9)
            .filter_map(BitRate::from_index)
            .filter(|&rate| rate != BitRate::Kbit100)
            .collect(),
        granularity: Some(if remaps { 8 } else { 0 }),
        rpdos: pdos(0x1400),
        tpdos: pdos(0x1800),
        ..DeviceInfo::default()
    }
}

pub(crate) fn list_of(index: u16) -> &'static str {
    OBJECT_LISTS[match index {
        0x1000 | 0x1001 | 0x1018 => 0,
        0x2000..0x6000 => 2,
        _ => 1,
    }]
}

/// Adds an object to its list, if the file has that list.
pub(crate) fn list_object(document: &mut Document, index: u16) {
    let Some(list) = document.named(list_of(index)) else {
        return;
    };
    if !list
        .pairs()
        .any(|pair| number::plain(pair.value) == Some(index))
    {
        let last: Option<u32> = list.pairs().filter_map(|pair| pair.key.parse().ok()).max();
        let number: String = (u64::from(last.unwrap_or(0)) + 1).to_string();
        document.set(list_of(index), "SupportedObjects", &number);
        document.set(list_of(index), &number, &format!("0x{index:04X}"));
    }
}

pub(crate) fn write_fields(document: &mut Document, section: &str, fields: Fields) {
    for (key, value) in fields {
        let old = document
            .named(section)
            .and_then(|section| section.get(&key));
        let old = old.filter(|pair| pair.raw_value().is_some());
        match value {
            // Written anew, an unchanged text would lose the bytes of its code page.
            Some(value)
                if old.is_some_and(|old| {
                    text::write(text::read(old, &mut Warnings::default())) == value
                }) => {}
            Some(value) => document.set(section, &key, &value),
            None => document.remove(&Role::of(section), |other| other.eq_ignore_ascii_case(&key)),
        }
    }
}

/// Adds the sections of an object that has none.
pub(crate) fn write_object(document: &mut Document, members: &[Parameter]) {
    let first: &Parameter = &members[0];
    let head: String = format!("{:04X}", first.address.index());
    if first.kind == ObjectKind::Variable {
        return write_entry(document, &head, first);
    }
    document.set(&head, "ParameterName", &text::write(first.object_name()));
    document.append(if first.kind == ObjectKind::Array {
        "ObjectType=0x8"
    } else {
        "ObjectType=0x9"
    });
    document.append(&format!("SubNumber={}", members.len()));
    for member in members {
        write_entry(
            document,
            &format!("{head}sub{:X}", member.address.sub()),
            member,
        );
    }
}

fn write_entry(document: &mut Document, section: &str, entry: &Parameter) {
    let direction: &str = match (entry.access, entry.tpdo, entry.rpdo) {
        (Access::ReadWrite, true, false) => "r",
        (Access::ReadWrite, false, true) => "w",
        _ => "",
    };
    document.set(section, "ParameterName", &text::write(entry.name()));
    document.append("ObjectType=0x7");
    document.append(&format!("DataType=0x{:04X}", entry.data_type.index()));
    document.append(&format!("AccessType={}{direction}", entry.access));
    for (key, datum) in [
        ("LowLimit", entry.min()),
        ("HighLimit", entry.max()),
        // Other tools would read the quotes of an empty string as text.
        (
            "DefaultValue",
            entry
                .default()
                .filter(|default| default.constant() != Constant::Bytes(&[])),
        ),
        ("ParameterValue", entry.value()),
    ] {
        if let Some(datum) = datum {
            document.append(&format!("{key}={datum}"));
        }
    }
    document.append(&format!(
        "PDOMapping={}",
        u8::from(entry.tpdo || entry.rpdo)
    ));
    if entry.refuses_download() {
        document.append("ObjFlags=0x1");
    }
    if let Some(unit) = entry.unit() {
        document.append(&format!("Unit={}", text::write(unit)));
    }
}
