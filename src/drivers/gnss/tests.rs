//! Streams of messages, through the decoder.

use proptest::prelude::*;
use rand::RngExt;

use super::GnssDecoder;
use super::frames::Framer;
use super::report::FixKind;
use super::samples::{At, WEEK_MS, sentence, ubx};
use crate::drivers::{Decoder, Intake, IntakeSettings, Packet};
use crate::estimation::math::Time;
use crate::estimation::math::checks::{rng, seeded};
use crate::estimation::measurement::{GnssFix, Height, Measurement, SensorId};

const HOST: Time = Time(1_700_000_000_000_000_000);

struct Receiver {
    decoder: GnssDecoder,
    intake: Intake,
}

impl Receiver {
    fn new() -> Self {
        Self { decoder: GnssDecoder::default(), intake: Intake::new(SensorId::GNSS, IntakeSettings::default()) }
    }

    fn send(&mut self, at_s: f64, bytes: &[u8]) -> Vec<GnssFix> {
        self.send_from(1, at_s, bytes)
    }

    fn send_from(&mut self, port: u16, at_s: f64, bytes: &[u8]) -> Vec<GnssFix> {
        let mut packet = Packet::new(HOST.plus(at_s), bytes.into());
        packet.sender.address.set_port(port);
        self.decoder.decode(&packet, &mut self.intake).unwrap();
        self.fixes()
    }

    fn fixes(&mut self) -> Vec<GnssFix> {
        std::iter::from_fn(|| match self.intake.next_reading()?.measurement {
            Measurement::Fix(fix) => Some(fix),
            _ => None,
        })
        .collect()
    }

    /// One epoch, and the end of the stream.
    fn after(messages: &[Vec<u8>]) -> (Vec<GnssFix>, Self) {
        let mut receiver = Self::new();
        let mut fixes = receiver.send(0.0, &messages.concat());
        receiver.decoder.finish(&mut receiver.intake).unwrap();
        fixes.extend(receiver.fixes());
        (fixes, receiver)
    }

    /// The fixes that each of these epochs of a 10 Hz receiver brings by its end.
    fn epochs(&mut self, count: u32, messages: impl Fn(At) -> Vec<Vec<u8>>) -> Vec<Vec<GnssFix>> {
        (0..count).map(|index| self.send(f64::from(index) / 10.0, &messages(At(100 * index)).concat())).collect()
    }
}

fn latitudes(fixes: &[GnssFix]) -> Vec<f64> {
    fixes.iter().map(|fix| fix.latitude_longitude[0]).collect()
}

#[test]
fn an_epoch_gives_one_fix_from_its_best_message() {
    let at = At(5000);
    let height = |metres, sigma_m| Some(Height { metres, sigma_m });
    for (messages, latitude, sigma_m, height) in [
        (vec![at.rmc()], 10.0, 2.5, None),
        (vec![at.rmc(), at.gga(2), at.gga(1)], 20.0, 1.2, height(147.5, 2.4)),
        (vec![at.gst(), at.gga(1), at.rmc()], 20.0, 0.5, height(147.5, 0.9)),
        (vec![at.gga(1), at.gst(), at.pvt(3, 1)], 30.0, 1.0, height(147.5, 3.0)),
        (vec![at.pvt(2, 1)], 30.0, 1.0, None),
        (vec![at.hpposllh(), at.pvt(3, 0x83)], 30.0 - 25e-9, 0.01, height(147.5004, 0.02)),
        (vec![sentence("GPGGA,000005,2000.0,N,00130.0,W,4,9,0.5,100.0,M,,M,,")], 20.0, 0.02, None),
    ] {
        let (fixes, _) = Receiver::after(&messages);
        let [fix] = fixes[..] else { panic!("{fixes:?}") };
        assert_eq!((fix.latitude_longitude, fix.height), ([latitude, -1.5], height));
        assert!((fix.sigma_m - sigma_m).abs() < 2e-4, "{fix:?}");
    }
}

