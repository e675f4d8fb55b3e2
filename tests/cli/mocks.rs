//! Lidars on loopback that behave as their makers describe. Each has an address of its own.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use loamd::internals::drivers::lidar::livox::control::{first_frame, second_frame};
use loamd::internals::drivers::lidar::note::Note;
use loamd::internals::drivers::{Message, Packet};
use loamd::internals::lab::simulator::{LidarKind, Scenario, Simulation};

/// How long a mock waits to be spoken to.
const PATIENCE: Duration = Duration::from_secs(10);

/// What a simulated lidar sends on a drive at 33 m/s, and what it answers when it is asked for its calibration.
pub struct Drive {
    packets: Vec<Packet>,
    pub calibration: String,
}

impl Drive {
    pub fn of(kind: LidarKind, seconds: f64) -> Self {
        let simulation = Simulation::new(Scenario::Fast, seconds, 0).with_lidars(&[kind]);
        let mut drive = Self { packets: Vec::new(), calibration: String::new() };
        for sent in simulation.messages() {
            let Message::Packet(packet) = sent.message else { continue };
            match Note::read(&packet.payload) {
                Some(note) => drive.calibration = note.calibration.into(),
                None => drive.packets.push(packet),
            }
        }
        drive
    }

    /// At its real pace.
    pub fn send(&self, socket: &UdpSocket, host: SocketAddr) {
        let began = Instant::now();
        for packet in &self.packets {
            let due = Duration::from_secs_f64(packet.arrival.since(self.packets[0].arrival));
            std::thread::sleep(due.saturating_sub(began.elapsed()));
            socket.send_to(&packet.payload, host).unwrap();
        }
    }
}

pub struct Livox {
    pub socket: UdpSocket,
}

impl Livox {
    pub fn at(host: u8) -> Self {
        let socket = UdpSocket::bind((Ipv4Addr::new(127, 0, 0, host), 0)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { socket }
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.local_addr().unwrap()
    }

    fn next_frame(&self) -> (Vec<u8>, SocketAddr) {
        let mut bytes = [0; 200];
        let (length, from) = self.socket.recv_from(&mut bytes).expect("a command");
        (bytes[..length].into(), from)
    }

    /// A Mid-360 from power-on until it has been started. Returns where its points and samples are to go.
    pub fn start_as_mid360(&self) -> SocketAddr {
        let mut keys = std::collections::BTreeMap::new();
        while keys.len() < 4 {
            let (frame, from) = self.next_frame();
            let sequence = u32::from_le_bytes(frame[4..8].try_into().unwrap());
            let command = u16::from_le_bytes([frame[8], frame[9]]);
            assert_eq!(frame, second_frame(command, false, sequence, &frame[24..]));
            let answer = if command == 0 {
                [&[0, 9][..], b"47MDL9A0020052\0\0", &[127, 0, 0, 1], &self.address().port().to_le_bytes()].concat()
            } else {
                assert_eq!(command, 0x0100);
                let mut rest = &frame[28..];
                while let [key, 0, length, 0, after @ ..] = rest {
                    let value;
                    (value, rest) = after.split_at((*length).into());
                    keys.insert(*key, value.to_vec());
                }
                vec![0; 3]
            };
            self.socket.send_to(&second_frame(command, true, sequence, &answer), from).unwrap();
        }
        assert_eq!(Vec::from_iter(keys.keys().copied()), [6, 7, 0x1A, 0x1C]);
        assert_eq!((&keys[&0x1A][..], &keys[&0x1C][..], &keys[&6][..6]), (&[1][..], &[1][..], &keys[&7][..6]));
        assert_eq!([&keys[&6][6..], &keys[&7][6..]], [56_300u16, 56_400].map(u16::to_le_bytes));
        host_in(&keys[&6])
    }

    /// An Avia likewise, whose broadcast reaches `listener`. It refuses the first start, as while its motor spins up.
    pub fn start_as_avia(&self, listener: &str) -> SocketAddr {
        self.socket
            .send_to(&first_frame(2, 0, &[&[0, 0][..], b"3JEDK380010Z391\0", &[7, 0, 0]].concat()), listener)
            .unwrap();
        let mut host = None;
        let mut commands = Vec::new();
        while commands.iter().filter(|command| **command == [1, 8]).count() < 2 {
            let (frame, from) = self.next_frame();
            let command = [frame[9], frame[10]];
            assert_eq!(frame, first_frame(0, u16::from_le_bytes([frame[5], frame[6]]), &frame[9..frame.len() - 4]));
            host = host.or((command == [0, 1]).then(|| host_in(&frame[11..])));
            let refuses = command == [0, 4] && !commands.contains(&command);
            self.socket.send_to(&first_frame(1, 0, &[command[0], command[1], refuses.into()]), from).unwrap();
            commands.extend(host.and(Some(command)));
        }
        assert_eq!(commands, [[0, 1], [0, 3], [0, 4], [1, 8], [0, 3], [0, 4], [1, 8]]);
        host.unwrap()
    }
}

fn host_in(bytes: &[u8]) -> SocketAddr {
    ([bytes[0], bytes[1], bytes[2], bytes[3]], u16::from_le_bytes([bytes[4], bytes[5]])).into()
}

/// A lidar that is asked over TCP.
pub struct Served {
    listener: TcpListener,
    pub socket: UdpSocket,
}

impl Served {
    pub fn at(host: u8) -> Self {
        let ip = Ipv4Addr::new(127, 0, 0, host);
        let listener = TcpListener::bind((ip, 0)).unwrap();
        listener.set_nonblocking(true).unwrap();
        // The daemon tries the same port for a Livox, which is kept from any other program so.
        Self { socket: UdpSocket::bind(listener.local_addr().unwrap()).unwrap(), listener }
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.local_addr().unwrap()
    }

    fn accept(&self) -> TcpStream {
        let began = Instant::now();
        loop {
            match self.listener.accept() {
                Ok((stream, _)) => return stream,
                Err(_) => assert!(began.elapsed() < PATIENCE, "nothing has asked"),
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Answers one HTTP request as an Ouster, and returns its method, path and body.
    pub fn answer_as_ouster(&self, metadata: &str) -> String {
        let mut stream = BufReader::new(self.accept());
        let head: Vec<String> =
            stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok()).unwrap_or(0);
        let mut body = String::new();
        stream.by_ref().take(length).read_to_string(&mut body).unwrap();
        let answer = if head[0].starts_with("GET /api/v1/sensor/metadata ") { metadata } else { "{}" };
        write!(stream.get_mut(), "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{answer}", answer.len()).unwrap();
        format!("{}{body}", head[0].replace("/api/v1/sensor/", "").trim_end_matches("HTTP/1.0")).trim_end().into()
    }

    pub fn answer_as_hesai(&self, angles: &str) {
        let mut stream = self.accept();
        let mut request = [0; 8];
        stream.read_exact(&mut request).unwrap();
        assert_eq!(request, [0x47, 0x74, 0x05, 0, 0, 0, 0, 0]);
        stream.write_all(&[&request[..4], &(angles.len() as u32).to_be_bytes(), angles.as_bytes()].concat()).unwrap();
    }
}
