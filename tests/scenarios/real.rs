//! Parts of the estimator and its drivers on real data.

use loamd::internals::drivers::camera::codec::Encoding;
use loamd::internals::drivers::fields::FieldSplitter;
use loamd::internals::drivers::imu::line::parse_sample;
use loamd::internals::drivers::lidar::velodyne::Model;
use loamd::internals::drivers::lidar::velodyne::calibration::Calibration;
use loamd::internals::estimation::math::{Rotation, Time, Vec3, quantile};
use loamd::internals::estimation::measurement::GRAVITY;
use loamd::internals::estimation::motion::imu_buffer::ImuBuffer;
use loamd::internals::estimation::motion::strapdown::{Navigation, Offsets};
use loamd::internals::formats::text::{self, Lines};
use nalgebra::Quaternion;

use crate::common::real_data;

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
