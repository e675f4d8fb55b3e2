//! A lidar's datagrams from pcap and pcapng files.

use std::fs::File;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice, UdpSlice};
use pcap_parser::traits::PcapReaderIterator;
use pcap_parser::{Block, PcapBlockOwned, PcapError};

use super::fragments::{Fragment, Fragments};
use crate::drivers::lidar::makes::is_lidar_packet;
use crate::drivers::{Message, Packet, Sender};
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::formats::reader::{Flaws, Reader};

/// Twice the longest record that libpcap writes.
const BUFFER_BYTES: usize = 512 << 10;

struct Datagram<'a> {
    time: Time,
    sender: Sender,
    payload: &'a [u8],
    /// The length on the wire, which a recorder may have kept only part of.
    stated_bytes: usize,
}

struct Interface {
    link_type: i32,
    ticks_per_s: u64,
    offset_s: i64,
}

struct CaptureFile {
    path: PathBuf,
    /// The file ended within a record.
    cut_off: bool,
    reader: Box<dyn PcapReaderIterator + Send>,
    interfaces: Vec<Interface>,
    fragments: Fragments,
    file_bytes: u64,
}

/// Files that continue each other. Other traffic in them is passed over.
pub struct CaptureReader {
    file: CaptureFile,
    paths: Vec<PathBuf>,
    opened: usize,
    clipped_packets: u64,
}

impl CaptureReader {
    /// There must be at least one.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        Ok(Self { file: CaptureFile::open(&paths[0])?, paths: paths.into(), opened: 1, clipped_packets: 0 })
    }
}

impl Reader for CaptureReader {
    fn read(&mut self) -> Result<Option<Message>> {
        loop {
            let of_lidar = |Datagram { time, sender, payload, stated_bytes }: Datagram| {
                if payload.len() < stated_bytes {
                    let mut padded = payload.to_vec();
                    padded.resize(stated_bytes, 0);
                    self.clipped_packets += u64::from(is_lidar_packet(&padded));
                    return None;
                }
                is_lidar_packet(payload).then(|| Packet { arrival: time, sender, payload: payload.into() })
            };
            match (self.file.read(of_lidar)?, self.paths.get(self.opened)) {
                (Some(Some(packet)), _) => return Ok(Some(Message::Packet(packet))),
                (Some(None), _) => {}
                (None, Some(next)) => {
                    self.file = CaptureFile::open(next)?;
                    self.opened += 1;
                }
                (None, None) => return Ok(None),
            }
        }
    }

    fn blame(&self, cause: &str) -> Error {
        Error::input(&self.file.path, cause)
    }

    fn progress(&self) -> Option<f64> {
        Some(((self.opened - 1) as f64 + self.file.progress()) / self.paths.len() as f64)
    }

    fn flaws(&self) -> Flaws {
        Flaws { is_cut_off: self.file.cut_off, clipped_packets: self.clipped_packets, ..Flaws::default() }
    }
}

impl CaptureFile {
    fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| Error::unreadable(path, cause))?;
        let file_bytes = file.metadata().map_or(0, |metadata| metadata.len());
        let reader = pcap_parser::create_reader(BUFFER_BYTES, file).map_err(|_| {
            Error::input(path, "is not a pcap, pcapng, bag or MCAP file. If it is compressed, unpack it first")
        })?;
        Ok(Self {
            path: path.into(),
            cut_off: false,
            reader,
            interfaces: Vec::new(),
            fragments: Fragments::default(),
            file_bytes,
        })
    }

    fn progress(&self) -> f64 {
        self.reader.consumed() as f64 / self.file_bytes.max(1) as f64
    }

    /// Hands the next datagram to `take`. `None` at the end of the file.
    fn read<T>(&mut self, mut take: impl FnMut(Datagram) -> T) -> Result<Option<T>> {
        loop {
            let at = self.reader.consumed();
            match self.reader.next() {
                Ok((length, block)) => {
                    let found = frame(&block, &mut self.interfaces).map_err(|cause| Error::input(&self.path, cause))?;
                    let taken = found.and_then(|(packet, time)| udp(packet, time, &mut self.fragments)).map(&mut take);
                    self.reader.consume_noshift(length);
                    if taken.is_some() {
                        return Ok(taken);
                    }
                }
                Err(PcapError::Eof) => return Ok(None),
                Err(PcapError::UnexpectedEof) => {
                    self.cut_off = true;
                    return Ok(None);
                }
                Err(PcapError::Incomplete(_)) => {
                    self.reader.refill().map_err(|_| {
                        Error::unreadable(&self.path, std::io::Error::other(format!("reading failed near byte {at}")))
                    })?;
                }
                Err(_) => {
                    return Err(Error::input(&self.path, format!("is damaged at byte {at}. Repair it with pcapfix")));
                }
            }
        }
    }
}

