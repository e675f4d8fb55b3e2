//! Real receivers' logs from `LOAMD_DATA`, against the tables that pyubx2 and pynmeagps make of them.

use std::collections::BTreeMap;
use std::path::Path;

use loamd::internals::drivers::gnss::GnssDecoder;
use loamd::internals::drivers::{Driver, Intake, IntakeSettings, Message, Packet, Tally};
use loamd::internals::estimation::math::Time;
use loamd::internals::estimation::measurement::{GnssFix, Measurement, SensorId};

use crate::common::real_data;

const NAV_PVT: &[u8] = &[0xB5, 0x62, 1, 7];

type Row = BTreeMap<String, f64>;

/// A time of day is read as seconds, and an empty cell is left out.
fn table(path: &Path) -> Vec<Row> {
    let text = std::fs::read_to_string(path).unwrap();
    let mut lines = text.lines();
    let names: Vec<&str> = lines.next().unwrap().split(',').collect();
    let number = |cell: &str| cell.split(':').try_fold(0.0, |sum, part| Some(sum * 60.0 + part.parse::<f64>().ok()?));
    let row = |line: &str| {
        names.iter().zip(line.split(',')).filter_map(|(name, cell)| Some((name.to_string(), number(cell)?))).collect()
    };
    lines.map(row).collect()
}

fn starts(bytes: &[u8], mark: &[u8]) -> Vec<usize> {
    (0..bytes.len()).filter(|at| bytes[*at..].starts_with(mark)).collect()
}

/// Sends each epoch, which begins with `mark`, at its time and in pieces that cut its messages anywhere.
fn decode(mut bytes: &[u8], mark: &[u8], times_s: &[f64]) -> (Vec<GnssFix>, Tally) {
    while bytes.starts_with(b"#") {
        bytes = &bytes[1 + bytes.iter().position(|byte| *byte == b'\n').unwrap()..];
    }
    let ends = starts(bytes, mark).into_iter().skip(1).chain([bytes.len()]);
    let mut driver =
        Driver::new(Box::new(GnssDecoder::default()), Intake::new(SensorId::GNSS, IntakeSettings::default()));
    let mut start = 0;
    for (end, time_s) in ends.zip(times_s) {
        for piece in bytes[std::mem::replace(&mut start, end)..end].chunks(37) {
            driver.take(Message::Packet(Packet::new(Time(0).plus(*time_s), piece.into()))).unwrap();
        }
    }
    driver.finish().unwrap();
    let fixes = std::iter::from_fn(|| match driver.next_reading()?.measurement {
        Measurement::Fix(fix) => Some(fix),
        _ => None,
    });
    let fixes = fixes.collect();
    assert_eq!((driver.tally().malformed, driver.tally().stale), (0, 0));
    (fixes, driver.tally().clone())
}

#[track_caller]
fn assert_placed(fix: &GnssFix, row: &Row, time_s: f64) {
    let [latitude, longitude] = fix.latitude_longitude;
    let is_placed = (latitude - row["lat"]).abs() < 1e-9 && (longitude - row["lon"]).abs() < 1e-9;
    assert!(is_placed && (fix.time.since(Time(0)) - time_s).abs() < 1e-3, "{fix:?} {row:?}");
}

#[test]
fn every_nav_pvt_is_decoded_once_among_nmea_and_rtcm() {
    let Some(folder) = real_data("makes/gnss") else { return };
    for name in ["mixed.ubx", "mixed-rtcm3.ubx", "zed-f9p-rtk.ubx", "neo-m8l.ubx", "zed-f9r.nmea"] {
        let rows = table(&folder.join(name).with_extension("nav-pvt.csv"));
        let times_s: Vec<f64> = rows.iter().map(|row| row["iTOW"] / 1e3).collect();
        let (fixes, tally) = decode(&std::fs::read(folder.join(name)).unwrap(), NAV_PVT, &times_s);
        let time_only = rows.iter().filter(|row| row["fixType"] == 5.0).count();
        assert_eq!((fixes.len(), tally.invalid as usize), (rows.len() - time_only, time_only), "{name}");
        assert_eq!(tally.receiver.satellites, Some(rows[rows.len() - 1]["numSV"] as u8));
        for (fix, row) in fixes.iter().zip(&rows) {
            assert_placed(fix, row, row["iTOW"] / 1e3);
            let height = fix.height.unwrap();
            let millimetres = [height.metres, fix.sigma_m * 2f64.sqrt(), height.sigma_m].map(|m| (m * 1e3).round());
            assert_eq!(millimetres, [row["height"], row["hAcc"], row["vAcc"]], "{name}");
        }
    }
}

#[test]
fn every_gga_is_decoded_once() {
    let Some(folder) = real_data("makes/gnss") else { return };
    for (name, mark) in [("zed-f9r", "$GNRMC"), ("zed-f9p-highprec", "$GNRMC"), ("quectel-lc79d", "$GPGGA")] {
        let rows = table(&folder.join(name).with_extension("gga.csv"));
        let mut bytes = std::fs::read(folder.join(name).with_extension("nmea")).unwrap();
        // As another message, NAV-PVT no longer wins.
        starts(&bytes, NAV_PVT).into_iter().for_each(|at| bytes[at + 3] = 0xFF);
        let times_s: Vec<f64> = rows.iter().map(|row| row["time"]).collect();
        let (fixes, tally) = decode(&bytes, mark.as_bytes(), &times_s);
        assert_eq!(fixes.len(), rows.len(), "{name}");
        assert_eq!(tally.receiver.satellites, Some(rows[rows.len() - 1]["numSV"] as u8));
        for (fix, row) in fixes.iter().zip(&rows) {
            assert_placed(fix, row, row["time"]);
            assert_eq!(fix.height.map(|height| height.metres), row.get("sep").map(|sep| row["alt"] + sep), "{name}");
        }
        if name == "zed-f9r" {
            // Its GST and its NAV-PVT state the same errors.
            for (fix, row) in fixes.iter().zip(table(&folder.join("zed-f9r.nav-pvt.csv"))) {
                assert!((fix.sigma_m * 2f64.sqrt() / (row["hAcc"] / 1e3) - 1.0).abs() < 0.05, "{fix:?} {row:?}");
            }
        }
    }
}
