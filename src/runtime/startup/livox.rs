//! Finds and starts a Livox of either generation. Commands leave from the socket for its points, so answers come there.

use std::io::{self, IoSlice};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;

use nix::net::if_::if_nametoindex;
use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrIn, sendmsg};

use crate::drivers::lidar::livox::control::{DISCOVERY_PORT, FirstCommand, SecondCommand};
use crate::drivers::lidar::livox::decoder::{HAP_PORTS, MID360_PORTS};
use crate::drivers::lidar::livox::model::Model;

pub struct Commander {
    socket: UdpSocket,
    /// Those that this host listens on for the lidar.
    ports: Vec<u16>,
    sequence: u16,
}

impl Commander {
    pub fn new(socket: UdpSocket, ports: Vec<u16>) -> Self {
        Self { socket, ports, sequence: 0 }
    }

    pub fn discover(&mut self, lidar: SocketAddr) -> io::Result<()> {
        self.tell_second(SecondCommand::Discover, lidar)
    }

    /// The broadcast leaves by this interface and by no other.
    pub fn discover_on(&mut self, interface: &str) -> io::Result<()> {
        let anywhere = libc::in_addr { s_addr: 0 };
        let route = libc::in_pktinfo {
            ipi_ifindex: if_nametoindex(interface)? as _,
            ipi_spec_dst: anywhere,
            ipi_addr: anywhere,
        };
        let everyone = SockaddrIn::from(SocketAddrV4::new(Ipv4Addr::BROADCAST, DISCOVERY_PORT));
        let frame = SecondCommand::Discover.frame(self.next_sequence().into());
        self.socket.set_broadcast(true)?;
        let control = [ControlMessage::Ipv4PacketInfo(&route)];
        sendmsg(self.socket.as_raw_fd(), &[IoSlice::new(&frame)], &control, MsgFlags::empty(), Some(&everyone))?;
        Ok(())
    }

    /// Its factory ports are used where this host listens on them, so that other programs find it as they expect.
    pub fn start_second(&mut self, lidar: SocketAddr, model: Model) -> io::Result<()> {
        let host = self.host_for(lidar)?;
        let factory = if model == Model::Hap { HAP_PORTS } else { MID360_PORTS };
        let [points, imu] = factory
            .map(|port| SocketAddrV4::new(*host.ip(), if self.ports.contains(&port) { port } else { host.port() }));
        let commands = [SecondCommand::SendTo { points, imu, model }, SecondCommand::Start, SecondCommand::EnableImu];
        commands.into_iter().try_for_each(|command| self.tell_second(command, lidar))
    }

    pub fn connect_first(&mut self, lidar: SocketAddr) -> io::Result<()> {
        self.tell_first(FirstCommand::Connect(self.host_for(lidar)?), lidar)
    }

    pub fn tell_first(&mut self, command: FirstCommand, lidar: SocketAddr) -> io::Result<()> {
        let frame = command.frame(self.next_sequence());
        self.socket.send_to(&frame, lidar).map(drop)
    }

    fn tell_second(&mut self, command: SecondCommand, lidar: SocketAddr) -> io::Result<()> {
        let frame = command.frame(self.next_sequence().into());
        self.socket.send_to(&frame, lidar).map(drop)
    }

    fn next_sequence(&mut self) -> u16 {
        self.sequence = self.sequence.wrapping_add(1);
        self.sequence
    }

    /// This socket, as the lidar reaches it. Connecting a datagram socket only looks the route up.
    fn host_for(&self, lidar: SocketAddr) -> io::Result<SocketAddrV4> {
        let own = self.socket.local_addr()?;
        let probe = UdpSocket::bind((own.ip(), 0))?;
        probe.connect(lidar)?;
        match probe.local_addr()?.ip().to_canonical() {
            IpAddr::V4(ip) => Ok(SocketAddrV4::new(ip, own.port())),
            IpAddr::V6(_) => Err(io::Error::other("a Livox needs IPv4")),
        }
    }
}
