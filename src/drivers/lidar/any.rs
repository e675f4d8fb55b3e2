//! The decoder of one lidar of any make. It keeps to one unit, and holds its packets until its calibration has come.

use std::collections::VecDeque;
use std::net::IpAddr;

use itertools::Itertools;

use super::make::{Content, LidarDecoder, LidarSettings, Make, Readiness, Uncalibrated};
use super::makes::{MAKES, classify};
use super::note::Note;
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::message::{Packet, Sender};
use crate::drivers::sender_lock::{Heard, SenderLock};
use crate::drivers::tally::Angles;
use crate::error::{Error, Result};
use crate::estimation::math::Time;

/// A RoboSense sends its calibration each second, and the other makes answer sooner.
const PATIENCE_S: f64 = 1.5;
/// That long of the densest lidar. It bounds the memory when arrival times stand still.
const MAX_HELD_BYTES: usize = 80 << 20;

pub struct AnyLidar {
    settings: LidarSettings,
    /// One for each make that the calibration file does not rule out.
    decoders: Vec<OfMake>,
    lock: SenderLock<Sender>,
    /// Whose points were taken last.
    unit: Option<Unit>,
    noted: Option<Noted>,
    held: VecDeque<Packet>,
    held_bytes: usize,
    /// The first points that could not be decoded at all.
    refusal: Option<Refusal>,
}

struct OfMake {
    make: &'static Make,
    decoder: Box<dyn LidarDecoder>,
}

#[derive(Clone, Copy, PartialEq)]
struct Unit {
    make: &'static Make,
    address: IpAddr,
}

/// A calibration that came among the packets.
#[derive(PartialEq)]
struct Noted {
    address: IpAddr,
    text: String,
}

struct Refusal {
    since: Time,
    error: Error,
}

impl AnyLidar {
    /// An error says why the calibration is not one of any make.
    pub fn new(settings: &LidarSettings) -> Result<Self, String> {
        let (decoders, causes): (Vec<_>, Vec<String>) =
            MAKES.iter().map(|make| OfMake::open(make, settings)).partition_result();
        if decoders.is_empty() {
            return Err(causes.into_iter().filter(|cause| !cause.is_empty()).unique().join("; "));
        }
        Ok(Self {
            settings: settings.clone(),
            decoders,
            lock: SenderLock::default(),
            unit: None,
            noted: None,
            held: VecDeque::new(),
            held_bytes: 0,
            refusal: None,
        })
    }

    pub fn readiness(&self, make: &Make, payload: &[u8]) -> Readiness {
        match self.decoders.iter().find(|one| one.make == make).map(|one| one.decoder.readiness(payload)) {
            // The lidar has been set to another mode since it was asked, and will be asked again.
            Some(Readiness::Misfit(_)) if self.settings.calibration.is_none() => Readiness::Lacking(None),
            Some(readiness) => readiness,
            None => Readiness::Misfit(format!("it is not for a {} lidar, which the packets are from", make.name)),
        }
    }

    fn decoder(&mut self, make: &Make) -> Option<&mut OfMake> {
        self.decoders.iter_mut().find(|one| one.make == make)
    }

    /// A file that the config names comes first.
    fn take_note(&mut self, note: Note, address: IpAddr, intake: &mut Intake) -> Result<()> {
        let noted = Noted { address, text: note.calibration.into() };
        let is_known = self.settings.calibration.is_some() || self.noted.as_ref() == Some(&noted);
        if is_known || noted.text.is_empty() {
            return Ok(());
        }
        self.noted = Some(noted);
        if self.unit.is_some_and(|unit| unit.address == address) { self.use_note(intake) } else { Ok(()) }
    }

    fn use_note(&mut self, intake: &mut Intake) -> Result<()> {
        let Some((unit, noted)) = self.unit.zip(self.noted.as_ref()) else { return Ok(()) };
        let own = self.decoders.iter_mut().find(|one| one.make == unit.make && noted.address == unit.address);
        if own.is_some_and(|own| own.decoder.calibrate(&noted.text).is_err()) {
            intake.tally.malformed += 1;
        }
        self.release(intake)
    }

    /// Whether these points are to be decoded.
    fn admit(&mut self, make: &'static Make, packet: &Packet, intake: &mut Intake) -> Result<bool> {
        let id = intake.sensor;
        let error = match self.readiness(make, &packet.payload) {
            Readiness::Misfit(cause) => {
                Error::Config(format!("{id}.calibration: {cause}. Set it to {}", make.calibration_file))
            }
            Readiness::Unsupported(cause) => Error::Input(cause),
            Readiness::Ready | Readiness::OnDesign | Readiness::Lacking(_) => return self.follow(make, packet, intake),
        };
        // It may be a stranger, so it is an error only if nothing else comes.
        intake.tally.foreign += 1;
        let since = self.refusal.get_or_insert(Refusal { since: packet.arrival, error }).since;
        if packet.arrival.since(since) > PATIENCE_S { self.refuse().and(Ok(false)) } else { Ok(false) }
    }

    fn refuse(&mut self) -> Result<()> {
        self.refusal.take().filter(|_| self.unit.is_none()).map_or(Ok(()), |refusal| Err(refusal.error))
    }

