//! Images from a V4L2 device, in the best of its formats that works.

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use itertools::Itertools;

use super::abi::Fourcc;
use super::device::Device;
use super::modes::{Mode, name_of, survey};
use super::stream::{Failure, Stream};
use crate::runtime::sources::source::{Description, Received, Source, Wait};
use crate::runtime::supervision::advice::Symptom;

/// A webcam may take a few seconds over its first image.
const PATIENCE: Duration = Duration::from_secs(5);

type Open<D> = Box<dyn Fn(&Path) -> io::Result<D> + Send>;

pub struct V4l2Source<D> {
    path: PathBuf,
    size: [u32; 2],
    open: Open<D>,
    patience: Duration,
    untried: VecDeque<Mode>,
    failed: Vec<Failed>,
    running: Option<Running<D>>,
}

struct Failed {
    fourcc: Fourcc,
    failure: Failure,
}

struct Running<D> {
    stream: Stream<D>,
    fourcc: Fourcc,
    started: Instant,
    last_image: Option<Instant>,
}

impl<D: Device> V4l2Source<D> {
    pub fn new(path: &Path, size: [u32; 2], open: impl Fn(&Path) -> io::Result<D> + Send + 'static) -> Self {
        Self {
            path: path.into(),
            size,
            open: Box::new(open),
            patience: PATIENCE,
            untried: VecDeque::new(),
            failed: Vec::new(),
            running: None,
        }
    }

    /// Each format gets the device freshly opened, so that nothing is left of the last.
    fn try_next(&mut self) -> io::Result<()> {
        let mut device = (self.open)(&self.path)?;
        let Some(mode) = self.untried.pop_front() else {
            self.untried = survey(&mut device, self.size)?.into();
            return Ok(());
        };
        let fourcc = mode.fourcc;
        match Stream::start(device, mode, self.size) {
            Ok(stream) => self.running = Some(Running { stream, fourcc, started: Instant::now(), last_image: None }),
            // No other format would fare better.
            Err(Failure::System(cause)) if matches!(cause.raw_os_error(), Some(libc::EBUSY | libc::ENODEV)) => {
                return Err(cause);
            }
            Err(failure) => self.give_up(Failed { fourcc, failure })?,
        }
        Ok(())
    }

    /// An error if that was the last format.
    fn give_up(&mut self, failed: Failed) -> io::Result<()> {
        self.running = None;
        self.failed.push(failed);
        if !self.untried.is_empty() {
            return Ok(());
        }
        let failures = || self.failed.iter().map(|failed| &failed.failure);
        let mend = if failures().any(|failure| matches!(failure, Failure::Bandwidth)) {
            ". Give the camera a USB controller of its own, or calibrate it at a smaller camera.size"
        } else if failures().all(|failure| matches!(failure, Failure::OtherSize(_))) {
            ". Calibrate the camera at a size that it has, and set camera.size to that"
        } else {
            ""
        };
        let [width, height] = self.size;
        let seen =
            self.failed.iter().map(|Failed { fourcc, failure }| format!("{} {failure}", name_of(*fourcc))).join("; ");
        Err(io::Error::other(format!("it gives no images of {width} × {height} pixels: {seen}{mend}")))
    }
}

impl<D: Device> Source for V4l2Source<D> {
    fn receive(&mut self) -> io::Result<Received> {
        let Some(running) = &mut self.running else { return self.try_next().and(Ok(Received::Nothing)) };
        let is_overdue = running.last_image.unwrap_or(running.started).elapsed() >= self.patience;
        let failure = match (running.stream.receive(), running.last_image) {
            (Ok(image @ Received::Message(_)), _) => {
                running.last_image = Some(Instant::now());
                return Ok(image);
            }
            (Ok(other), _) if !is_overdue => return Ok(other),
            (Ok(Received::Nothing), Some(_)) => return Err(Symptom::FellSilent.into()),
            (Ok(_), Some(_)) => return Err(io::Error::other("its images have stopped, or come damaged")),
            (Ok(_), None) => Failure::NoImage,
            (Err(errno), None) if errno != nix::Error::ENODEV => errno.into(),
            (Err(errno), _) => return Err(errno.into()),
        };
        let fourcc = running.fourcc;
        self.give_up(Failed { fourcc, failure }).and(Ok(Received::Nothing))
    }

    fn hang_up(&mut self) {
        self.running = None;
        self.untried.clear();
        self.failed.clear();
    }

