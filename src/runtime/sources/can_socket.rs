//! Opens a raw SocketCAN socket for one message. All of the calls that need a kernel with CAN are here.

use std::io;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::net::if_::if_nametoindex;
use socket2::{Domain, Protocol, Socket, Type};

use crate::drivers::wheel::can::{CanId, EXTENDED_FLAG, FD_FRAME_BYTES, FRAME_BYTES, MAX_EXTENDED_ID, MAX_STANDARD_ID};
use crate::runtime::supervision::advice::Symptom;

// The driver does without libc, so its idea of a frame is held to the kernel's here.
const _: () = {
    assert!(FRAME_BYTES == libc::CAN_MTU && FD_FRAME_BYTES == libc::CANFD_MTU);
    assert!(EXTENDED_FLAG == libc::CAN_EFF_FLAG);
    assert!(MAX_STANDARD_ID == libc::CAN_SFF_MASK && MAX_EXTENDED_ID == libc::CAN_EFF_MASK);
};

pub fn open(interface: &str, CanId(id): CanId) -> io::Result<Socket> {
    let socket =
        Socket::new(Domain::from(libc::AF_CAN), Type::from(libc::SOCK_RAW), Some(Protocol::from(libc::CAN_RAW)))
            .map_err(|cause| match cause.raw_os_error() {
                Some(libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT) => Symptom::NoCan.into(),
                _ => cause,
            })?;
    let can_mask = libc::CAN_EFF_MASK | libc::CAN_EFF_FLAG | libc::CAN_RTR_FLAG;
    set_option(&socket, libc::CAN_RAW_FILTER, &libc::can_filter { can_id: id, can_mask })?;
    set_option::<libc::c_int>(&socket, libc::CAN_RAW_FD_FRAMES, &1)?;
    match if_nametoindex(interface).and_then(|index| bind(&socket, index)) {
        Ok(()) => Ok(socket),
        // Binding says this of an interface that is not for CAN, too.
        Err(Errno::ENODEV) => Err(Symptom::NoCanInterface.into()),
        Err(cause) => Err(cause.into()),
    }
}

#[expect(unsafe_code, reason = "neither socket2 nor nix has CAN's options")]
fn set_option<T>(socket: &Socket, name: libc::c_int, value: &T) -> nix::Result<()> {
    let length = size_of::<T>() as libc::socklen_t;
    // SAFETY: the kernel only reads, and no more than the value's size.
    Errno::result(unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_CAN_RAW, name, std::ptr::from_ref(value).cast(), length)
    })
    .map(drop)
}

#[expect(unsafe_code, reason = "neither socket2 nor nix has CAN's address")]
fn bind(socket: &Socket, interface_index: u32) -> nix::Result<()> {
    // SAFETY: it is all integers, so zeros are valid.
    let mut address: libc::sockaddr_can = unsafe { std::mem::zeroed() };
    address.can_family = libc::AF_CAN as libc::sa_family_t;
    address.can_ifindex = interface_index.cast_signed();
    let length = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the kernel only reads, and no more than the address's size.
    Errno::result(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), length) }).map(drop)
}
