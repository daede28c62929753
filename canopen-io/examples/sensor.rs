//! A temperature sensor's firmware, run on the virtual bus beside a client that configures it.
//!
//! ```text
//! cargo run -p canopen-io --example sensor [EDS-FILE]
//! ```
//!
//! With a file name, it also exports the sensor's EDS.

/// What goes on the microcontroller. It uses neither `std` nor a heap.
mod firmware {
    use core::time::Duration;

    use canopen_od::{ObjectDictionary, VisibleString};
    use canopen_proto::{NodeId, emcy::ErrorCode, lss::Identity};
    use canopen_stack::device::{Communication, Device, Node, Pdo, storage::Storage};
    use canopen_stack::{Instant, PortError, memory, standard_objects};
    use embedded_can::nb::Can;

    standard_objects! {
        struct Standard = Communication::new(0, Identity::new(0x1234, 1, 0x0001_0000, 0))
            .name("Temperature sensor")
            .heartbeat(Duration::from_secs(1))
            .emcy()
            .store()
            .tpdos(&[Pdo::new(&[Sensor::TEMPERATURE.mapping()]).event_timer(Duration::from_secs(1))]);
    }

    /// The sensor's objects.
    #[derive(Debug, ObjectDictionary)]
    pub struct Sensor {
        #[od(flatten)]
        standard: Standard,
        /// Temperature
        #[od(index = 0x2000, access = "ro", pdo, unit = "°C")]
        pub temperature: f32,
        /// Calibration offset
        #[od(index = 0x2001, access = "rw", range = -5.0..=5.0, unit = "K", store)]
        pub offset: f32,
        /// Alarm limit
        #[od(index = 0x2002, access = "rw", default = 80, range = -40..=125, unit = "°C", store)]
        pub limit: i16,
        /// Location
        #[od(index = 0x2003, access = "rw", default = "unknown", store)]
        pub location: VisibleString<16>,
    }

    impl Device for Sensor {
        type Memory = memory!(Sensor);
    }

    /// A node with the settings in `storage`. LSS may have stored another node-ID there.
    pub fn start<S: Storage>(storage: S) -> Node<Sensor, S> {
        Node::with_storage(NodeId::of::<5>(), Sensor::default(), storage)
    }

    /// One pass of the main loop. Returns when the next is due, unless a frame or a sample comes first.
    pub fn step<C: Can, S: Storage>(
        node: &mut Node<Sensor, S>,
        can: &mut C,
        now: Instant,
        sample: f32,
    ) -> Result<Option<Instant>, PortError<C::Error>> {
        let sensor = node.objects_mut();
        sensor.temperature = sample + sensor.offset;
        if sensor.temperature > f32::from(sensor.limit) {
            // This fails only if too many errors are active, and the sensor has just one.
            node.raise_error(ErrorCode::AMBIENT_TEMPERATURE).ok();
        } else {
            node.clear_error(ErrorCode::AMBIENT_TEMPERATURE);
        }
        node.poll(now, can)?;
        Ok(node.deadline())
    }
}

use std::{error::Error, io::Write, time::Duration};

use canopen_eds::Eds;
use canopen_io::virtual_bus::{VirtualBus, VirtualPort};
use canopen_od::VisibleString;
use canopen_od::standard::ParameterGroup;
use canopen_proto::pdo::{Direction, PdoNumber};
use canopen_proto::{Frame, NodeId, nmt::Command};
use canopen_stack::device::{Node, storage::RamStorage};
use canopen_stack::manager::{Event, RemotePdo};
use canopen_stack::{Instant, Transport, client::Client};
use firmware::Sensor;

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;
/// On a board, this is `NorFlashStorage`.
type Flash = RamStorage<[u8; 512]>;

const ID: NodeId = NodeId::of::<5>();
const SAMPLE_PERIOD: Duration = Duration::from_millis(10);

/// The host's port, which runs the firmware's loop whenever the client waits.
///
/// `VirtualBus::attach` would run the node alone. This runs the loop around it too, on a driver.
struct Bench {
    host: VirtualPort,
    can: VirtualPort,
    node: Node<Sensor, Flash>,
    celsius: f32,
}