/// The frame in a block with its time, if there is one. Blocks that describe the file update `interfaces`.
fn frame<'a>(
    block: &PcapBlockOwned<'a>,
    interfaces: &mut Vec<Interface>,
) -> Result<Option<(LaxSlicedPacket<'a>, Time)>, String> {
    let (index, seconds, ticks, frame) = match block {
        PcapBlockOwned::Legacy(record) => (0, record.ts_sec, record.ts_usec.into(), record.data),
        PcapBlockOwned::NG(Block::EnhancedPacket(record)) => {
            let frame = record.data.get(..record.caplen as usize).unwrap_or(record.data);
            (record.if_id as usize, 0, u64::from(record.ts_high) << 32 | u64::from(record.ts_low), frame)
        }
        PcapBlockOwned::LegacyHeader(header) => {
            let ticks_per_s = if header.is_nanosecond_precision() { 1_000_000_000 } else { 1_000_000 };
            interfaces.push(Interface { link_type: header.network.0 & 0xFFFF, ticks_per_s, offset_s: 0 });
            return Ok(None);
        }
        PcapBlockOwned::NG(Block::InterfaceDescription(interface)) => {
            let base = if interface.if_tsresol < 0x80 { 10u64 } else { 2 };
            let power = interface.if_tsresol & 0x7F;
            let ticks_per_s =
                base.checked_pow(power.into()).ok_or("has an impossible time resolution. Repair it with pcapfix")?;
            interfaces.push(Interface {
                link_type: interface.linktype.0,
                ticks_per_s,
                offset_s: interface.ts_offset(),
            });
            return Ok(None);
        }
        PcapBlockOwned::NG(Block::SectionHeader(_)) => {
            interfaces.clear();
            return Ok(None);
        }
        PcapBlockOwned::NG(_) => return Ok(None),
    };
    let interface = interfaces.get(index).ok_or("has a packet from an undeclared interface. Repair it with pcapfix")?;
    let ns = (i128::from(seconds) + i128::from(interface.offset_s)) * 1_000_000_000
        + i128::from(ticks) * 1_000_000_000 / i128::from(interface.ticks_per_s);
    let after = |type_at: usize, header_bytes: usize| {
        let ether_type = EtherType(u16::from_be_bytes(*frame.get(type_at..)?.first_chunk()?));
        Some(LaxSlicedPacket::from_ether_type(ether_type, frame.get(header_bytes..)?))
    };
    let raw_ip = |header_bytes: usize| LaxSlicedPacket::from_ip(frame.get(header_bytes..)?).ok();
    let packet = match interface.link_type {
        1 => after(12, 14),
        // Linux cooked captures, versions 1 and 2.
        113 => after(14, 16),
        276 => after(0, 20),
        // BSD loopback.
        0 | 108 => raw_ip(4),
        101 | 228 | 229 => raw_ip(0),
        _ if interfaces.len() > 1 => None,
        other => {
            return Err(format!("has link type {other}, which is not supported. Capture on an Ethernet interface"));
        }
    };
    Ok(packet.zip(ns.try_into().ok().map(Time)))
}

