//! When a datagram reached the kernel, however long it then waited to be read.

use nix::sys::socket::{ControlMessageOwned, RecvMsg, setsockopt, sockopt};
use nix::sys::time::{TimeSpec, TimeValLike};
use socket2::Socket;

use crate::estimation::math::Time;
use crate::runtime::clock::{WallClock, now};

#[derive(Default)]
pub struct Arrivals {
    /// The kernel stamps with it.
    wall: WallClock,
}

impl Arrivals {
    pub fn ask_for(socket: &Socket) -> nix::Result<()> {
        setsockopt(socket, sockopt::ReceiveTimestampns, &true)
    }

    /// Room for the stamp.
    pub fn control_buffer() -> Vec<u8> {
        nix::cmsg_space!(TimeSpec)
    }

    pub fn of<A>(&mut self, message: &RecvMsg<A>) -> Time {
        let stamp = message.cmsgs().into_iter().flatten().find_map(|control| match control {
            ControlMessageOwned::ScmTimestampns(stamp) => Some(Time(stamp.num_nanoseconds())),
            _ => None,
        });
        stamp.map_or_else(now, |stamp| self.wall.steady(stamp))
    }
}
