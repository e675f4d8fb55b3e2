//! Stands in for the sensors: sends what they sent, at the pace at which they sent it.

use std::io::Write;
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use super::clients::sender_to;
use crate::error::{Error, Result};
use crate::math::Time;
use crate::sensor::Raw;
use crate::sensor::camera::wire;

/// Messages are read or rendered this far ahead: about half a second.
const READ_AHEAD: usize = 1000;
const CONNECT_EVERY: Duration = Duration::from_secs(1);
const CAMERA_TIMEOUT: Duration = Duration::from_millis(200);
/// A longer pause in a recording is a step of its clock, and is not waited out.
const MAX_PAUSE_S: f64 = 10.0;

pub struct Player {
    lidar: (UdpSocket, SocketAddr),
    imu: (UdpSocket, SocketAddr),
    /// Its connection, or when one was last tried.
    camera: (Result<TcpStream, Option<Instant>>, SocketAddr),
    /// The last message's time, and when it was due.
    last: Option<(Time, Instant)>,
    began: Time,
}

impl Player {
    pub fn new(lidar: SocketAddr, imu: SocketAddr, camera: SocketAddr) -> Result<Self> {
        let open =
            |target| sender_to(target).map(|socket| (socket, target)).map_err(|cause| unreachable(target, &cause));
        Ok(Self {
            lidar: open(lidar)?,
            imu: open(imu)?,
            camera: (Err(None), camera),
            last: None,
            began: Time::default(),
        })
    }

    /// Returns how many messages there were.
    pub fn play_all(&mut self, messages: impl Iterator<Item = Result<Raw>> + Send) -> Result<u64> {
        std::thread::scope(|scope| {
            let (sender, ahead) = crossbeam_channel::bounded(READ_AHEAD);
            let reader =
                scope.spawn(move || messages.map(|message| sender.send(message)).take_while(Result::is_ok).count());
            while !ahead.is_full() && !reader.is_finished() {
                std::thread::sleep(Duration::from_millis(1));
            }
            self.began = super::now();
            ahead.into_iter().try_fold(0, |count, message| self.play(&message?).map(|()| count + 1))
        })
    }

    /// When the first message was sent.
    pub fn began(&self) -> Time {
        self.began
    }

    /// A daemon need not have a camera, so a frame that nobody takes is no error.
    fn send_frame(&mut self, frame: &crate::sensor::Frame) {
        let (link, target) = &mut self.camera;
        if link.as_ref().is_err_and(|tried| tried.is_none_or(|at| at.elapsed() > CONNECT_EVERY)) {
            let connect = TcpStream::connect_timeout(target, CAMERA_TIMEOUT).and_then(|stream| {
                stream.set_nodelay(true).and(stream.set_write_timeout(Some(CAMERA_TIMEOUT))).and(Ok(stream))
            });
            if let (Err(cause), Err(None)) = (&connect, &link) {
                tracing::warn!("images are not sent to {target}: {cause}. Set camera.listen on the daemon to use them");
            }
            *link = connect.map_err(|_| Some(Instant::now()));
        }
        if link.as_mut().is_ok_and(|stream| stream.write_all(&wire::message(frame)).is_err()) {
            *link = Err(Some(Instant::now()));
        }
    }

    /// Waits until the message is due, and sends it.
    fn play(&mut self, raw: &Raw) -> Result<()> {
        let due = self.last.map_or_else(Instant::now, |(time, due)| match raw.time().since(time) {
            pause_s @ 0.0..MAX_PAUSE_S => due + Duration::from_secs_f64(pause_s),
            pause_s @ -1.0..0.0 => due - Duration::from_secs_f64(-pause_s),
            _ => due,
        });
        self.last = Some((raw.time(), due));
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let send = |(socket, target): &(UdpSocket, SocketAddr), bytes: &[u8]| match socket.send_to(bytes, target) {
            Err(cause) if cause.kind() != std::io::ErrorKind::WouldBlock => Err(unreachable(*target, &cause)),
            _ => Ok(()),
        };
        match raw {
            Raw::Packet(_, payload) => send(&self.lidar, payload),
            Raw::Frame(frame) => {
                self.send_frame(frame);
                Ok(())
            }
            Raw::Imu(sample) => send(&self.imu, format!("{sample}\n").as_bytes()),
        }
    }
}

fn unreachable(target: SocketAddr, cause: &std::io::Error) -> Error {
    Error::System(format!("cannot send to {target}: {cause}. Check the address"))
}