    /// Whether the sender holds the port. Nothing of the unit before it is kept.
    fn follow(&mut self, make: &'static Make, packet: &Packet, intake: &mut Intake) -> Result<bool> {
        let heard = self.lock.hear(packet.sender, packet.arrival);
        let unit = Unit { make, address: packet.sender.address.ip() };
        if heard == Heard::Stranger {
            intake.tally.foreign += 1;
        } else if heard == Heard::Successor || self.unit != Some(unit) {
            if let Some(before) = self.unit.replace(unit) {
                self.held.clear();
                self.held_bytes = 0;
                let fresh = OfMake::open(before.make, &self.settings).ok();
                if let Some((own, fresh)) = self.decoder(before.make).zip(fresh) {
                    std::mem::replace(own, fresh).decoder.finish(intake)?;
                }
            }
            intake.tally.lidar.make = Some(make.name);
            intake.tally.lidar.angles = Angles::Own;
            self.use_note(intake)?;
        }
        Ok(heard != Heard::Stranger)
    }

    /// Decodes the held packets for as long as the decoder is ready, or has been waited for in vain.
    fn release(&mut self, intake: &mut Intake) -> Result<()> {
        while let Some((unit, first)) = self.unit.zip(self.held.front()) {
            let waited_s = self.held.back().map_or(0.0, |last| last.arrival.since(first.arrival));
            let is_overdue = waited_s.abs() > PATIENCE_S || self.held_bytes > MAX_HELD_BYTES;
            let readiness = self.readiness(unit.make, &first.payload);
            let has_given_up = matches!(intake.tally.lidar.angles, Angles::Design { .. });
            if readiness != Readiness::Ready && !is_overdue && !has_given_up {
                break;
            }
            self.pass_first(unit.make, readiness, intake)?;
        }
        Ok(())
    }

    fn pass_first(&mut self, make: &'static Make, readiness: Readiness, intake: &mut Intake) -> Result<()> {
        let Some(packet) = self.held.pop_front() else { return Ok(()) };
        self.held_bytes -= packet.payload.len();
        let facts = &mut intake.tally.lidar;
        let has_points = (make.classify)(&packet.payload) == Some(Content::Points);
        match readiness {
            Readiness::Ready if has_points => facts.angles = Angles::Own,
            Readiness::Ready => {}
            Readiness::OnDesign => facts.angles = Angles::Design { file: make.calibration_file },
            Readiness::Lacking(model) if has_points => {
                facts.model = model.or(facts.model);
                facts.angles = Angles::Missing { file: make.calibration_file };
                facts.undecoded_packets += 1;
                let problem = facts.problem(intake.sensor).filter(|_| facts.packets == 0);
                let is_refused = self.settings.uncalibrated == Uncalibrated::Refuse;
                return problem.filter(|_| is_refused).map_or(Ok(()), |problem| Err(Error::Config(problem)));
            }
            Readiness::Lacking(_) | Readiness::Misfit(_) | Readiness::Unsupported(_) => return Ok(()),
        }
        self.decoder(make).map_or(Ok(()), |own| own.decoder.decode(&packet, intake))
    }
}

impl OfMake {
    fn open(make: &'static Make, settings: &LidarSettings) -> Result<Self, String> {
        let mut decoder = (make.open)(settings.uncalibrated);
        settings.calibration.iter().try_for_each(|text| decoder.calibrate(text)).and(Ok(Self { make, decoder }))
    }
}

impl Decoder for AnyLidar {
    fn decode(&mut self, packet: &Packet, intake: &mut Intake) -> Result<()> {
        let address = packet.sender.address.ip();
        if let Some(note) = Note::read(&packet.payload) {
            return self.take_note(note, address, intake);
        }
        let (make, content) = match classify(&packet.payload) {
            None | Some((_, Content::Damaged)) => {
                intake.tally.malformed += 1;
                return Ok(());
            }
            Some(found) => found,
        };
        let is_own = match content {
            Content::Points => self.admit(make, packet, intake)?,
            _ => self.unit.is_none_or(|unit| unit == Unit { make, address }),
        };
        if !is_own {
            return Ok(());
        }
        let is_ready = self.readiness(make, &packet.payload) == Readiness::Ready;
        let is_in_turn = content == Content::Description || self.held.is_empty();
        if is_ready && is_in_turn {
            let facts = &mut intake.tally.lidar;
            if content == Content::Points && matches!(facts.angles, Angles::Design { .. }) {
                facts.angles = Angles::Own;
            }
            self.decoder(make).map_or(Ok(()), |own| own.decoder.decode(packet, intake))?;
        } else if self.unit.is_some() {
            self.held_bytes += packet.payload.len();
            self.held.push_back(packet.clone());
        }
        self.release(intake)
    }

    fn finish(&mut self, intake: &mut Intake) -> Result<()> {
        while let Some((unit, first)) = self.unit.zip(self.held.front()) {
            self.pass_first(unit.make, self.readiness(unit.make, &first.payload), intake)?;
        }
        self.decoders.iter_mut().try_for_each(|one| one.decoder.finish(intake))?;
        self.refuse()
    }
}