/// The datagram that a frame holds or completes.
fn udp<'a>(packet: LaxSlicedPacket<'a>, time: Time, fragments: &'a mut Fragments) -> Option<Datagram<'a>> {
    let net = packet.net?;
    let source = match &net {
        LaxNetSlice::Ipv4(ip) => IpAddr::V4(ip.header().source_addr()),
        LaxNetSlice::Ipv6(ip) => IpAddr::V6(ip.header().source_addr()),
        LaxNetSlice::Arp(_) => return None,
    };
    let ip_payload = net.ip_payload_ref()?;
    let udp = match (Fragment::of(&net), packet.transport) {
        // The first fragment that a recorder has cut short stands for its datagram.
        (Some(fragment), _) if ip_payload.incomplete => {
            UdpSlice::from_slice_lax(ip_payload.payload).ok().filter(|_| fragment.is_first())?
        }
        (Some(fragment), _) => UdpSlice::from_slice_lax(fragments.add(&fragment, time)?).ok()?,
        (None, Some(TransportSlice::Udp(udp))) => udp,
        (None, _) => return None,
    };
    let stated_bytes = usize::from(udp.length()).saturating_sub(8);
    Some(Datagram {
        time,
        sender: Sender { address: (source, udp.source_port()).into(), to_port: udp.destination_port() },
        payload: udp.payload(),
        stated_bytes,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::formats::capture::writer::{write_header, write_packet};

    const TIME: Time = Time(1_700_000_000_250_000_000);

    fn sender() -> Sender {
        Sender { address: ([10, 0, 0, 9], 2368).into(), to_port: 2368 }
    }

    fn frame(link_type: u32, vlan_tags: usize) -> Vec<u8> {
        let ether_types = [[0x81, 0x00, 0, 7].repeat(vlan_tags), vec![0x08, 0x00]].concat();
        let mut frame = match link_type {
            1 => [&[0; 12], &ether_types[..]].concat(),
            113 => [&[0; 14], &ether_types[..]].concat(),
            _ => [&ether_types[..2], &[0; 18], &ether_types[2..]].concat(),
        };
        etherparse::PacketBuilder::ipv4([10, 0, 0, 9], [255; 4], 9)
            .udp(2368, 2368)
            .write(&mut frame, b"hello")
            .unwrap();
        frame
    }

    /// A file of `frames`, as classic pcap or as pcapng.
    fn file(frames: &[Vec<u8>], link_type: u32, next_generation: bool, big: bool, nano: bool) -> Vec<u8> {
        let words = |words: &[u32]| {
            words.iter().flat_map(|word| if big { word.to_be_bytes() } else { word.to_le_bytes() }).collect::<Vec<u8>>()
        };
        let halves = |first: u32, second: u32| if big { first << 16 | second } else { second << 16 | first };
        let block = |kind: u32, mut body: Vec<u8>| {
            body.resize(body.len().next_multiple_of(4), 0);
            [words(&[kind, body.len() as u32 + 12]), body.clone(), words(&[body.len() as u32 + 12])].concat()
        };
        let per_s = if nano { 1_000_000_000 } else { 1_000_000 };
        let ticks = TIME.0 as u64 / (1_000_000_000 / per_s);
        let mut bytes = if next_generation {
            let resolution = [words(&[halves(9, 1)]), vec![if nano { 9 } else { 6 }, 0, 0, 0], words(&[0])].concat();
            [
                block(0x0A0D_0D0A, words(&[0x1A2B_3C4D, halves(1, 0), !0, !0])),
                block(1, [words(&[halves(link_type, 0), 0]), resolution].concat()),
            ]
            .concat()
        } else {
            words(&[if nano { 0xA1B2_3C4D } else { 0xA1B2_C3D4 }, halves(2, 4), 0, 0, 65_535, link_type])
        };
        for frame in frames {
            let length = frame.len() as u32;
            bytes.extend(if next_generation {
                block(6, [words(&[0, (ticks >> 32) as u32, ticks as u32, length, length]), frame.clone()].concat())
            } else {
                [words(&[(ticks / per_s) as u32, (ticks % per_s) as u32, length, length]), frame.clone()].concat()
            });
        }
        bytes
    }

    /// How many of the expected datagram the file holds, and whether it was cut off.
    fn read(bytes: &[u8]) -> Result<(usize, bool)> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        let mut reader = CaptureFile::open(file.path())?;
        let mut count = 0;
        while let Some(right) = reader.read(|d| (d.time, d.sender, d.payload) == (TIME, sender(), b"hello"))? {
            count += usize::from(right);
        }
        Ok((count, reader.cut_off))
    }

    #[test]
    fn every_container_link_type_and_tagging_reads_alike() {
        for (link_type, tags, form) in itertools::iproduct!([1, 113, 276], 0..3, 0..8) {
            let frames =
                [frame(link_type, tags), [vec![0; 12], vec![0x08, 0x06], vec![0; 28]].concat(), frame(link_type, tags)];
            let bytes = file(&frames, link_type, form & 1 > 0, form & 2 > 0, form & 4 > 0);
            assert_eq!(read(&bytes).unwrap(), (2, false), "{link_type} {tags} {form}");
            assert_eq!(read(&bytes[..bytes.len() - 9]).unwrap(), (1, true), "{link_type} {tags} {form}");
        }
    }

    #[test]
    fn what_the_log_writes_reads_back() {
        let mut bytes = Vec::new();
        write_header(&mut bytes).unwrap();
        write_packet(&mut bytes, &Packet { arrival: TIME, sender: sender(), payload: b"hello".into() }).unwrap();
        assert_eq!(read(&bytes).unwrap(), (1, false));
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn a_damaged_file_is_read_in_part_or_refused(next_generation: bool, damage in prop::collection::vec((0usize..200, any::<u8>()), 1..4)) {
            let mut bytes = file(&vec![frame(1, 0); 3], 1, next_generation, false, false);
            damage.into_iter().for_each(|(at, byte)| bytes[at] = byte);
            prop_assert!(read(&bytes).map_or_else(|error| error.exit_status() == 65, |(count, _)| count <= 3));
        }
    }
}
