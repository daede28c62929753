use canopen_od::ObjectDictionary;
use canopen_proto::sdo::AbortCode;

#[derive(ObjectDictionary)]
struct Device {
    #[od(index = 0x2000, access = "rw", on_write = Self::refuse)]
    too_late_to_refuse: u8,
}

impl Device {
    fn refuse(&mut self, _: u8) -> Result<(), AbortCode> {
        Err(AbortCode::INVALID_VALUE)
    }
}

fn main() {}
