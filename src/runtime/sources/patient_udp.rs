//! A UDP socket that the daemon can start without. One that cannot be bound yet is tried again.

use std::io;
use std::net::SocketAddr;

use super::source::{Description, Received, Source, Wait};
use super::udp::UdpSource;

pub struct PatientUdp {
    key: String,
    address: SocketAddr,
    bound: Option<UdpSource>,
}

impl PatientUdp {
    pub fn new(key: String, address: SocketAddr) -> Self {
        // The first `receive` reports a failure.
        Self { bound: UdpSource::bind(key.clone(), address).ok(), key, address }
    }
}

impl Source for PatientUdp {
    fn receive(&mut self) -> io::Result<Received> {
        let bind = || {
            // The key starts every warning anyway.
            let key = format!("{}: ", self.key);
            UdpSource::bind(self.key.clone(), self.address).map_err(|error| error.to_string().replacen(&key, "", 1))
        };
        let bound = self.bound.take().map_or_else(bind, Ok).map_err(io::Error::other)?;
        self.bound.insert(bound).receive()
    }

    fn describe(&self) -> Description {
        let address = self.bound.as_ref().map(|bound| bound.address);
        Description { subject: self.key.clone(), address, wait: Wait::Short }
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;

    #[test]
    fn a_port_that_is_taken_is_named_and_bound_once_it_is_free() {
        let holder = UdpSocket::bind("127.0.0.1:0").unwrap();
        let address = holder.local_addr().unwrap();
        let mut source = PatientUdp::new("wheel.listen".into(), address);
        let complaint = source.receive().err().unwrap().to_string();
        assert!(complaint.starts_with(&format!("{address} is in use")), "{complaint}");
        drop(holder);
        assert!(source.receive().is_ok() && source.describe().address == Some(address));
    }
}