#[test]
fn an_epoch_without_a_fix_is_counted_once() {
    let at = At(5000);
    let blank = || vec![sentence("GPRMC,,V,,,,,,,,,,N"), sentence("GPGGA,,,,,,0,00,99.99,,,,,,")];
    for (messages, kind, count) in [
        (vec![at.rmc(), at.pvt(5, 1)], FixKind::TimeOnly, 1),
        (vec![at.pvt(1, 1)], FixKind::DeadReckoning, 1),
        (vec![at.pvt(3, 0)], FixKind::None, 1),
        (vec![at.rmc(), at.gga(6)], FixKind::DeadReckoning, 1),
        ([blank(), blank(), blank()].concat(), FixKind::None, 3),
        ([vec![at.pvt(0, 0)], blank(), vec![At(6000).pvt(0, 0)], blank()].concat(), FixKind::None, 2),
    ] {
        let (fixes, Receiver { intake: Intake { tally, .. }, .. }) = Receiver::after(&messages);
        assert_eq!((fixes.len(), tally.receiver.kind, tally.invalid, tally.malformed), (0, Some(kind), count, 0));
    }
}

#[test]
fn only_the_first_epoch_and_one_that_loses_its_best_message_wait_for_the_next() {
    let messages = |at: At| vec![at.rmc(), at.gga(1), if at.0 == 400 { Vec::new() } else { at.pvt(3, 1) }];
    let found: Vec<_> = Receiver::new().epochs(7, messages).iter().map(|fixes| latitudes(fixes)).collect();
    assert_eq!(found, [&[][..], &[30.0, 30.0], &[30.0], &[30.0], &[], &[20.0, 30.0], &[30.0]]);
}

#[test]
fn a_slower_gst_is_not_waited_for_and_holds_while_the_kind_of_fix_does() {
    let gst = |at: At| if at.0.is_multiple_of(500) { at.gst() } else { Vec::new() };
    let epochs = Receiver::new().epochs(15, |at| vec![at.gga(if at.0 < 1400 { 5 } else { 1 }), gst(at)]);
    let sigmas_dm = |fixes: &Vec<GnssFix>| fixes.iter().map(|fix| (fix.sigma_m * 10.0).round()).collect::<Vec<_>>();
    assert!(epochs[3..14].iter().all(|fixes| sigmas_dm(fixes) == [5.0]), "{epochs:?}");
    assert_eq!(sigmas_dm(&epochs[14]), [30.0]);
}

#[test]
fn an_overtaken_message_does_not_begin_an_epoch() {
    let epochs = Receiver::new().epochs(9, |at| vec![At(at.0 + 100).pvt(3, 1), at.gga(1)]);
    assert_eq!(latitudes(&epochs.concat()), [30.0; 9]);
}

/// The least delay stays in the time, since no fit can see it.
#[test]
fn jitter_is_taken_out_at_any_rate_across_midnight_and_the_end_of_the_week() {
    for (period_ms, is_ubx) in [(1000, true), (1000, false), (200, false), (100, true)] {
        let mut receiver = Receiver::new();
        let mut rng = rng(period_ms.into());
        let count = 150_000 / period_ms;
        let mut fixes = Vec::new();
        for ms in (0..count).map(|index| index * period_ms) {
            let at = At(WEEK_MS - 80_000 + ms);
            let arrival_s = f64::from(ms) * 1.000_05e-3 + rng.random_range(0.0..0.06);
            fixes.extend(receiver.send(arrival_s, &if is_ubx { at.pvt(3, 1) } else { at.gga(1) }));
        }
        let tally = &receiver.intake.tally;
        assert_eq!((fixes.len(), tally.clock_steps, tally.stale), (count as usize, 0, 0));
        let errors_s =
            fixes.iter().zip(0..).map(|(fix, index)| fix.time.since(HOST) - f64::from(index * period_ms) * 1.000_05e-3);
        let worst_s = errors_s.skip((20_000 / period_ms) as usize).fold(0.0, |worst, error| error.abs().max(worst));
        assert!(worst_s < if period_ms == 1000 { 0.012 } else { 0.004 }, "{period_ms} ms: {worst_s}");
    }
}

