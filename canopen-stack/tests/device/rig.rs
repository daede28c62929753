//! A device with every service and an object of every shape. It is silent until configured.

use core::time::Duration;

use canopen_od::{Domain, DomainBuffer, ObjectDictionary, U24, VisibleString};
use canopen_proto::{lss::Identity, sdo::AbortCode};
use canopen_stack::{
    device::{Communication, Device, Pdo},
    memory, standard_objects,
};

pub const IDENTITY: Identity = Identity::new(0x1122_3344, 0x5566_7788, 0x0001_0002, 0x0A0B_0C0D);

standard_objects! {
    pub struct Standard = Communication::new(0x0002_0191, IDENTITY)
        .name("Test bench rig")
        .heartbeat(Duration::ZERO)
        .heartbeat_consumers(2)
        .guarding()
        .emcy()
        .error_history(3)
        .error_behaviour(2)
        .sync()
        .time()
        .store()
        .sdo_servers(2)
        .rpdos(&[Pdo::new(&[Rig::WORD.mapping()]), Pdo::new(&[])])
        .tpdos(&[Pdo::new(&[Rig::INPUT.mapping()]).disabled(), Pdo::new(&[]).capacity(64)]);
}

#[derive(ObjectDictionary)]
pub struct Rig {
    #[od(flatten)]
    pub standard: Standard,
    #[od(index = 0x2000, access = "rw", pdo, store, default = 42)]
    pub byte: u8,
    #[od(index = 0x2001, access = "rw", pdo, store)]
    pub word: u16,
    #[od(index = 0x2002, access = "rw", pdo)]
    pub long: u32,
    #[od(index = 0x2003, access = "rw", pdo, store)]
    pub wide: u64,
    #[od(index = 0x2004, access = "rw", pdo)]
    pub signed: [i8; 2],
    #[od(index = 0x2005, access = "rw", pdo)]
    pub position: i32,
    #[od(index = 0x2006, access = "rw", pdo)]
    pub flags: [bool; 3],
    #[od(index = 0x2007, access = "rw", pdo)]
    pub real: f32,
    #[od(index = 0x2008, access = "rw", pdo, default = 21, range = 5..=30)]
    pub limited: u8,
    #[od(index = 0x2009, access = "wo", pdo)]
    pub command: u8,
    #[od(index = 0x200A, access = "ro", pdo)]
    pub input: u16,
    #[od(index = 0x200B, access = "rw")]
    pub unmappable: u8,
    #[od(index = 0x200C, access = "rw")]
    pub odd: U24,
    #[od(index = 0x2010, access = "rw", store, default = "old")]
    pub text: VisibleString<20>,
    #[od(index = 0x2011, access = "rw")]
    pub blob: DomainBuffer<2000>,
    #[od(index = 0x2012, access = "rw", domain)]
    pub stream: Stream,
    #[od(index = 0x6040, access = "rw", pdo, store)]
    pub control: u16,
}

impl Device for Rig {
    type Memory = memory!(Rig);
}

/// Declares the rig with other options.
macro_rules! variant {
    ($name:ident, $options:expr) => {
        #[derive(canopen_od::ObjectDictionary)]
        struct $name {
            #[od(flatten)]
            rig: $crate::rig::Rig,
        }

        impl canopen_stack::device::Device for $name {
            type Memory = canopen_stack::memory!($name);
            const OPTIONS: canopen_stack::device::Options = $options;
        }
    };
}
pub(crate) use variant;

/// A streamed DOMAIN that notes what it is told.
#[derive(Default)]
pub struct Stream {
    pub data: Vec<u8>,
    /// What `begin_read` announces.
    pub size: Option<u32>,
    /// The method that fails, with 08000021h.
    pub failing: &'static str,
    /// All calls but `read` and `write`.
    pub log: Vec<String>,
}

impl Stream {
    fn outcome(&self, method: &str) -> Result<(), AbortCode> {
        if self.failing == method {
            Err(AbortCode::LOCAL_CONTROL)
        } else {
            Ok(())
        }
    }
}

impl Domain for Stream {
    fn begin_read(&mut self) -> Result<Option<u32>, AbortCode> {
        self.outcome("begin_read").map(|()| self.size)
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<usize, AbortCode> {
        self.outcome("read")?;
        let rest = &self.data[offset as usize..];
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn begin_write(&mut self, size: Option<u32>) -> Result<(), AbortCode> {
        self.outcome("begin_write")?;
        self.data.clear();
        self.log
            .push(size.map_or("begin".into(), |size| format!("begin {size}")));
        Ok(())
    }

    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), AbortCode> {
        self.outcome("write")?;
        assert_eq!(
            offset as usize,
            self.data.len(),
            "pieces come in order, once each"
        );
        self.data.extend(data);
        Ok(())
    }

    fn commit(&mut self) -> Result<(), AbortCode> {
        self.outcome("commit")?;
        self.log.push("commit".into());
        Ok(())
    }

    fn abort(&mut self) {
        self.log.push("abort".into());
    }
}
