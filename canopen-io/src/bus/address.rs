//! The text that names a bus.

use core::{fmt, net::Ipv6Addr, str::FromStr, time::Duration};

use canopen_proto::lss::BitRate;

use super::{BusError, BusErrorKind, adapter::USUAL_BAUD};

/// The checked name of a bus.
///
/// | text | bus |
/// | --- | --- |
/// | `socketcan:can0` | A Linux network interface. |
/// | `slcan:/dev/ttyACM0`, `slcan:COM3` | A serial adapter, at the bit rate that it has. |
/// | `slcan:/dev/ttyACM0@250k` | The same, set to a bit rate: `250k`, `250000` or `1M`. |
/// | `slcan:/dev/ttyACM0@auto` | The same, set to the rate at which it hears a frame. |
/// | `slcan:/dev/ttyUSB0@250k,baud=921600` | With a serial line speed other than 115,200. |
/// | `slcan:/dev/ttyUSB0@250k,wait=4000` | Left alone for so many milliseconds after the port opens. |
/// | `slcan:/dev/ttyACM0@250k,mute` | With firmware that answers nothing, and is trusted to send. |
/// | `slcan-tcp:localhost:5000`, `slcan-tcp:[::1]:5000` | An slcan server. `@250k` and `,mute` may follow. |
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BusAddress {
    text: String,
    pub(super) target: Target,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Target {
    SocketCan {
        interface: String,
    },
    Serial {
        path: String,
        rate: Option<BitRate>,
        options: PortOptions,
    },
    Tcp {
        host: String,
        port: u16,
        rate: Option<BitRate>,
        is_mute: bool,
    },
}

/// What follows a serial port's name and bit rate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct PortOptions {
    pub baud: u32,
    pub wait: Duration,
    pub is_mute: bool,
}

impl fmt::Display for BusAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The error's kind is always [`BusErrorKind::Address`].
impl FromStr for BusAddress {
    type Err = BusError;

    fn from_str(text: &str) -> Result<Self, BusError> {
        let text: &str = text.trim();
        match parse(text) {
            Ok(target) => Ok(Self {
                text: text.into(),
                target,
            }),
            Err(cause) => Err(BusError::new(
                BusErrorKind::Address,
                format_args!("{text:?} names no bus: {cause}"),
            )),
        }
    }
}

fn parse(text: &str) -> Result<Target, &'static str> {
    if text.contains(char::is_control) {
        return Err("it holds a control character");
    }
    let (scheme, rest) = text.split_once(':').unwrap_or((text, ""));
    match scheme.to_ascii_lowercase().as_str() {
        "socketcan" => interface(rest),
        "slcan" => serial(rest),
        "slcan-tcp" => tcp(rest),
        _ => Err("expected socketcan:INTERFACE, slcan:DEVICE or slcan-tcp:HOST:PORT"),
    }
}

fn interface(name: &str) -> Result<Target, &'static str> {
    if name.contains('@') {
        return Err("a SocketCAN interface gets its bit rate from `ip link set`");
    }
    if !(1..16).contains(&name.len()) || name.contains([' ', '/', ':']) {
        return Err("expected an interface name of up to 15 bytes, as in socketcan:can0");
    }
    Ok(Target::SocketCan {
        interface: name.into(),
    })
}

fn serial(mut text: &str) -> Result<Target, &'static str> {
    let mut options = PortOptions {
        baud: USUAL_BAUD,
        wait: Duration::ZERO,
        is_mute: false,
    };
    while let Some((head, option)) = text.rsplit_once(',') {
        match option.split_once('=') {
            None if option == "mute" => options.is_mute = true,
            Some(("baud", baud)) => {
                options.baud = (baud.parse().ok().filter(|&baud| baud > 0))
                    .ok_or("expected a line speed, as in slcan:/dev/ttyUSB0@250k,baud=921600")?;
            }
            Some(("wait", millis)) => {
                let millis: u16 = (millis.parse()).or(Err(
                    "expected up to 65535 ms, as in slcan:/dev/ttyUSB0@250k,wait=4000",
                ))?;
                options.wait = Duration::from_millis(millis.into());
            }
            // The comma belongs to the path.
            _ => break,
        }
        text = head;
    }
    match split_rate(text)? {
        ("", _) => Err("expected a serial port, as in slcan:/dev/ttyACM0"),
        (path, rate) => Ok(Target::Serial {
            path: path.into(),
            rate,
            options,
        }),
    }
}

fn tcp(text: &str) -> Result<Target, &'static str> {
    const FORM: &str = "expected slcan-tcp:HOST:PORT, with an IPv6 address in brackets";
    let (text, is_mute) = text
        .strip_suffix(",mute")
        .map_or((text, false), |rest| (rest, true));
    let (text, rate) = split_rate(text)?;
    if rate == Some(BitRate::Auto) {
        return Err("only a serial adapter can detect the bit rate");
    }
    let (host, port) = text.rsplit_once(':').ok_or(FORM)?;
    let bare: &str = (host
        .strip_prefix('[')
        .and_then(|host| host.strip_suffix(']')))
    .unwrap_or(host);
    let without_zone: &str = bare.split('%').next().unwrap_or(bare);
    let is_name: bool = !host.is_empty() && !host.contains([':', '[', ']', '/', ' ']);
    if !is_name && without_zone.parse::<Ipv6Addr>().is_err() {
        return Err(FORM);
    }
    let port: u16 = (port.parse().ok().filter(|&port| port > 0))
        .ok_or("the port must be a number from 1 to 65535")?;
    Ok(Target::Tcp {
        host: bare.into(),
        port,
        rate,
        is_mute,
    })
}

/// Takes `@RATE` off the end. An `@` in a folder's name belongs to the path.
fn split_rate(text: &str) -> Result<(&str, Option<BitRate>), &'static str> {
    let Some((head, rate)) = text
        .rsplit_once('@')
        .filter(|(_, rate)| !rate.contains('/'))
    else {
        return Ok((text, None));
    };
    if rate.eq_ignore_ascii_case("auto") {
        return Ok((head, Some(BitRate::Auto)));
    }
    let rate: BitRate = rate.parse().or(Err(
        "the bit rate must be 10k, 20k, 50k, 100k, 125k, 250k, 500k, 800k or 1M, or auto",
    ))?;
    Ok((head, Some(rate)))
}
