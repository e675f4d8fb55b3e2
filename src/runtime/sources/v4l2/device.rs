//! The system calls on a video device, behind a trait that tests stand in for.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use memmap2::{MmapMut, MmapOptions};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::abi::{Buffer, Call, Request};
use crate::runtime::net::POLL;

/// An open device. Dropping it stops the stream and frees the buffers.
pub trait Device: Send {
    fn ioctl(&mut self, request: Request<'_>) -> Result<(), Errno>;

    /// Buffers are mapped in the order of their indices.
    fn map(&mut self, buffer: &Buffer) -> io::Result<()>;

    /// What a buffer holds. It must have been dequeued, and not yet queued again.
    fn bytes(&self, buffer: &Buffer) -> Option<&[u8]>;

    /// Until there is a buffer to dequeue or an error to learn of, and for `POLL` at most.
    fn wait(&mut self);
}

/// A file such as `/dev/video0`.
pub struct Node {
    file: File,
    buffers: Vec<MmapMut>,
}

impl Node {
    pub fn open(path: &Path) -> io::Result<Self> {
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
        Ok(Self { file: File::options().read(true).write(true).custom_flags(flags).open(path)?, buffers: Vec::new() })
    }
}

impl Device for Node {
    #[expect(unsafe_code, reason = "V4L2 is spoken in ioctls")]
    fn ioctl(&mut self, mut request: Request<'_>) -> Result<(), Errno> {
        loop {
            let Call { code, address } = request.call();
            // SAFETY: the request borrows what lies at the address, and the code holds its size. It is all integers, so
            // whatever the driver writes is valid.
            match Errno::result(unsafe { libc::ioctl(self.file.as_raw_fd(), code, address) }) {
                Err(Errno::EINTR) => {}
                result => return result.map(drop),
            }
        }
    }

    #[expect(unsafe_code, reason = "the driver's buffers can only be mapped")]
    fn map(&mut self, buffer: &Buffer) -> io::Result<()> {
        let mut options = MmapOptions::new();
        options.offset(buffer.offset.into()).len(buffer.length as usize);
        // SAFETY: the driver writes to a buffer only while it is queued, and it is read only while it is not. Queueing
        // takes `&mut self`, so no slice outlives that.
        self.buffers.push(unsafe { options.map_mut(&self.file) }?);
        Ok(())
    }

    fn bytes(&self, buffer: &Buffer) -> Option<&[u8]> {
        self.buffers.get(buffer.index as usize)?.get(..buffer.bytes_used as usize)
    }

    fn wait(&mut self) {
        let mut polled = [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)];
        // Whatever ends the wait, the next ioctl tells how things stand.
        let _ = poll(&mut polled, PollTimeout::try_from(POLL).unwrap_or(PollTimeout::ZERO));
    }
}
