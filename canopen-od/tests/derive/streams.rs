use canopen_od::{Dictionary, Domain, ObjectDictionary, StaticDictionary};
use canopen_proto::sdo::AbortCode;

use crate::ByAddress;

/// Takes any amount of data and keeps only its sum.
#[derive(Default)]
struct Checksum {
    pending: u64,
    committed: u64,
}

impl Domain for Checksum {
    fn write(&mut self, _: u32, data: &[u8]) -> Result<(), AbortCode> {
        self.pending += data.iter().map(|&byte| u64::from(byte)).sum::<u64>();
        Ok(())
    }

    fn commit(&mut self) -> Result<(), AbortCode> {
        self.committed = std::mem::take(&mut self.pending);
        Ok(())
    }
}

#[derive(ObjectDictionary)]
struct Loader<F: Domain, S>
where
    S: Copy,
{
    #[od(index = 0x1F50, sub = 1, access = "wo", domain)]
    program: F,
    #[od(index = 0x1F51, access = "rw")]
    control: u8,
    #[od(skip)]
    state: S,
}

#[test]
fn a_domain_is_streamed_through_a_parent_without_a_buffer() {
    #[derive(ObjectDictionary)]
    struct Device {
        #[od(flatten, offset = 0x1000)]
        loader: Loader<Checksum, ()>,
    }
    let mut device = Device::default();
    let (program, control) = (device.at("2F50:01"), device.at("2F51"));
    let stream = device.domain(program).unwrap();
    stream.begin_write(Some(70_000)).unwrap();
    for offset in (0..70_000).step_by(7) {
        stream.write(offset, &[1; 7]).unwrap();
    }
    stream.commit().unwrap();
    assert_eq!(stream.read(0, &mut [0; 7]), Err(AbortCode::WRITE_ONLY));
    assert_eq!(device.loader.program.committed, 70_000);
    assert!(device.domain(control).is_none());
    assert_eq!(
        device.set_bytes(program, b"x"),
        Err(AbortCode::UNSUPPORTED_ACCESS)
    );
    assert_eq!(Device::LONGEST_VALUE, 0);
}

#[test]
fn a_generic_struct_has_keys_and_a_default() {
    let mut loader = Loader::<Checksum, char>::default();
    loader.write(Loader::<Checksum, char>::CONTROL, 1).unwrap();
    assert_eq!((loader.control, loader.state), (1, '\0'));
}

#[test]
fn a_struct_may_borrow_and_go_without_a_default() {
    struct Log<'a>(&'a [u8]);

    impl Domain for Log<'_> {
        fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<usize, AbortCode> {
            Ok(std::io::Read::read(&mut &self.0[offset as usize..], buffer).unwrap())
        }
    }

    #[derive(ObjectDictionary)]
    #[od(no_default)]
    struct Recorder<'a> {
        #[od(index = 0x2000, access = "ro", domain)]
        log: Log<'a>,
    }
    let text = String::from("booted");
    let mut recorder = Recorder {
        log: Log(text.as_bytes()),
    };
    let (entry, mut piece) = (recorder.at("2000"), [0; 4]);
    assert_eq!(recorder.domain(entry).unwrap().read(4, &mut piece), Ok(2));
    assert_eq!(&piece[..2], b"ed");
}