#[test]
fn other_traffic_is_skipped_and_only_a_spoilt_message_is_malformed() {
    let at = At(0);
    let others = [
        vec![0xD3, 0, 4, b'$', 0xB5, 0x62, 1, 9, 9, 9],
        vec![0xB5, 0x62, 2, 0x15, 0xFF, 0xFF],
        ubx(0x35, &[b'$'; 600]),
        sentence("PGRMC,A,218.8,100,,,,,,A,3,1,2,4,30"),
        sentence("GPGSV,1,1,01,05,45,120,33"),
    ];
    let flipped = |mut bytes: Vec<u8>| {
        bytes[20] ^= 1;
        bytes
    };
    let spoilt = [
        flipped(at.gga(1)),
        flipped(at.pvt(3, 1)),
        at.pvt(3, 1)[..40].into(),
        at.gga(1)[..30].into(),
        sentence("GPGGA,000000,2075.0,N,00130.0,W,1,9,1,,,,,,"),
        sentence("GPGGA,000000,2000.0,,00130.0,W,1,9,1,,,,,,"),
        sentence("GPGGA,,2000.0,N,00130.0,W,1,9,1,,,,,,"),
    ];
    let (fixes, receiver) = Receiver::after(&[others.concat(), spoilt.concat(), at.rmc()]);
    assert_eq!((latitudes(&fixes), receiver.intake.tally.malformed), (vec![10.0], spoilt.len() as u64));
}

#[test]
fn lines_are_read_but_not_from_among_sentences() {
    let mut receiver = Receiver::new();
    let fixes = receiver.send(0.0, b"#header\n7,48.5,-11.25,500.5,0.5,1.5\n");
    let height = Some(Height { metres: 500.5, sigma_m: 1.5 });
    assert_eq!(fixes, [GnssFix { time: HOST, latitude_longitude: [48.5, -11.25], sigma_m: 0.5, height }]);
    assert_eq!(receiver.send(1.0, b"1000000007,48.5,-11.25,,0.5,")[0].height, None);
    assert_eq!(receiver.send(1.53, b"1500000007,48.5,-11.25")[0].time, HOST.plus(1.5));
    assert!(receiver.send(2.0, b"2000000007,nan,nan\n2,48.5\n3,95,0").is_empty());
    assert_eq!((receiver.intake.tally.invalid, receiver.intake.tally.malformed), (1, 2));
    receiver.send(3.0, &sentence("GPGSV,1,1,01,05,45,120,33"));
    assert!(receiver.send(3.0, b"3000000007,45,120,33,14,22").is_empty());
}

#[test]
fn a_second_receiver_on_the_port_is_left_out_even_at_1_hz() {
    let mut receiver = Receiver::new();
    let mut fixes = Vec::new();
    for second in 0..6 {
        fixes.extend(receiver.send_from(1, second.into(), &At(second * 1000).gga(1)));
        if second > 0 {
            fixes.extend(receiver.send_from(2, f64::from(second) + 0.5, &At(second * 1000 + 500).rmc()));
        }
    }
    assert_eq!((latitudes(&fixes), receiver.intake.tally.foreign), (vec![20.0; 6], 5));
}

#[test]
fn endless_false_starts_are_not_kept() {
    for start in [&b"$GPGGA,"[..], &[0xB5, 0x62, 1, 7, 92, 0], b"0"] {
        let mut framer = Framer::default();
        framer.extend(b"$GPGGA,");
        for _ in 0..2000 {
            framer.extend(start);
            while framer.next_frame().is_some() {}
            assert!(framer.waiting_bytes() < 256);
        }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_epoch_is_found_among_noise_however_the_stream_is_cut(
        noise in prop::collection::vec(prop_oneof![any::<u8>(), prop::sample::select(&b"$*GP,\xB5\x62\x01\x07"[..])], 0..60),
        piece in 1usize..120,
    ) {
        let mut receiver = Receiver::new();
        let mut fixes = Vec::new();
        for second in 0..3 {
            let at = At(second * 1000);
            let bytes = [&noise[..], &at.gga(1), &noise, &at.pvt(3, 1), &noise].concat();
            fixes.extend(bytes.chunks(piece).flat_map(|bytes| receiver.send(second.into(), bytes)));
        }
        prop_assert_eq!(latitudes(&fixes), [30.0; 3]);
    }

    #[test]
    fn any_intact_message_gives_a_possible_fix_or_none(
        body in "GP(GGA|RMC|GST),(12|1e30|-1|)(,A)?(,([0-9]{1,4}|[NSEW1]|-1|inf|1e300|)){0,14}",
        payload in prop::collection::vec(any::<u8>(), 92),
    ) {
        let (fixes, _) = Receiver::after(&[sentence(&body), ubx(0x07, &payload), ubx(0x14, &payload[..36])]);
        prop_assert!(fixes.iter().all(GnssFix::is_plausible));
    }
}
