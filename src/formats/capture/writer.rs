//! Writes datagrams as a classic pcap file: Ethernet frames with microsecond times, which every tool opens.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use byteorder::LittleEndian;
use etherparse::PacketBuilder;
use pcap_file::Endianness;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution};

use crate::drivers::Packet;

/// A socket does not learn the sender's hardware address, so frames carry Velodyne's prefix and zeros.
const SOURCE_MAC: [u8; 6] = [0x60, 0x76, 0x88, 0, 0, 0];
/// As tcpdump has it. The longest datagram and its headers take more than 65,535 bytes.
const SNAP_BYTES: u32 = 262_144;
const RESOLUTION: PcapTsResolution = PcapTsResolution::MicroSecond;

pub fn write_header(out: &mut impl Write) -> io::Result<()> {
    let header = PcapHeader {
        endianness: Endianness::Little,
        ts_resolution: RESOLUTION,
        snaplen: SNAP_BYTES,
        ..PcapHeader::default()
    };
    header.write_to(out).map(drop).map_err(io::Error::other)
}

pub fn write_packet(out: &mut impl Write, Packet { arrival, sender, payload }: &Packet) -> io::Result<()> {
    let ethernet = PacketBuilder::ethernet2(SOURCE_MAC, [0xFF; 6]);
    let ip = match sender.address.ip().to_canonical() {
        IpAddr::V4(source) => ethernet.ipv4(source.octets(), Ipv4Addr::BROADCAST.octets(), 255),
        IpAddr::V6(source) => ethernet.ipv6(source.octets(), [0xFF; 16], 255),
    };
    let udp = ip.udp(sender.address.port(), sender.to_port);
    let mut frame = Vec::with_capacity(udp.size(payload.len()));
    udp.write(&mut frame, payload).map_err(io::Error::other)?;
    let since_epoch = Duration::from_nanos(arrival.0.max(0) as u64);
    let record = PcapPacket::new(since_epoch, frame.len() as u32, &frame).map_err(io::Error::other)?;
    record.into_raw_packet(RESOLUTION).write_to::<_, LittleEndian>(out).map(drop).map_err(io::Error::other)
}
