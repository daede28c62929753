use canopen_od::{Constant, Dictionary, ObjectDictionary, ObjectKind, StaticDictionary, Virtual};
use canopen_proto::{Address, sdo::AbortCode};

use crate::ByAddress;

const CHANNELS: usize = 2;

#[derive(ObjectDictionary)]
struct Module {
    /// Inputs
    #[od(index = 0x6000, access = "ro", pdo, names = ["Left", "Right"])]
    inputs: [u8; CHANNELS],
    /// Supply voltage
    /// at the terminals.
    ///
    /// Not part of the name.
    #[od(index = 0x2000, access = "ro", unit = "V")]
    supply: f32,
    #[od(
        index = 0x2001,
        sub = 1,
        access = "rw",
        object = "Filter",
        store,
        pdo = "rx"
    )]
    r#type: u8,
    #[od(index = 0x2001, sub = 5, access = "wo", name = "Taps", pdo, default = [3, -4])]
    taps: [i16; 2],
    #[od(index = 0x1003, sub = 0, access = "rw", range = ..=0)]
    error_count: u8,
    /// Errors
    #[od(index = 0x1003, access = "ro", default = 7)]
    errors: [u32; 1],
    #[od(index = 0x1000, access = "const", default = 401)]
    device_type: Virtual<u32>,
    #[od(skip, default = 9)]
    scratch: usize,
}

#[test]
fn the_table_is_sorted_and_has_every_mark() {
    assert_eq!(
        Module::default().table(),
        [
            "1000h:00 UNSIGNED32 const",
            "1003h:00 UNSIGNED8 rw",
            "1003h:01 UNSIGNED32 ro",
            "2000h:00 REAL32 ro",
            "2001h:00 UNSIGNED8 const",
            "2001h:01 UNSIGNED8 rw rpdo stored",
            "2001h:05 INTEGER16 wo rpdo",
            "2001h:06 INTEGER16 wo rpdo",
            "6000h:00 UNSIGNED8 const",
            "6000h:01 UNSIGNED8 ro tpdo",
            "6000h:02 UNSIGNED8 ro tpdo",
        ]
    );
    assert_eq!(Module::ENTRIES, Module::default().entries());
}

#[test]
fn sub_index_0_is_the_highest_and_gaps_are_missing() {
    let module = Module::default();
    assert_eq!(module.upload("2001:00"), Ok(6));
    assert_eq!(module.upload("6000:00"), Ok(2));
    assert_eq!(module.upload("1003:00"), Ok(0));
    assert_eq!(module.upload("2001:02"), Err(AbortCode::NO_SUB_INDEX));
    assert_eq!(module.upload("2000:01"), Err(AbortCode::NO_SUB_INDEX));
    assert_eq!(module.upload("2002:00"), Err(AbortCode::NO_OBJECT));
}

#[test]
fn fields_start_at_their_defaults_and_are_reached_by_key() {
    let mut module = Module::default();
    assert_eq!(
        (module.taps, module.errors, module.scratch),
        ([3, -4], [7], 9)
    );
    assert_eq!(module.read(Module::DEVICE_TYPE), Ok(401));
    assert_eq!(size_of_val(&module.device_type), 0);
    module.inputs = [10, 20];
    assert_eq!(module.read(Module::INPUTS.at::<1>()), Ok(20));
    module.write(Module::TAPS.sub(6).unwrap(), -9).unwrap();
    assert_eq!(module.taps, [3, -9]);
    assert_eq!(Module::TYPE.address(), Address::new(0x2001, 1));
    assert_eq!(Module::INPUTS.at::<0>().mapping().raw(), 0x6000_0108);
}

#[test]
fn a_forged_key_does_not_get_past_access_or_type() {
    let mut module = Module::default();
    assert_eq!(
        module.write(canopen_od::Key::<f32>::new(0x2000, 0), 1.0),
        Err(AbortCode::READ_ONLY)
    );
    assert_eq!(
        module.read(Module::SUPPLY.cast::<u32>()),
        Err(AbortCode::LENGTH_MISMATCH)
    );
    assert_eq!(module.supply, 0.0);
}

#[test]
fn names_come_from_attributes_doc_comments_or_fields() {
    let module = Module::default();
    let named = |address| {
        let description = module.describe(module.at(address));
        (description.kind, description.object_name, description.name)
    };
    let supply = "Supply voltage at the terminals";
    assert_eq!(named("2000:00"), (ObjectKind::Variable, supply, supply));
    assert_eq!(named("2001:01"), (ObjectKind::Record, "Filter", "type"));
    assert_eq!(named("2001:06"), (ObjectKind::Record, "Filter", "Taps"));
    assert_eq!(named("6000:02"), (ObjectKind::Array, "Inputs", "Right"));
    assert_eq!(
        named("1003:00"),
        (ObjectKind::Array, "Errors", "error_count")
    );
    assert_eq!(module.describe(module.at("2000:00")).unit, Some("V"));
    assert_eq!(
        module.describe(module.at("2001:06")).default,
        Some(Constant::Raw(0xFFFC))
    );
    assert_eq!(
        module.describe(module.at("1003:00")).max,
        Some(Constant::Raw(0))
    );
}

#[test]
fn a_reset_restores_settings_and_leaves_measurements() {
    let mut module = Module::default();
    (module.supply, module.r#type, module.taps, module.errors) = (24.0, 2, [0, 0], [1]);
    module.reset_all(1);
    assert_eq!(
        (module.supply, module.r#type, module.taps, module.errors),
        (24.0, 0, [3, -4], [7])
    );
}

#[test]
fn the_longest_array_reaches_sub_index_254() {
    #[derive(ObjectDictionary)]
    struct Long {
        #[od(index = 0xFFFF, access = "rw")]
        cells: [u8; 254],
        #[od(index = 0xFFFF, sub = 255, access = "ro", default = 5)]
        structure: u32,
    }
    let mut long = Long::default();
    long.download("FFFF:FE", 9).unwrap();
    assert_eq!((long.cells[253], long.upload("FFFF:FF")), (9, Ok(5)));
}

#[test]
fn a_macro_can_write_the_struct_in_a_module_with_other_meanings_for_ok_and_none() {
    #[allow(dead_code)]
    enum Status {
        Ok,
        None,
    }
    #[allow(unused_imports)]
    use Status::*;
    macro_rules! channel {
        ($index:literal, $ty:ty, $default:expr, $range:expr, $vet:expr) => {
            #[derive(ObjectDictionary)]
            struct Channel {
                #[od(index = $index, access = "rw", default = $default, range = $range, vet = $vet)]
                values: $ty,
            }
        };
    }
    channel!(0x2000, [u8; 2], [1, 2], 1..=5, |_, sub, _| (sub == 1)
        .then_some(())
        .ok_or(AbortCode::READ_ONLY));
    let mut channel = Channel::default();
    assert_eq!(channel.download("2000:01", 6), Err(AbortCode::TOO_HIGH));
    assert_eq!(channel.download("2000:02", 5), Err(AbortCode::READ_ONLY));
    assert_eq!(channel.values, [1, 2]);
}
