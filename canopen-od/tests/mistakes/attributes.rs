use canopen_od::{ObjectDictionary, Scalar, Virtual};

#[derive(ObjectDictionary)]
struct Syntax {
    unmarked: u8,
    #[od(index = 0x2000)]
    no_access: u8,
    #[od(index = 0x2001, access = "read")]
    odd_access: u8,
    #[od(index = 0x12000, access = "ro")]
    wide_index: u8,
    #[od(index = 0x2002, subindex = 1, access = "ro")]
    unknown: u8,
    #[od(index = 0x2003, access = "rw", store = true)]
    flag_with_value: u8,
    #[od(index = 0x2004, access = "rw", access = "ro")]
    twice: u8,
    #[od(index = 0x2005, access = "rw", range = 0..10)]
    half_open: u8,
    #[od(index = 0x2006, access = "ro", pdo = "rx")]
    wrong_direction: u8,
    #[od(index = 0x2007, access = "rw")]
    constant_text: &'static str,
    #[od(index = 0x2008, access = "ro")]
    no_source: Virtual<u8>,
    #[od(index = 0x2009, access = "rw", mirror = (0x2000, 0))]
    mirror_with_value: u8,
    #[od(index = 0x200A, access = "rw", default = node_id * 2)]
    product: u8,
    #[od(index = 0x200B, access = "ro", default = node_id + 0x600)]
    nowhere_to_keep_it: Virtual<u32>,
    #[od(index = 0x200C, access = "rw", range = 0..=9)]
    text_with_range: canopen_od::VisibleString<4>,
}

#[derive(ObjectDictionary)]
struct Generic<const N: usize> {
    #[od(index = 0x2000, access = "ro")]
    inputs: [u8; N],
}

#[derive(ObjectDictionary)]
enum NoStruct {}

#[derive(Clone, Copy, Scalar)]
#[repr(C)]
enum NoWidth {
    Only,
}

#[derive(Clone, Copy, Scalar)]
#[repr(u8)]
enum WithFields {
    Only(u8),
}

fn main() {}
