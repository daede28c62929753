use canopen_od::{Dictionary, ObjectDictionary, Virtual, VisibleString};
use canopen_proto::{Address, sdo::AbortCode};

use crate::ByAddress;

#[derive(Debug, Clone, PartialEq, ObjectDictionary)]
#[od(vet = Self::unless_locked, on_write = Self::written)]
struct Pump {
    #[od(index = 0x2000, access = "rw", range = 0..=100, vet = Self::even, on_write = Self::sped)]
    speed: u16,
    #[od(index = 0x2001, access = "ro", get = Self::flow)]
    flow: Virtual<f32>,
    #[od(index = 0x2002, access = "wo", set = Self::command)]
    command: Virtual<u8>,
    #[od(index = 0x2003, access = "rw", get = Self::valve, set = Self::set_valve)]
    valves: Virtual<[bool; 3]>,
    #[od(index = 0x2004, access = "rw", vet = Self::filled, on_write = Self::labelled)]
    label: VisibleString<8>,
    #[od(index = 0x3000, access = "rw", mirror = (0x2000, 0))]
    speed_again: Virtual<u32>,
    #[od(index = 0x3001, access = "rw", mirror = Self::SPEED.address(), range = ..=10)]
    slow_speed: Virtual<u8>,
    #[od(skip)]
    open: u8,
    #[od(skip)]
    locked: bool,
    #[od(skip)]
    log: Vec<String>,
}

impl Pump {
    fn unless_locked(&self, _: Address, _: u64) -> Result<(), AbortCode> {
        if self.locked {
            Err(AbortCode::UNSUPPORTED_ACCESS)
        } else {
            Ok(())
        }
    }

    fn written(&mut self, address: Address) {
        self.log.push(address.to_string());
    }

    fn even(&self, speed: u16) -> Result<(), AbortCode> {
        if speed.is_multiple_of(2) {
            Ok(())
        } else {
            Err(AbortCode::INVALID_VALUE)
        }
    }

    fn sped(&mut self, speed: u16) {
        self.log
            .push(format!("told {speed}, holding {}", self.speed));
    }

    fn flow(&self) -> Result<f32, AbortCode> {
        if self.speed == 0 {
            Err(AbortCode::NO_DATA)
        } else {
            Ok(f32::from(self.speed) / 4.0)
        }
    }

    fn command(&mut self, command: u8) -> Result<(), AbortCode> {
        self.locked = (command == 1)
            .then_some(true)
            .ok_or(AbortCode::INVALID_VALUE)?;
        Ok(())
    }

    fn valve(&self, sub: u8) -> Result<bool, AbortCode> {
        Ok(self.open >> sub & 1 == 1)
    }

    fn set_valve(&mut self, sub: u8, open: bool) -> Result<(), AbortCode> {
        self.open = self.open & !(1 << sub) | u8::from(open) << sub;
        Ok(())
    }

    fn filled(&self, label: &VisibleString<8>) -> Result<(), AbortCode> {
        if label.as_bytes().is_empty() {
            Err(AbortCode::INVALID_VALUE)
        } else {
            Ok(())
        }
    }

    fn labelled(&mut self, label: &VisibleString<8>) {
        self.log.push(label.to_string());
    }
}

#[test]
fn a_value_is_computed_on_read() {
    let mut pump = Pump::default();
    assert_eq!(pump.read(Pump::FLOW), Err(AbortCode::NO_DATA));
    pump.speed = 10;
    assert_eq!(pump.read(Pump::FLOW), Ok(2.5));
    assert_eq!(pump.upload("2002"), Err(AbortCode::WRITE_ONLY));
}

#[test]
fn the_application_learns_of_a_write_once_it_is_stored() {
    let mut pump = Pump::default();
    pump.write(Pump::SPEED, 40).unwrap();
    pump.set_bytes(pump.at("2004"), b"P1").unwrap();
    assert_eq!(
        pump.log,
        ["told 40, holding 40", "2000h:00", "P1", "2004h:00"]
    );
}

#[test]
fn an_arrays_hooks_get_the_sub_index() {
    let mut pump = Pump::default();
    pump.download("2003:03", 1).unwrap();
    assert_eq!(
        (pump.open, pump.upload("2003:02"), pump.upload("2003:03")),
        (8, Ok(0), Ok(1))
    );
}

#[test]
fn a_refused_write_changes_nothing_and_tells_nobody() {
    let mut pump = Pump::default();
    assert_eq!(pump.download("2000", 101), Err(AbortCode::TOO_HIGH));
    assert_eq!(pump.download("2000", 0x1_0002), Err(AbortCode::TOO_HIGH));
    assert_eq!(pump.download("2000", 3), Err(AbortCode::INVALID_VALUE));
    assert_eq!(pump.download("2002", 2), Err(AbortCode::INVALID_VALUE));
    assert_eq!(pump.download("2003:01", 2), Err(AbortCode::INVALID_VALUE));
    assert_eq!(
        pump.set_bytes(pump.at("2004"), b""),
        Err(AbortCode::INVALID_VALUE)
    );
    assert_eq!(pump.download("3000", 3), Err(AbortCode::INVALID_VALUE));
    assert_eq!(pump.download("3000", 0x1_0002), Err(AbortCode::TOO_HIGH));
    assert_eq!(pump.download("3001", 12), Err(AbortCode::TOO_HIGH));
    assert_eq!(pump, Pump::default());

    pump.write(Pump::COMMAND, 1).unwrap();
    let locked = pump.clone();
    assert_eq!(pump.download("2000", 2), Err(AbortCode::UNSUPPORTED_ACCESS));
    assert_eq!(pump, locked);
}

#[test]
fn put_keeps_the_limits_and_runs_no_hooks() {
    let mut pump = Pump::default();
    assert_eq!(pump.put(pump.at("2000"), 101), Err(AbortCode::TOO_HIGH));
    pump.put(pump.at("3000"), 3).unwrap();
    pump.put_bytes(pump.at("2004"), b"").unwrap();
    assert_eq!((pump.speed, pump.log.len()), (3, 0));
}

#[test]
fn a_mirror_is_a_second_address() {
    let mut pump = Pump::default();
    pump.write(Pump::SPEED_AGAIN, 8).unwrap();
    assert_eq!((pump.speed, pump.read(Pump::SLOW_SPEED)), (8, Ok(8)));
    assert_eq!(pump.log, ["told 8, holding 8", "2000h:00", "3000h:00"]);
    assert_eq!(pump.mirrored(pump.at("3001")), Some(Pump::SPEED.address()));
    assert_eq!(pump.mirrored(pump.at("2000")), None);
    pump.speed = 300;
    assert_eq!(pump.read(Pump::SLOW_SPEED), Err(AbortCode::TOO_HIGH));
}
