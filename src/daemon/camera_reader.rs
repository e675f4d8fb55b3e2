//! Frames from a TCP stream, one sender at a time.

use std::io::{self, ErrorKind, Read};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use super::now;
use super::outlet::Outlet;
use super::shared::Shared;
use super::udp::POLL;
use crate::math::Time;
use crate::sensor::camera::wire::{HEADER_BYTES, Header};
use crate::sensor::{Frame, Measurement};

/// A sender that is silent this long gives way to the next.
const PATIENCE: Duration = Duration::from_secs(1);
const ACCEPT_EVERY: Duration = Duration::from_millis(10);

/// Passes on frames of the size that the lens was calibrated at.
pub struct FrameOutlet {
    pub outlet: Outlet,
    pub size: Option<[u32; 2]>,
}

impl FrameOutlet {
    pub fn send(&mut self, shared: &Shared, frame: Result<Frame, String>, arrival: Time) -> io::Result<()> {
        let Ok(frame) = frame.inspect_err(|_| shared.camera.malformed.add(1)) else { return Ok(()) };
        let [width, height] = frame.grey.size();
        let expected = *self.size.get_or_insert(frame.grey.size());
        if [width, height] != expected {
            shared.camera.malformed.add(1);
            return Err(io::Error::other(format!(
                "an image has {width} × {height} pixels, and camera.size is {expected:?}"
            )));
        }
        self.outlet.send(shared, Measurement::Frame(frame.into()), arrival);
        Ok(())
    }
}

/// `listener` must not block.
pub fn run(shared: &Shared, listener: &TcpListener, mut outlet: FrameOutlet) {
    let mut next = None;
    shared.keep_trying("camera.listen", "See docs/camera.md for the stream's format", || {
        while shared.is_running() {
            match next.take().or_else(|| listener.accept().ok().map(|(stream, _)| stream)) {
                Some(stream) => next = serve(shared, listener, stream, &mut outlet)?,
                None => std::thread::sleep(ACCEPT_EVERY),
            }
        }
        Ok(())
    });
}

/// Reads until the sender goes, or returns the sender that it gives way to.
fn serve(
    shared: &Shared,
    listener: &TcpListener,
    mut stream: TcpStream,
    outlet: &mut FrameOutlet,
) -> io::Result<Option<TcpStream>> {
    stream.set_read_timeout(Some(POLL))?;
    let mut bytes = Vec::new();
    let mut header = None::<(Header, Time)>;
    let mut since = Instant::now();
    while shared.is_running() {
        let wanted = header.as_ref().map_or(HEADER_BYTES, |(header, _)| header.bytes);
        match stream.by_ref().take((wanted - bytes.len()) as u64).read_to_end(&mut bytes) {
            Ok(_) if bytes.len() < wanted => break,
            Ok(_) => {
                match (header.take(), bytes.first_chunk()) {
                    (Some((header, arrival)), _) => {
                        outlet.send(shared, header.encoding.decode(header.stamp, header.size, &bytes), arrival)?;
                        since = Instant::now();
                    }
                    (None, first) => {
                        let parsed =
                            first.map(Header::parse).transpose().inspect_err(|_| shared.camera.malformed.add(1));
                        header = parsed.map_err(io::Error::other)?.map(|header| (header, now()));
                    }
                }
                bytes.clear();
            }
            Err(cause) if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                if let Some((next, _)) = (since.elapsed() > PATIENCE).then(|| listener.accept().ok()).flatten() {
                    return Ok(Some(next));
                }
            }
            Err(_) => break,
        }
    }
    Ok(None)
}
