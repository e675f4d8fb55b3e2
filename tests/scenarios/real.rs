//! Parts of the estimator and its drivers on real data.

use std::f32::consts::{PI, TAU};
use std::fs::{self, File};
use std::io::BufReader;
use std::path::Path;

use loamd::internals::drivers::camera::codec::Encoding;
use loamd::internals::drivers::fields::FieldSplitter;
use loamd::internals::drivers::imu::line::parse_sample;
use loamd::internals::drivers::lidar::velodyne::Model;
use loamd::internals::drivers::lidar::velodyne::calibration::Calibration;
use loamd::internals::estimation::math::Span;
use loamd::internals::estimation::math::{Rotation, Time, Vec3, quantile};
use loamd::internals::estimation::measurement::GRAVITY;
use loamd::internals::estimation::measurement::{Measurement, Point, PointBatch, Points, Turn};
use loamd::internals::estimation::motion::inertial::ImuBuffer;
use loamd::internals::estimation::motion::inertial::strapdown::{Navigation, Offsets};
use loamd::internals::formats::config::Config;
use loamd::internals::formats::poses::trajectory::read_poses;
use loamd::internals::formats::text::{self, Lines};
use loamd::internals::lab::metrics::score;
use nalgebra::Quaternion;

use crate::common::real_data;
use crate::trial::run;

/// EuRoC's states come from a batch fit to motion capture, with errors of their own of a few centimetres a second.
#[test]
fn a_real_imu_integrated_for_a_second_stays_near_its_recorded_states() {
    let Some(folder) = real_data("euroc-v102") else { return };
    let rows = |name: &str| Lines::open(&folder.join(name)).unwrap().skip(1).map(|line| line.unwrap().text);
    let mut imu = ImuBuffer::default();
    rows("imu.csv").for_each(|line| imu.push(parse_sample(&FieldSplitter::default().split(&line)).unwrap()));
    let state = |line: String| {
        let (time, rest) = line.split_once(',').unwrap();
        let v: Vec<f64> = rest.split(',').map(|number| number.parse().unwrap()).collect();
        let at = |i: usize| Vec3::from_row_slice(&v[i..i + 3]);
        let rotation = Rotation::new_normalize(Quaternion::new(v[3], v[4], v[5], v[6]));
        let offsets = Offsets { gyro_bias: at(10), accel_bias: at(13), gravity: Vec3::z() * -GRAVITY };
        (Navigation { time: Time(time.parse().unwrap()), position: at(0), rotation, velocity: at(7) }, offsets)
    };
    let states: Vec<_> = rows("state.csv").step_by(200).map(state).collect();
    assert!(states.len() > 80);
    let mut misses = Vec::new();
    for [(from, offsets), (to, _)] in states.array_windows() {
        let end = from.track(offsets, &imu.walk(from.time, to.time)).pop().unwrap();
        assert!(end.rotation.angle_to(&to.rotation).to_degrees() < 0.6);
        misses.push((end.position - to.position).norm());
    }
    let [median, worst] = [0.5, 1.0].map(|share| quantile(&mut misses, share).unwrap());
    assert!(median < 0.04 && worst < 0.12, "{median} {worst}");
}

#[test]
fn a_real_jpeg_is_read() {
    let Some(path) = real_data("tum-rpy/rgb/1305031231.525755.jpg") else { return };
    let frame = Encoding::Compressed.decode(Time(0), [0, 0], &std::fs::read(path).unwrap()).unwrap();
    assert_eq!((frame.grey.size(), frame.colour.unwrap().len()), ([640, 480], 640 * 480 * 3));
}

#[test]
fn real_calibration_files_agree_with_the_built_in_tables() {
    for (name, model) in [("vlp32c.db.xml", Model::Vlp32c), ("vls128.ros.yaml", Model::Vls128)] {
        let Some(path) = real_data(&format!("velodyne/{name}")) else { return };
        let file = Calibration::parse(&text::read(&path).unwrap()).unwrap();
        let table = Calibration::built_in(model).unwrap();
        assert_eq!(file.lasers.len(), table.lasers.len());
        assert!(
            file.lasers
                .iter()
                .zip(&table.lasers)
                .all(|(a, b)| (a.elevation - b.elevation).abs() + (a.rotation - b.rotation).abs() < 1e-4)
        );
    }
}

/// Moosmann's range images of an HDL-64E: a row for each laser, and columns clockwise from the rear, in units of 2 mm.
fn karlsruhe_sweep(folder: &Path, index: usize, span: Span, down_deg: &[f32]) -> Measurement {
    let file = File::open(folder.join(format!("data/{index:010}.png"))).unwrap();
    let mut reader = png::Decoder::new(BufReader::new(file)).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut bytes).unwrap().width as usize;
    let mut points = Points::default();
    for (column, (row, down_deg)) in itertools::iproduct!(10..860, down_deg.iter().enumerate()) {
        let range_m = f32::from(u16::from_be_bytes(bytes.as_chunks().0[row * width + column])) / 500.0;
        let (left, ahead) = (PI - TAU * column as f32 / 869.0).sin_cos();
        let (down, out) = down_deg.to_radians().sin_cos();
        points.push(Point {
            position: [out * ahead, out * left, -down].map(|part| part * range_m).into(),
            ring: 63 - row as u16,
            time_s: column as f32 / 870.0 * span.seconds() as f32,
            intensity: 0.0,
        });
    }
    PointBatch { span, points, turn: Turn::Ends, model: None }.into()
}

/// The car sets off across a crossing. The reference is a GPS and INS, itself good to about a decimetre.
#[test]
fn lidar_odometry_follows_a_real_drive_whole_and_with_gaps() {
    let Some(folder) = real_data("karlsruhe") else { return };
    let read = |name: &str| fs::read_to_string(folder.join(name)).unwrap();
    let stamps = |name: &str| -> Vec<Time> {
        read(name)
            .lines()
            .map(|line| Time(format!("{line}Z").parse::<jiff::Timestamp>().unwrap().as_nanosecond() as i64))
            .collect()
    };
    let (starts, ends) = (stamps("timestamps_start.txt"), stamps("timestamps_end.txt"));
    let angles: Vec<f32> =
        read("velodyne_config.txt").split_whitespace().filter_map(|word| word.parse().ok()).collect();
    let sweep = |index| {
        karlsruhe_sweep(&folder, index, Span { start: starts[index], end: ends[index] }, &angles[angles.len() - 64..])
    };
    let truth = read_poses(&folder.join("truth.tum")).unwrap();
    for lost in [0, 8] {
        let results = run(&Config::default(), (170..420).filter(|index| index % 90 >= lost).map(sweep));
        let error_m = score(&results.refined, &truth).unwrap().absolute_m;
        let distance_m = results.refined.poses.last().unwrap().translation.vector.norm();
        assert!(
            distance_m > 100.0 && error_m < 0.15 && results.counters.restarts == 0,
            "{error_m} m in {distance_m} m"
        );
    }
}
