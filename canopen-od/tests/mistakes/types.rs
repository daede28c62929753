use canopen_od::ObjectDictionary;

#[derive(ObjectDictionary)]
struct Device {
    #[od(index = 0x2000, access = "ro")]
    count: usize,
}

fn main() {}
