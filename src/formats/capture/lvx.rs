//! Livox Viewer's recordings, .lvx and .lvx2, as the packets that each device sent.
//!
//! They hold no arrival times, so each device's stamps stand in, laid beside the first device's by the file's frames.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use byteorder::{ByteOrder, LE};

use crate::drivers::clock::{SensorTime, Unwrapper};
use crate::drivers::lidar::livox::control::first_frame;
use crate::drivers::lidar::livox::model::Model;
use crate::drivers::lidar::livox::packet::{DataPacket, FIRST_HEADER_BYTES, first_length, second_packet};
use crate::drivers::{Message, Packet};
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::formats::config::Mount;
use crate::formats::reader::{Flaws, Reader};

const SIGNATURE: &[u8] = b"livox_tech";
const MAGIC: u32 = 0xAC0E_A767;
const HEADER_BYTES: usize = 29;
const FRAME_HEADER_BYTES: usize = 24;
const PACKAGE_HEADER_BYTES: usize = 27;
const MAX_POINT_BYTES: usize = 60_000;
/// Devices whose stamps agree with their frames to within this have one clock.
const SYNCHRONISED_S: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Version {
    First,
    Second,
}

#[derive(Clone, Debug)]
pub struct Device {
    /// Its serial number, in plain letters and digits.
    pub code: String,
    /// `None` if the file's is switched off.
    pub mount: Option<Mount>,
    id: u32,
    model_code: u8,
}

pub struct LvxFile {
    path: PathBuf,
    file: BufReader<File>,
    version: Version,
    pub devices: Vec<Device>,
    frame_s: f64,
    file_bytes: u64,
    at: u64,
    frames: u64,
    frame_end: u64,
    is_cut_off: bool,
}

struct Package {
    device: u32,
    payload: Vec<u8>,
}

pub fn is_lvx(path: &Path) -> bool {
    let mut start = [0; SIGNATURE.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == SIGNATURE
}

impl LvxFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| Error::unreadable(path, cause))?;
        let mut lvx = Self {
            path: path.into(),
            file_bytes: file.metadata().map_or(0, |metadata| metadata.len()),
            file: BufReader::with_capacity(1 << 16, file),
            version: Version::First,
            devices: Vec::new(),
            frame_s: 0.0,
            at: 0,
            frames: 0,
            frame_end: 0,
            is_cut_off: false,
        };
        let header = lvx.take(HEADER_BYTES)?.filter(|header| LE::read_u32(&header[20..]) == MAGIC && header[28] > 0);
        let header = header.ok_or_else(|| lvx.damaged())?;
        lvx.frame_s = f64::from(LE::read_u32(&header[24..])) / 1e3;
        lvx.version = match header[16..18] {
            [1, 1] => Version::First,
            [2, _] => Version::Second,
            _ => {
                return Err(Error::input(
                    path,
                    "is an lvx file of another version than 1.1 or 2. Convert it in Livox Viewer",
                ));
            }
        };
        for _ in 0..header[28] {
            let record = lvx.take(if lvx.version == Version::First { 59 } else { 63 })?.ok_or_else(|| lvx.damaged())?;
            lvx.devices.push(Device::of(&record, lvx.version));
        }
        Ok(lvx)
    }

    fn damaged(&self) -> Error {
        Error::input(
            &self.path,
            format!("is damaged before byte {}. Copy it again, or repair it in Livox Viewer", self.at),
        )
    }

    /// `None` at the end of the file.
    fn take(&mut self, count: usize) -> Result<Option<Vec<u8>>> {
        let mut bytes = Vec::with_capacity(count);
        let read = self.file.by_ref().take(count as u64).read_to_end(&mut bytes);
        self.at += read.map_err(|cause| Error::unreadable(&self.path, cause))? as u64;
        self.is_cut_off |= bytes.len() < count && (!bytes.is_empty() || self.at < self.frame_end);
        Ok((bytes.len() == count).then_some(bytes))
    }

    fn next_package(&mut self) -> Result<Option<Package>> {
        while self.at >= self.frame_end {
            let own_offset = self.at;
            let Some(header) = self.take(FRAME_HEADER_BYTES)? else { return Ok(None) };
            if LE::read_u64(&header) != own_offset {
                return Err(self.damaged());
            }
            self.frame_end = LE::read_u64(&header[8..]);
            self.frames += 1;
        }
        if self.version == Version::First { self.first_package() } else { self.second_package() }
    }

    /// A device's index, and then a whole packet.
    fn first_package(&mut self) -> Result<Option<Package>> {
        let Some(start) = self.take(1 + FIRST_HEADER_BYTES)? else { return Ok(None) };
        let length = first_length(&start[1..]).ok_or_else(|| self.damaged())?;
        let body = self.take(length - FIRST_HEADER_BYTES)?;
        Ok(body.map(|body| Package { device: start[0].into(), payload: [&start[1..], &body].concat() }))
    }

    /// The file leaves out how long a package's points took, which the model tells.
    fn second_package(&mut self) -> Result<Option<Package>> {
        let Some(header) = self.take(PACKAGE_HEADER_BYTES)? else { return Ok(None) };
        let length = Some(LE::read_u32(&header[18..]) as usize).filter(|length| *length <= MAX_POINT_BYTES);
        let Some(body) = self.take(length.ok_or_else(|| self.damaged())?)? else { return Ok(None) };
        let device = LE::read_u32(&header[1..]);
        let model = self.devices.iter().find(|one| one.id == device).and_then(|one| Model::coded(one.model_code));
        let firing_ns = model.unwrap_or(Model::Mid360).firing_ns();
        let payload = second_packet(header[17], header[6], SensorTime(LE::read_i64(&header[7..])), firing_ns, &body);
        Ok(Some(Package { device, payload: payload.ok_or_else(|| self.damaged())? }))
    }
}