    fn describe(&self) -> Description {
        Description { subject: format!("camera.device: {}", self.path.display()), address: None, wait: Wait::Message }
    }
}

#[cfg(test)]
mod tests {
    use nix::errno::Errno;

    use super::super::abi::{self, Interval};
    use super::super::device::Node;
    use super::super::mock::{Camera, Intervals, Mock, Offer, SIZE, Shot, scene};
    use super::*;
    use crate::drivers::Message;
    use crate::drivers::camera::wire::ImageHeader;
    use crate::estimation::math::Time;
    use crate::runtime::supervision::advice::explain;

    /// A camera, and the source that reads it.
    struct Rig {
        mock: Mock,
        source: V4l2Source<Mock>,
    }

    #[derive(Debug, PartialEq)]
    enum Seen {
        /// The scene, with its stamp.
        Image(i64),
        Malformed,
        Error(String),
    }

    /// The mock's first stamp.
    const FIRST: Seen = Seen::Image(7_000_033_000);

    impl Rig {
        fn new(camera: Camera) -> Self {
            let mock = Mock::new(camera);
            let plugged = mock.clone();
            Self { mock, source: V4l2Source::new(Path::new("/dev/video0"), SIZE, move |_| plugged.open()) }
        }

        fn offering(offers: impl Into<Vec<Offer>>) -> Self {
            Self::new(Camera { offers: offers.into(), ..Camera::webcam() })
        }

        /// Reads as the sensor's thread does, until something comes.
        fn next(&mut self) -> Seen {
            let mut results = std::iter::repeat_with(|| self.source.receive()).take(50);
            match results.find(|result| !matches!(result, Ok(Received::Nothing))).unwrap() {
                Ok(Received::Message(Message::Packet(packet))) => {
                    let (header, bytes) = packet.payload.split_first_chunk().unwrap();
                    let header = ImageHeader::parse(header).unwrap();
                    let grey = header.encoding.decode(Time(0), header.size, bytes).unwrap().grey;
                    assert_eq!(grey.size(), SIZE);
                    assert!(grey.pixels.iter().zip(scene()).all(|(seen, real)| seen.abs_diff(real) <= 3));
                    Seen::Image(header.stamp.0)
                }
                Ok(_) => Seen::Malformed,
                Err(cause) => {
                    self.source.hang_up();
                    Seen::Error(explain(&cause))
                }
            }
        }

        fn complaint(&mut self) -> String {
            let Seen::Error(complaint) = self.next() else { panic!("no error") };
            complaint
        }

        /// Each format that was set, in order.
        fn tried(&self) -> Vec<String> {
            self.mock.camera().tried.iter().copied().map(name_of).collect()
        }
    }

    #[test]
    fn a_webcam_is_asked_only_for_what_it_offers_and_at_its_best_rate() {
        for (yuyv_hz, expected) in [(&[30, 15][..], "YUYV"), (&[10, 5], "MJPG")] {
            let mut rig = Rig::offering([Offer::new(b"MJPG", &[60, 30, 15]), Offer::new(b"YUYV", yuyv_hz)]);
            assert_eq!((rig.next(), rig.tried()), (FIRST, vec![expected.into()]));
            assert_eq!(rig.mock.camera().interval, Some(Interval { seconds: 1, frames: 30 }));
        }
    }

    #[test]
    fn a_driver_need_not_list_or_set_intervals() {
        for (intervals, rate_hz) in [
            (Intervals::Unsupported, None),
            (Intervals::Range { fastest_hz: 120, slowest_hz: 1 }, Some(30)),
            (Intervals::Range { fastest_hz: 20, slowest_hz: 1 }, Some(20)),
            (Intervals::Range { fastest_hz: 120, slowest_hz: 50 }, Some(50)),
        ] {
            let mut rig = Rig::new(Camera { intervals, ..Camera::webcam() });
            assert_eq!(rig.next(), FIRST);
            assert_eq!(rig.mock.camera().interval.map(|interval| interval.frames), rate_hz);
        }
    }

    #[test]
    fn rows_are_as_long_as_the_driver_says() {
        for fourcc in [b"GREY", b"YUYV", b"UYVY", b"NV12", b"RGB3", b"RGGB"] {
            assert_eq!(Rig::offering([Offer { padding: 32, ..Offer::new(fourcc, &[30]) }]).next(), FIRST);
        }
    }

