//! SocketCAN.

use core::time::Duration;
use std::{io, time::SystemTime};

use canopen_proto::Frame;
use embedded_can::Frame as _;
use nix::{ifaddrs::getifaddrs, net::if_::InterfaceFlags};
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::Errno,
};
use socketcan::{CanFrame, CanSocket, Socket as _, SocketOptions};

use super::{BusError, BusErrorKind, Observation};
use crate::capture::{Content, ErrorFrame};

#[derive(Debug)]
pub(super) struct Socket {
    socket: CanSocket,
    /// The kernel reports a downed link once, and a later wait would never end.
    failure: Option<BusError>,
}

impl Socket {
    pub fn open(interface: &str) -> Result<Self, BusError> {
        let open = || -> io::Result<CanSocket> {
            let socket: CanSocket = CanSocket::open(interface)?;
            // Binding to a downed link succeeds, and leaves its error here.
            if let Some(error) = socket.as_raw_socket().take_error()? {
                return Err(error);
            }
            socket.set_nonblocking(true)?;
            socket.set_error_filter_accept_all()?;
            socket.set_recv_timestamp(true)?;
            // The kernel grants what `net.core.rmem_max` allows.
            socket.as_raw_socket().set_recv_buffer_size(4 << 20)?;
            Ok(socket)
        };
        Ok(Self {
            socket: open().map_err(explain)?,
            failure: None,
        })
    }

    pub fn send(&mut self, frame: &Frame) -> Result<bool, BusError> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let frame: CanFrame = (frame.to_frame())
            .ok_or_else(|| BusError::io(format_args!("SocketCAN has no form for {frame}")))?;
        match self.socket.write_frame(&frame) {
            Ok(()) => Ok(true),
            Err(error) => match Errno::from_io_error(&error) {
                Some(Errno::NOBUFS | Errno::AGAIN) => Ok(false),
                _ => Err(self.fail(error)),
            },
        }
    }

    /// May return `None` early.
    pub fn receive(&mut self, timeout: Duration) -> Result<Option<Observation>, BusError> {
        let waiting: Option<Observation> = self.read()?;
        if waiting.is_some() || timeout.is_zero() {
            return Ok(waiting);
        }
        let timeout: Option<Timespec> = timeout.try_into().ok();
        match poll(
            &mut [PollFd::new(&self.socket, PollFlags::IN)],
            timeout.as_ref(),
        ) {
            Ok(_) | Err(Errno::INTR) => self.read(),
            Err(error) => Err(self.fail(error.into())),
        }
    }

    /// What arrived before a failure comes before it.
    fn read(&mut self) -> Result<Option<Observation>, BusError> {
        loop {
            match self.socket.read_frame_with_timestamps() {
                Ok((frame, stamps)) => {
                    let time: SystemTime = stamps.socket.unwrap_or_else(SystemTime::now);
                    if let Some(content) = classify(&frame) {
                        return Ok(Some(Observation { time, content }));
                    }
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    return self.failure.clone().map_or(Ok(None), Err);
                }
                Err(error) if self.failure.is_none() => drop(self.fail(error)),
                Err(error) => return Err(self.fail(error)),
            }
        }
    }

    fn fail(&mut self, error: io::Error) -> BusError {
        self.failure.get_or_insert_with(|| explain(error)).clone()
    }

    pub fn descriptor(&self) -> std::os::fd::BorrowedFd<'_> {
        std::os::fd::AsFd::as_fd(&self.socket)
    }

    #[cfg(feature = "tokio")]
    pub fn duplicate(&self) -> io::Result<std::os::fd::OwnedFd> {
        self.descriptor().try_clone_to_owned()
    }
}

/// A controller that went bus-off before we listened shows only in its lack of a carrier.
pub(super) fn is_bus_off(interface: &str) -> bool {
    (getifaddrs().into_iter().flatten()).any(|link| {
        link.interface_name == interface && !link.flags.contains(InterfaceFlags::IFF_LOWER_UP)
    })
}

fn classify(frame: &CanFrame) -> Option<Content> {
    match frame {
        CanFrame::Error(error) => {
            let mut data: [u8; 8] = [0; 8];
            data.iter_mut()
                .zip(error.data())
                .for_each(|(to, from)| *to = *from);
            Some(ErrorFrame::new(error.error_bits(), data).into())
        }
        _ => Frame::from_frame(frame).map(Content::Frame),
    }
}

fn explain(error: io::Error) -> BusError {
    let (kind, cause): (BusErrorKind, &str) = match Errno::from_io_error(&error) {
        Some(Errno::NODEV | Errno::NXIO) => (BusErrorKind::NotFound, "no such CAN interface"),
        Some(Errno::NETDOWN) => (BusErrorKind::Down, "the link is down"),
        Some(Errno::AFNOSUPPORT | Errno::PROTONOSUPPORT) => {
            (BusErrorKind::Unsupported, "this kernel has no SocketCAN")
        }
        _ => return BusError::io(error),
    };
    BusError::new(kind, cause)
}