impl Bench {
    fn power_on(bus: &VirtualBus, flash: Flash) -> Self {
        Self {
            host: bus.port(),
            can: bus.port(),
            node: firmware::start(flash),
            celsius: 20.0,
        }
    }
}

impl Transport for Bench {
    type Error = Box<dyn Error + Send + Sync>;

    fn now(&self) -> Instant {
        self.host.now()
    }

    fn send(&mut self, frame: &Frame) -> Outcome<bool> {
        Ok(self.host.send(frame)?)
    }

    fn receive(&mut self, deadline: Instant) -> Outcome<Option<Frame>> {
        loop {
            let now: Instant = self.now();
            let due: Option<Instant> =
                firmware::step(&mut self.node, &mut self.can, now, self.celsius)?;
            let wake: Instant = due
                .unwrap_or(deadline)
                .min(deadline)
                .min(now + SAMPLE_PERIOD);
            let frame: Option<Frame> = self.host.receive(wake)?;
            if frame.is_some() || self.now() >= deadline {
                return Ok(frame);
            }
        }
    }
}

fn main() -> Outcome {
    if let Some(path) = std::env::args_os().nth(1) {
        Eds::from_dictionary(&Sensor::default())?.save(path)?;
    }
    demonstrate(&mut std::io::stdout())
}

fn demonstrate(out: &mut impl Write) -> Outcome {
    let bus = VirtualBus::new();
    let mut client = Client::new(Bench::power_on(&bus, RamStorage::new([0; 512])));
    client.write(ID, Sensor::OFFSET, 1.5)?;
    client.write(ID, Sensor::LIMIT, 60)?;
    let location = VisibleString::new("Boiler").ok_or("the location is too long")?;
    client.write(ID, Sensor::LOCATION, location)?;
    if let Err(refusal) = client.write(ID, Sensor::LIMIT, 600) {
        writeln!(out, "{refusal}")?;
    }
    client.save(ID, ParameterGroup::All)?;

    // Only the flash outlasts a loss of power.
    let (_, flash) = client.into_transport().node.into_parts();
    let mut client = Client::new(Bench::power_on(&bus, flash));
    writeln!(out, "location: {}", client.read(ID, Sensor::LOCATION)?)?;

    let tpdo: Option<RemotePdo> = client.read_pdo(ID, Direction::Transmit, PdoNumber::of::<1>())?;
    let tpdo: RemotePdo = tpdo.ok_or("the sensor has no TPDO")?;
    client.nmt(Command::Start, ID)?;
    for celsius in [20.0, 70.0, 30.0] {
        client.transport_mut().celsius = celsius;
        while let Some(event) = client.next_event(Duration::from_millis(100))? {
            match event {
                Event::Pdo(pdo) => {
                    let temperature: f32 = tpdo.decode(&pdo.frame)?.get(Sensor::TEMPERATURE)?;
                    writeln!(out, "{temperature} °C")?;
                }
                Event::Emergency { .. } => writeln!(out, "{event}")?,
                _ => {}
            }
        }
    }
    Ok(())
}

#[test]
fn saved_settings_shape_the_tpdo_and_the_alarm() -> Outcome {
    let mut text = Vec::new();
    demonstrate(&mut text)?;
    assert_eq!(
        String::from_utf8(text)?.lines().collect::<Vec<_>>(),
        [
            "node 5, 2002h:00: value too high (abort 06090031h)",
            "location: Boiler",
            "21.5 °C",
            "node 5: 4100h (ambient temperature), register GENERIC | TEMPERATURE [00 00 00 00 00]",
            "71.5 °C",
            "node 5: 0000h (error reset), register clear [00 00 00 00 00]",
            "31.5 °C",
        ]
    );
    Ok(())
}

#[test]
fn the_eds_reads_back_clean() -> Outcome {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("sensor.eds");
    Eds::from_dictionary(&Sensor::default())?.save(&path)?;
    let eds = Eds::load(&path)?;
    assert!(eds.warnings().is_empty());
    assert!(eds.to_string().contains("ParameterName=Alarm limit"));
    Ok(())
}
