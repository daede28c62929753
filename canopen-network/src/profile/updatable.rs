//! A simulated device with program download, to try an update on.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use canopen_eds::Eds;
use canopen_od::{Dictionary, ObjectDictionary};
use canopen_proto::{Frame, NodeId, lss::Identity};
use canopen_stack::{
    Endpoint, Instant,
    client::Client,
    device::{
        Communication, Device, Event, Node, Station,
        program::{Bootloader, BootloaderError, Program, ProgramDownload},
        storage::Storage,
    },
    memory, standard_objects,
};
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

use super::{Profile, Simulated, Simulation, describe};
use crate::{BlockingLink, Error};

const IDENTITY: Identity = Identity::new(0, 0x302, 1, 0);
const FLASH_LEN: usize = 256 << 10;

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY).name("updatable").heartbeat(Duration::ZERO).store();
}

#[derive(ObjectDictionary)]
struct Objects {
    #[od(flatten)]
    standard: Standard,
    #[od(flatten, default = boot(&Flash::erased(), false))]
    program: Program<Flash, Trial>,
}

impl Device for Objects {
    type Memory = memory!(Objects);

    fn program(&mut self) -> Option<&mut dyn ProgramDownload> {
        Some(&mut self.program)
    }
}

/// The program that is in `flash`, which also takes the next one: nothing is run from it.
fn boot(flash: &Flash, is_on_trial: bool) -> Program<Flash, Trial> {
    Program::new(
        IDENTITY,
        &mut flash.clone(),
        flash.clone(),
        Trial(is_on_trial),
    )
}

#[derive(Clone)]
struct Flash(Arc<Mutex<Vec<u8>>>);

impl Flash {
    fn erased() -> Self {
        Self(Arc::new(Mutex::new(vec![0xFF; FLASH_LEN])))
    }

    fn at(
        &self,
        offset: u32,
        len: usize,
        access: impl FnOnce(&mut [u8]),
    ) -> Result<(), NorFlashErrorKind> {
        let mut bytes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let part = bytes.get_mut(offset as usize..offset as usize + len);
        part.map(access).ok_or(NorFlashErrorKind::OutOfBounds)
    }
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.at(offset, bytes.len(), |part| bytes.copy_from_slice(part))
    }

    fn capacity(&self) -> usize {
        FLASH_LEN
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = 4096;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.at(from, to.saturating_sub(from) as usize, |part| {
            part.fill(0xFF)
        })
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.at(offset, bytes.len(), |part| part.copy_from_slice(bytes))
    }
}

/// Whether a new program waits for its confirmation.
struct Trial(bool);

impl Bootloader for Trial {
    fn activate(&mut self) -> Result<(), BootloaderError> {
        self.0 = true;
        Ok(())
    }

    fn is_on_trial(&mut self) -> bool {
        self.0
    }

    fn confirm(&mut self) -> Result<(), BootloaderError> {
        self.0 = false;
        Ok(())
    }
}

struct Board {
    station: Station<Objects, Box<dyn Storage + Send>>,
    flash: Flash,
}

impl Endpoint for Board {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.station.handle_frame(now, frame);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let frame = self.station.poll_transmit(now);
        while let Some(event) = self.station.poll_event() {
            if event == Event::RestartForUpdate {
                let node = self.station.node_mut();
                node.objects_mut().program = boot(&self.flash, true);
                node.power_on();
            }
        }
        frame.or_else(|| self.station.node_mut().poll_transmit(now))
    }

    fn deadline(&self) -> Option<Instant> {
        self.station.deadline()
    }
}

pub(super) struct Updatable;

impl Profile for Updatable {
    fn name(&self) -> &str {
        "updatable"
    }

    fn summary(&self) -> &str {
        "Simulated device with program download: vendor 0, product 0x302, 256 KiB"
    }

    /// No real device is one.
    fn recognise(&self, _: &mut Client<BlockingLink>, _: NodeId) -> Result<bool, Error> {
        Ok(false)
    }

    fn dictionary(&self) -> Option<Box<dyn Dictionary>> {
        Some(Box::new(Objects::default()))
    }

    fn eds(&self) -> Option<Eds> {
        describe(&*self.dictionary()?, ["none", "updatable"], |info| {
            info.lss = true
        })
    }

    fn simulate(&self, simulation: Simulation) -> Result<Simulated, Error> {
        let (flash, mut standard) = (Flash::erased(), Standard::default());
        let serial = simulation.serial.unwrap_or(0);
        standard.set_identity(Identity::new(IDENTITY.vendor, IDENTITY.product, 1, serial));
        let program = boot(&flash, false);
        let node = Node::with_storage(
            simulation.node,
            Objects { standard, program },
            simulation.storage,
        );
        Ok(Box::new(Board {
            station: Station::new(node),
            flash,
        }))
    }
}
