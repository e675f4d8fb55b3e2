//! Runs the binary, and talks to a daemon on loopback.

use std::io::{BufRead, BufReader, Read};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, Command, Stdio};
use std::sync::{LazyLock, Mutex, MutexGuard};
use std::thread::JoinHandle;

use nix::sys::signal::{Signal, kill};
use serde_json::Value;

/// `loamd![...]` is the binary with these arguments, which may be strings or paths.
#[macro_export]
macro_rules! loamd {
    ($($argument:expr),* $(,)?) => { std::process::Command::new(env!("CARGO_BIN_EXE_loamd"))$(.arg(&$argument))* };
}

pub trait Run {
    /// Standard output of a run that must succeed.
    fn ok(&mut self) -> String;
    /// Standard error of a run that must exit with `status`.
    fn fails(&mut self, status: i32) -> String;

    fn json(&mut self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }
}

impl Run for Command {
    #[track_caller]
    fn ok(&mut self) -> String {
        let output = self.output().unwrap();
        assert!(output.status.success(), "{self:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn fails(&mut self, status: i32) -> String {
        let output = self.output().unwrap();
        let text = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(status), "{self:?}: {text}");
        text
    }
}

/// An empty folder under the build directory.
pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    folder
}

/// A simulated drive of five seconds that starts at 33 m/s.
pub static DRIVE: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = scratch("drive");
    loamd!["simulate", "fast", "--seconds", "5", "--out", folder].ok();
    folder
});

pub fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

pub fn absolute_error(estimate: &Path, truth: &Path) -> f64 {
    loamd!["eval", estimate, truth, "--json"].json()["absolute_m"].as_f64().unwrap()
}

/// Tests that run at the real pace take turns, so that they do not starve each other.
pub fn real_time() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

/// A process that is killed when this is dropped.
pub struct Background(pub Child);

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Polls until `is_met`, for at most ten seconds.
#[track_caller]
pub fn wait_until(mut is_met: impl FnMut() -> bool) {
    assert!(
        (0..200).inspect(|_| std::thread::sleep(std::time::Duration::from_millis(50))).any(|_| is_met()),
        "waited in vain"
    );
}

pub struct Daemon {
    child: Background,
    log: BufReader<ChildStderr>,
    pub lidar: String,
    pub imu: String,
    pub camera: String,
    pub wheel: String,
    pub gnss: String,
    pub status: String,
    pub poses: String,
}

impl Daemon {
    /// Starts `loamd run` on free ports, and waits until it says which they are.
    pub fn start(command: &mut Command) -> Self {
        command.args([
            "--set",
            "lidar.listen=127.0.0.1:0",
            "--set",
            "output.tcp=127.0.0.1:0",
            "--set",
            "output.status=127.0.0.1:0",
        ]);
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap());
        let line = log
            .by_ref()
            .lines()
            .map(Result::unwrap)
            .find(|line| line.contains("poses on") || line.contains("error:"))
            .unwrap();
        assert!(line.contains("poses on"), "{line}");
        let address = |name: &str| {
            line.split(name).nth(1).map_or("127.0.0.1:9", |rest| rest.split(',').next().unwrap()).to_owned()
        };
        Self {
            lidar: address("lidar on "),
            imu: address("IMU on "),
            camera: address("camera on "),
            wheel: address("wheel encoder on "),
            gnss: address("GNSS receiver on "),
            status: address("status on "),
            poses: address("poses on "),
            child: Background(child),
            log,
        }
    }

    /// The daemon for the simulated rig, with its IMU on UDP.
    pub fn with_imu(arguments: &[&str]) -> Self {
        Self::start(
            loamd!["run", "--config", DRIVE.join("rig.toml"), "--set", "imu.listen=127.0.0.1:0"].args(arguments),
        )
    }

    pub fn play(&self, recording: &Path) {
        loamd!["play", recording, "--lidar", self.lidar, "--imu", self.imu, "--camera", self.camera]
            .args(["--wheel", &self.wheel, "--gnss", &self.gnss])
            .ok();
    }

    /// The same in the background. The player ends when the result is dropped.
    pub fn start_playing(&self, recording: &Path) -> Background {
        Background(
            loamd!["play", recording, "--lidar", self.lidar, "--imu", self.imu].stdout(Stdio::null()).spawn().unwrap(),
        )
    }

    pub fn health(&self) -> Value {
        loamd!["status", self.status, "--json"].json()
    }

    pub fn listen(&self) -> JoinHandle<Vec<Value>> {
        collect(TcpStream::connect(&self.poses).unwrap())
    }

    /// Sends SIGTERM, expects a clean exit, and returns what the daemon wrote to standard error.
    pub fn stop(mut self) -> String {
        kill(nix::unistd::Pid::from_raw(self.child.0.id() as i32), Signal::SIGTERM).unwrap();
        let mut log = String::new();
        self.log.read_to_string(&mut log).unwrap();
        assert!(self.child.0.wait().unwrap().success(), "{log}");
        log
    }
}

/// Every JSON line until the stream ends.
pub fn collect(stream: impl Read + Send + 'static) -> JoinHandle<Vec<Value>> {
    std::thread::spawn(|| {
        BufReader::new(stream).lines().map(|line| serde_json::from_str(&line.unwrap()).unwrap()).collect()
    })
}

pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

/// Fails unless the stream tracked the drive: mostly `tracking`, and at the drive's speed when it last was.
#[track_caller]
pub fn assert_tracked(poses: &[Value], least: usize) {
    let tracking: Vec<_> = poses.iter().filter(|pose| pose["state"] == "tracking").collect();
    assert!(tracking.len() >= least, "{} of {} poses are tracking", tracking.len(), poses.len());
    let speed = numbers(&tracking[tracking.len() - 1]["velocity"])[0];
    assert!((32.5..34.2).contains(&speed), "{speed} m/s");
}
