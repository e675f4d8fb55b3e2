//! Asks a Hesai for its angles.

use std::io::{self, Read, Write};
use std::net::SocketAddr;

use crate::runtime::net::connect;

pub const PORT: u16 = 9347;
/// The mark, the command, a result, and the length of what follows.
const REQUEST: [u8; 8] = [0x47, 0x74, 0x05, 0, 0, 0, 0, 0];
const MAX_BYTES: usize = 60_000;

pub fn angles(lidar: SocketAddr) -> io::Result<String> {
    let mut stream = connect(lidar)?;
    stream.write_all(&REQUEST)?;
    let mut header = [0; 8];
    stream.read_exact(&mut header)?;
    let [.., result, a, b, c, d] = header;
    let length = u32::from_be_bytes([a, b, c, d]) as usize;
    if header[..3] != REQUEST[..3] || length > MAX_BYTES {
        return Err(io::Error::other("its answer is not a Hesai's"));
    }
    if result != 0 {
        return Err(io::Error::other(format!("it refuses, with the code {result}")));
    }
    let mut bytes = vec![0; length];
    stream.read_exact(&mut bytes).map(|()| String::from_utf8_lossy(&bytes).into_owned())
}
