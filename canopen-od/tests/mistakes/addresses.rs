use canopen_od::ObjectDictionary;

#[derive(ObjectDictionary)]
struct DuplicateIndex {
    #[od(index = 0x2000, access = "ro")]
    first: u8,
    #[od(index = 0x2000, access = "ro")]
    second: u8,
}

#[derive(ObjectDictionary)]
struct DuplicateSub {
    #[od(index = 0x2000, access = "ro")]
    list: [u8; 3],
    #[od(index = 0x2000, sub = 3, access = "ro")]
    member: u8,
}

#[derive(ObjectDictionary)]
struct Axis {
    #[od(index = 0x6040, access = "rw")]
    control: u16,
}

#[derive(ObjectDictionary)]
struct DuplicateThroughFlatten {
    #[od(index = 0x6840, access = "ro")]
    own: u8,
    #[od(flatten)]
    first: Axis,
    #[od(flatten, offset = 0x800)]
    second: Axis,
}

#[derive(ObjectDictionary)]
#[od(record)]
struct Limits {
    #[od(sub = 1, access = "rw")]
    low: u16,
}

#[derive(ObjectDictionary)]
struct Misplaced {
    #[od(flatten)]
    limits: Limits,
    #[od(index = 0x2000, record)]
    axis: Axis,
    #[od(index = 0x2001, access = "ro")]
    long: [u8; 255],
}

fn main() {}
