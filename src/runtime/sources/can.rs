//! The frames of one message on a CAN bus, with the kernel's time of arrival. It only listens.

use std::io::{self, IoSliceMut};
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recvmsg};
use socket2::Socket;

use super::arrival::Arrivals;
use super::source::{Description, Received, Source, Wait};
use crate::drivers::wheel::can::{CanId, FD_FRAME_BYTES};
use crate::drivers::{Message, Packet};
use crate::runtime::net::POLL;
use crate::runtime::supervision::advice::Symptom;

/// `open` gives a socket whose datagrams are frames.
pub struct CanSource<F> {
    interface: String,
    id: CanId,
    open: F,
    socket: Option<Socket>,
    arrivals: Arrivals,
}

impl<F: FnMut(&str, CanId) -> io::Result<Socket> + Send> CanSource<F> {
    pub fn new(interface: &str, id: CanId, open: F) -> Self {
        Self { interface: interface.into(), id, open, socket: None, arrivals: Arrivals::default() }
    }

    fn connect(&mut self) -> io::Result<Socket> {
        let socket = (self.open)(&self.interface, self.id)?;
        Arrivals::ask_for(&socket)?;
        socket.set_read_timeout(Some(POLL)).and(Ok(socket))
    }
}

impl<F: FnMut(&str, CanId) -> io::Result<Socket> + Send> Source for CanSource<F> {
    fn receive(&mut self) -> io::Result<Received> {
        let socket = self.socket.take().map_or_else(|| self.connect(), Ok)?;
        let descriptor = self.socket.insert(socket).as_raw_fd();
        let mut frame = [0; FD_FRAME_BYTES];
        let mut buffers = [IoSliceMut::new(&mut frame)];
        let mut control = Arrivals::control_buffer();
        match recvmsg::<()>(descriptor, &mut buffers, Some(&mut control), MsgFlags::empty()) {
            Ok(message) => {
                let arrival = self.arrivals.of(&message);
                let length = message.bytes;
                Ok(Received::Message(Message::Packet(Packet::new(arrival, frame[..length].into()))))
            }
            Err(Errno::EAGAIN | Errno::EINTR) => Ok(Received::Nothing),
            Err(Errno::ENETDOWN) => Err(Symptom::CanIsDown.into()),
            Err(cause) => Err(cause.into()),
        }
    }

    fn hang_up(&mut self) {
        self.socket = None;
    }

    fn describe(&self) -> Description {
        Description { subject: format!("wheel.can: {}", self.interface), address: None, wait: Wait::Short }
    }
}

#[cfg(test)]
mod tests {
    use socket2::{Domain, Type};

    use super::*;
    use crate::runtime::clock::now;

    #[test]
    fn an_interface_that_comes_late_is_read_and_nothing_is_sent_to_it() {
        let (bus, own) = Socket::pair(Domain::UNIX, Type::DGRAM, None).unwrap();
        let mut tries = [Err(Symptom::NoCanInterface.into()), Ok(own)].into_iter();
        let mut source = CanSource::new("can0", CanId(0x1A0), move |_: &str, _| tries.next().unwrap());
        assert_eq!(source.receive().err().unwrap().to_string(), Symptom::NoCanInterface.to_string());
        assert!(matches!(source.receive(), Ok(Received::Nothing)));
        for frame in [&[1; 16][..], &[2; 72]] {
            bus.send(frame).unwrap();
            let sent = now();
            std::thread::sleep(POLL / 5);
            let Ok(Received::Message(Message::Packet(packet))) = source.receive() else { panic!("no frame") };
            assert!(packet.payload == frame && packet.arrival.since(sent) < 0.01);
        }
        bus.set_nonblocking(true).unwrap();
        assert_eq!(io::Read::read(&mut &bus, &mut [0]).unwrap_err().kind(), io::ErrorKind::WouldBlock);
    }
}
