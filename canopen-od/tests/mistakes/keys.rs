use canopen_od::{Dictionary, ObjectDictionary};

#[derive(ObjectDictionary)]
struct Device {
    #[od(index = 0x2000, access = "ro")]
    temperature: f32,
    #[od(index = 0x2001, access = "wo")]
    command: u8,
}

mod vendor {
    #[derive(canopen_od::ObjectDictionary)]
    pub struct Device {
        #[od(index = 0x2000, access = "rw", private_key)]
        calibration: u8,
    }
}

fn main() {
    let _ = vendor::Device::CALIBRATION;
    let mut device = Device::default();
    let _ = device.write(Device::TEMPERATURE, 20.0);
    let _ = device.read(Device::COMMAND);
}
