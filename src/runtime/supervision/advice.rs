//! What to tell the operator about a device that fails. A mend is named only where the evidence points to it.

use std::io;

use nix::errno::Errno;

/// A failure whose likely cause is known. Its text is what was seen, and then the mend.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Symptom {
    #[error("there is no such file. Plug the device in, or correct the path")]
    Missing,
    #[error(
        "opening it is not permitted, as when a sandbox forbids it. Under systemd, add `DeviceAllow=<its path> rw` with `systemctl edit loamd`, and restart the service while the device is plugged in"
    )]
    Sandboxed,
    #[error(
        "permission is denied. Put the user in the group that `ls -lL` shows for it; for the service, add that group to `SupplementaryGroups=`"
    )]
    WrongGroup,
    #[error("another program has it. Stop that one, which `sudo fuser -v` names")]
    Busy,
    #[error("it is not that kind of device. Correct the path")]
    WrongKind,
    #[error("the device is gone. Check its cable and its power")]
    Gone,
    #[error("the device has fallen silent. Check its cable and its power")]
    FellSilent,
    /// A device that only answers is silent at a wrong baud rate too.
    #[error("nothing comes from it. Check the device's cable and power, and that {baud_key} is its baud rate")]
    Silent { baud_key: &'static str },
    #[error("bytes come, but no messages. Set {baud_key} to the device's baud rate, or correct the path")]
    Unframed { baud_key: &'static str },
    #[error(
        "bytes come, but no NMEA and no UBX NAV-PVT. Turn GGA or NAV-PVT on in the receiver, set gnss.baud to its baud rate, or correct the path"
    )]
    NoSolutions,
    #[error(
        "there are no CAN sockets. Run `modprobe can_raw`; under systemd, `RestrictAddressFamilies=` must list AF_CAN"
    )]
    NoCan,
    #[error("there is no such CAN interface. Plug the adapter in, or give one that `ip link show type can` lists")]
    NoCanInterface,
    #[error("the interface is down. Run `ip link set <its name> up type can bitrate <the bus's>`")]
    CanIsDown,
}

const SYSTEM_ERRORS: [(Errno, Symptom); 8] = [
    (Errno::ENOENT, Symptom::Missing),
    // The file's own mode gives EACCES. This comes from a control group's list of devices.
    (Errno::EPERM, Symptom::Sandboxed),
    (Errno::EACCES, Symptom::WrongGroup),
    (Errno::EBUSY, Symptom::Busy),
    (Errno::ENOTTY, Symptom::WrongKind),
    (Errno::EISDIR, Symptom::WrongKind),
    (Errno::ENODEV, Symptom::Gone),
    (Errno::ENXIO, Symptom::Gone),
];
/// The serialport crate's words for a port that another program has locked.
const LOCKED: &str = "Unable to acquire exclusive lock on serial port";

impl From<Symptom> for io::Error {
    fn from(symptom: Symptom) -> Self {
        Self::other(symptom)
    }
}

/// What was seen, and the mend if that points to one.
pub fn explain(cause: &io::Error) -> String {
    symptom_of(cause).map_or_else(|| cause.to_string(), |symptom| symptom.to_string())
}

fn symptom_of(cause: &io::Error) -> Option<Symptom> {
    let known = |is_it: &dyn Fn(Errno) -> bool| {
        SYSTEM_ERRORS.into_iter().find_map(|(errno, symptom)| is_it(errno).then_some(symptom))
    };
    if let Some(code) = cause.raw_os_error() {
        return known(&|errno| errno as i32 == code);
    }
    // Of the system's error, serialport keeps only the description. Its kinds mislead: a busy port is `NotFound`.
    match cause.to_string().as_str() {
        LOCKED => Some(Symptom::Busy),
        // Its word for a port that has hung up.
        text if text == Errno::EPIPE.desc() => Some(Symptom::Gone),
        text => known(&|errno| errno.desc() == text),
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn a_serial_port_that_does_not_open_is_explained_by_its_cause() {
        let open = |path: &Path| serialport::new(path.to_string_lossy(), 115_200).open_native();
        let folder = tempfile::tempdir().unwrap();
        let pty = nix::pty::openpty(None, None).unwrap();
        let taken = nix::unistd::ttyname(&pty.slave).unwrap();
        let _holder = open(&taken).unwrap();
        for (path, symptom) in [
            (&*folder.path().join("ttyUSB0"), Symptom::Missing),
            (folder.path(), Symptom::WrongKind),
            (Path::new("/dev/null"), Symptom::WrongKind),
            (&taken, Symptom::Busy),
        ] {
            assert_eq!(explain(&open(path).unwrap_err().into()), symptom.to_string(), "{path:?}");
        }
    }

    #[test]
    fn a_sandbox_is_told_from_a_missing_group() {
        for (errno, description, mend) in [
            (Errno::EPERM, "Operation not permitted", "DeviceAllow="),
            (Errno::EACCES, "Permission denied", "SupplementaryGroups="),
        ] {
            let of_a_port = serialport::Error::new(serialport::ErrorKind::Unknown, description);
            assert!([errno.into(), of_a_port.into()].iter().all(|cause| explain(cause).contains(mend)), "{errno}");
        }
    }

    #[test]
    fn without_evidence_only_what_was_seen_is_said() {
        // From a camera, EPIPE is a request that it has refused.
        for cause in [Errno::EIO.into(), Errno::EPIPE.into(), io::Error::new(io::ErrorKind::TimedOut, "it timed out")] {
            assert_eq!(explain(&cause), cause.to_string());
        }
    }
}
