use canopen_od::{ObjectDictionary, Virtual, VisibleString};

#[derive(ObjectDictionary)]
struct Device {
    #[od(index = 0x2000, access = "rw", default = 31, range = 5..=30)]
    above: u8,
    #[od(index = 0x2001, access = "rw", default = [0.5, -0.5], range = 0.0..=1.0)]
    one_element: [f32; 2],
    #[od(index = 0x2002, access = "rw", range = 1..)]
    zero: u8,
    #[od(index = 0x2003, access = "ro", range = 2..=1)]
    empty: u8,
    #[od(index = 0x2004, access = "rw", default = "long")]
    text: VisibleString<3>,
    #[od(index = 0x2005, access = "ro", names = ["One"], default = [0; 3])]
    pair: [u8; 2],
    #[od(index = 0x2006, access = "ro", mirror = (0x3000, 0))]
    no_target: Virtual<u8>,
    #[od(index = 0x2007, access = "ro", mirror = (0x2000, 0))]
    other_type: Virtual<i16>,
}

fn main() {}