    #[test]
    fn what_the_driver_makes_of_a_format_is_what_counts() {
        let mut rig = Rig::offering([Offer { becomes: Some(*b"UYVY"), ..Offer::new(b"YUYV", &[30]) }]);
        assert_eq!(rig.next(), FIRST);

        let small = Offer { size: [32, 24], ..Offer::new(b"YUYV", &[30]) };
        let mut rig = Rig::new(Camera {
            offers: vec![small.clone(), Offer::new(b"MJPG", &[30])],
            intervals: Intervals::Unsupported,
            ..Camera::webcam()
        });
        assert_eq!((rig.next(), rig.tried()), (FIRST, vec!["YUYV".into(), "MJPG".into()]));
        assert_eq!(
            Rig::offering([small]).complaint(),
            "it gives no images of 64 × 64 pixels: YUYV comes in 32 × 24 pixels instead. \
             Calibrate the camera at a size that it has, and set camera.size to that"
        );
    }

    #[test]
    fn a_format_that_does_not_start_gives_way_to_the_next() {
        let failing = |errno| Offer { stream_on: Err(errno), ..Offer::new(b"YUYV", &[30]) };
        let mut rig = Rig::offering([failing(Errno::ENOSPC), Offer::new(b"MJPG", &[30])]);
        assert_eq!((rig.next(), rig.tried()), (FIRST, vec!["YUYV".into(), "MJPG".into()]));
        assert!(Rig::offering([failing(Errno::ENOSPC)]).complaint().contains("a USB controller of its own"));
        assert!(Rig::offering([failing(Errno::EPIPE)]).complaint().ends_with("YUYV fails: Broken pipe (os error 32)"));
    }

    #[test]
    fn a_format_that_gives_no_image_gives_way_to_the_next() {
        for shot in [Shot::Late, Shot::Flagged] {
            let mut rig = Rig::new(Camera { shots: [shot].into(), ..Camera::webcam() });
            rig.source.patience = Duration::ZERO;
            assert!(matches!(rig.next(), Seen::Image(_)));
            assert_eq!(rig.tried(), ["YUYV", "MJPG"]);
            rig.mock.camera().shots.push_back(Shot::Late);
            assert_eq!(rig.complaint(), Symptom::FellSilent.to_string());
        }
    }

    #[test]
    fn damaged_images_are_counted_and_their_buffers_used_again() {
        let damaged = [Shot::Flagged, Shot::Short, Shot::Empty, Shot::Overlong].repeat(2);
        let mut rig = Rig::new(Camera { shots: damaged.iter().copied().collect(), ..Camera::webcam() });
        assert!(damaged.iter().all(|_| rig.next() == Seen::Malformed));
        assert_eq!(rig.next(), Seen::Image(7_000_297_000));
    }

    #[test]
    fn an_unplugged_camera_is_named_and_taken_back() {
        let mut rig = Rig::new(Camera::webcam());
        assert_eq!(rig.next(), FIRST);
        rig.mock.camera().is_plugged_in = false;
        assert_eq!([rig.complaint(), rig.complaint()], [Symptom::Gone.to_string(), Symptom::Missing.to_string()]);
        rig.mock.camera().is_plugged_in = true;
        assert_eq!(rig.next(), Seen::Image(7_000_066_000));
    }

    #[test]
    fn a_node_that_cannot_serve_says_why() {
        let having = |flag| Camera { device_caps: flag | abi::CAP_STREAMING, ..Camera::webcam() };
        for (camera, cause) in [
            (having(abi::CAP_META_CAPTURE), "metadata"),
            (having(abi::CAP_VIDEO_CAPTURE_MPLANE), "multi-planar"),
            (
                Camera { offers: vec![Offer::new(b"H264", &[30]), Offer::new(b"Z16 ", &[30])], ..Camera::webcam() },
                "[H264, Z16]",
            ),
            (Camera { is_taken: true, ..Camera::webcam() }, "another program has it"),
        ] {
            let complaint = Rig::new(camera).complaint();
            assert!(complaint.contains(cause), "{complaint}");
        }
    }

    #[test]
    fn the_kernel_says_when_a_file_is_no_camera() {
        let cause = V4l2Source::new(Path::new("/dev/null"), SIZE, Node::open).receive().err().unwrap();
        assert_eq!(explain(&cause), Symptom::WrongKind.to_string());
    }
}
