//! Writes datagrams as a classic pcap file: Ethernet frames with microsecond times, which every tool opens.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr};

use etherparse::PacketBuilder;

use crate::math::Time;
use crate::sensor::velodyne::Sender;

const MAGIC: u32 = 0xA1B2_C3D4;
/// 2.4, as two 16-bit numbers.
const VERSION: u32 = 0x0004_0002;
const SNAP_BYTES: u32 = 65_535;
const ETHERNET: u32 = 1;
/// A socket does not learn the sender's hardware address, so frames carry Velodyne's prefix and zeros.
const SOURCE_MAC: [u8; 6] = [0x60, 0x76, 0x88, 0, 0, 0];

pub fn write_header(out: &mut impl Write) -> io::Result<()> {
    write_words(out, &[MAGIC, VERSION, 0, 0, SNAP_BYTES, ETHERNET])
}

pub fn write_datagram(out: &mut impl Write, time: Time, (source, port): Sender, payload: &[u8]) -> io::Result<()> {
    let ethernet = PacketBuilder::ethernet2(SOURCE_MAC, [0xFF; 6]);
    let ip = match source.ip().to_canonical() {
        IpAddr::V4(source) => ethernet.ipv4(source.octets(), Ipv4Addr::BROADCAST.octets(), 255),
        IpAddr::V6(source) => ethernet.ipv6(source.octets(), [0xFF; 16], 255),
    };
    let frame = ip.udp(source.port(), port);
    let length = frame.size(payload.len()) as u32;
    let microseconds = time.0 / 1000;
    write_words(out, &[(microseconds / 1_000_000) as u32, (microseconds % 1_000_000) as u32, length, length])?;
    frame.write(out, payload).map_err(io::Error::other)
}

fn write_words(out: &mut impl Write, words: &[u32]) -> io::Result<()> {
    words.iter().try_for_each(|word| out.write_all(&word.to_le_bytes()))
}