impl Device {
    fn of(record: &[u8], version: Version) -> Self {
        let (head, pose) = record.split_at(record.len() - 25);
        let number = |index: usize| f64::from(LE::read_f32(&pose[1 + 4 * index..]));
        Self {
            code: head[..16].iter().filter(|byte| byte.is_ascii_alphanumeric()).map(|byte| char::from(*byte)).collect(),
            mount: (pose[0] != 0).then(|| Mount { rpy_deg: [0, 1, 2].map(number), xyz: [3, 4, 5].map(number) }),
            id: if version == Version::First { head[32].into() } else { LE::read_u32(&head[32..]) },
            model_code: head[head.len() - 1],
        }
    }
}

/// One device's packets.
pub struct LvxReader {
    file: LvxFile,
    id: u32,
    /// Names the model, which the first generation's packets do not.
    announcement: Option<Vec<u8>>,
    /// When the file's first frame began, by the clock of the device that comes first in it.
    began: Option<Time>,
    /// What makes this device's stamps times on that clock.
    offset_ns: Option<i64>,
    second: Unwrapper,
}

impl LvxReader {
    pub fn open(path: &Path, device: usize) -> Result<Self> {
        let file = LvxFile::open(path)?;
        let Device { id, model_code, .. } = *file.devices.get(device).ok_or_else(|| file.damaged())?;
        let announcement = first_frame(2, 0, &[&[0; 18][..], &[model_code, 0, 0]].concat());
        let announcement = (file.version == Version::First).then_some(announcement);
        Ok(Self { file, id, announcement, began: None, offset_ns: None, second: Unwrapper::new(1_000_000_000) })
    }
}

impl Reader for LvxReader {
    fn read(&mut self) -> Result<Option<Message>> {
        if let Some(announcement) = self.announcement.take() {
            return Ok(Some(Message::Packet(Packet::new(Time(0), announcement))));
        }
        while let Some(Package { device, payload }) = self.file.next_package()? {
            let Some(packet) = DataPacket::parse(&payload) else { continue };
            let frame_start_s = (self.file.frames - 1) as f64 * self.file.frame_s;
            let began = *self.began.get_or_insert(Time(packet.stamp.0).plus(-frame_start_s));
            if device == self.id {
                let stamp = packet.steady_stamp(&mut self.second);
                let by_frame = began.plus(frame_start_s);
                let is_synchronised = by_frame.since(Time(stamp.0)).abs() < SYNCHRONISED_S;
                let offset_ns =
                    *self.offset_ns.get_or_insert(if is_synchronised { 0 } else { by_frame.0.saturating_sub(stamp.0) });
                return Ok(Some(Message::Packet(Packet::new(Time(stamp.0.saturating_add(offset_ns)), payload))));
            }
        }
        Ok(None)
    }

    fn blame(&self, cause: &str) -> Error {
        Error::input(&self.file.path, cause)
    }

    fn progress(&self) -> Option<f64> {
        Some(self.file.at as f64 / self.file.file_bytes.max(1) as f64)
    }

    fn flaws(&self) -> Flaws {
        Flaws { is_cut_off: self.file.is_cut_off, ..Flaws::default() }
    }
}
