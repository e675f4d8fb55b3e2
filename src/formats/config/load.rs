//! Builds a config from its layers: what a data set implies, then a camera's calibration, then a file, then `--set`.

use std::path::Path;

use toml::{Table, Value};

use super::keys::{Config, VERSION};
use super::setting::{Setting, merge, resolve_paths};
use super::{camera_file, check};
use crate::error::{Error, Result, why_unreadable};
use crate::formats::text;

/// The layer that a user has written.
#[derive(Clone, Copy)]
pub enum Document<'a> {
    File(&'a Path),
    /// TOML whose paths are relative to the working directory.
    Text(&'a str),
}

pub fn load(implied: &[Setting], document: Option<Document>, settings: &[Setting]) -> Result<Config> {
    let config = layer(implied, document, settings)?;
    let Some(path) = config.camera.as_ref().and_then(|camera| camera.calibration.as_ref()) else { return Ok(config) };
    let calibrated = camera_file::settings(path, &config.imu.mount)
        .map_err(|cause| Error::Config(format!("camera.calibration: {}: {cause}", path.display())))?;
    let mut config = layer(&[implied, &calibrated].concat(), document, settings)?;
    config.camera.iter_mut().for_each(|camera| camera.calibration = None);
    Ok(config)
}

fn layer(implied: &[Setting], document: Option<Document>, settings: &[Setting]) -> Result<Config> {
    let blame = |cause: String| match document {
        Some(Document::File(path)) => Error::Config(format!("{}: {cause}", path.display())),
        Some(Document::Text(_)) | None => Error::Config(cause),
    };
    let mut table = Table::new();
    implied.iter().for_each(|setting| setting.apply(&mut table));
    if let Some(document) = document {
        merge(&mut table, &read(document).map_err(blame)?);
        parse(&table).map_err(blame)?;
    }
    settings.iter().for_each(|setting| setting.apply(&mut table));
    let config = parse(&table).map_err(|cause| Error::Config(format!("--set: {cause}")))?;
    check::check(&config).map_err(blame)?;
    Ok(config)
}

fn read(document: Document) -> Result<Table, String> {
    let as_table = |text: &str| text.parse().map_err(|cause| syntax_error(text, &cause));
    let path = match document {
        Document::File(path) => path,
        Document::Text(text) => return as_table(text.trim_start_matches('\u{feff}')),
    };
    let text = text::read(path).map_err(|cause| why_unreadable(&cause))?;
    let mut table: Table = as_table(&text)?;
    resolve_paths(&mut table, &[], path.parent().unwrap_or(Path::new("")));
    Ok(table)
}

/// The parser's own text shows the whole line, however long.
fn syntax_error(text: &str, cause: &toml::de::Error) -> String {
    let before = cause.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let number = before.matches('\n').count() + 1;
    let line = text.lines().nth(number - 1).unwrap_or_default();
    format!("line {number}, `{line:.80}`: {:.200}. Correct that line: the config is TOML", cause.message().trim())
}

fn parse(table: &Table) -> Result<Config, String> {
    if let Some(version) =
        table.get("version").and_then(Value::as_integer).filter(|&version| version != i64::from(VERSION))
    {
        return Err(format!("version is {version}, and this loamd reads version {VERSION}. Upgrade loamd"));
    }
    table.clone().try_into().map_err(|cause: toml::de::Error| {
        format!("{:.600}. `loamd config` prints a valid config", cause.to_string().trim().replace('\n', " "))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::measurement::Projection;
    use crate::formats::config::keys::Camera;

    const CAN: &str = "[wheel.can]\ninterface = 'can0'\nid = 0x1A0\nsignal = '16|16@1+ (0.01,0) [0|655.35] \"km/h\"'";

    fn from(file: &str, settings: &[&str]) -> Result<Config> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rig.toml");
        std::fs::write(&path, file).unwrap();
        load(&[], Some(Document::File(&path)), &settings.iter().map(|text| text.parse().unwrap()).collect::<Vec<_>>())
    }

    #[test]
    fn settings_override_the_file_key_by_key() {
        let file = "[lidar]\nmount = { xyz = [1, 2, 3] }\ncalibration = 'db.xml'";
        let config = from(file, &["lidar.mount.rpy_deg=[0, 0, 90]", "imu.listen=127.0.0.1:9", "log.dir=2025"]).unwrap();
        assert_eq!((config.lidar.mount.xyz, config.lidar.mount.rpy_deg), ([1.0, 2.0, 3.0], [0.0, 0.0, 90.0]));
        assert_eq!((config.imu.listen.unwrap().port(), config.log.dir.unwrap()), (9, "2025".into()));
        assert!(config.lidar.calibration.unwrap().is_absolute());
    }

    #[test]
    fn a_printed_config_reads_back() {
        let config = from("[output]\nudp = ['127.0.0.1:1']\nrate_hz = 50", &[]).unwrap();
        assert_eq!(from(&config.to_toml().unwrap(), &[]).unwrap(), config);
    }

    #[test]
    fn a_can_signal_reads_back_and_its_scale_is_applied_once() {
        let config = from(CAN, &["wheel.can.signal=['0|8@1+ (1,0)', '8|8@1+ (1,0)']", "wheel.scale=0.03"]).unwrap();
        for config in [config.as_logged(), config] {
            assert_eq!(from(&config.to_toml().unwrap(), &[]).unwrap(), config);
            assert_eq!(config.wheel.caution(), None);
        }
        assert!(from(CAN, &["wheel.scale=0.2778"]).unwrap().wheel.caution().unwrap().contains("on top"));
    }

    #[test]
    fn errors_name_the_key() {
        for (file, setting, expected) in [
            ("[lidar]\nmout = 1", "version=1", "mout"),
            ("", "output.tcp=nowhere", "output.tcp"),
            ("", "imu.gyro_noise=nan", "imu.gyro_noise"),
            ("", "odometry.matchers=9", "odometry.matchers"),
            ("", "lidar.mount.xyz=[1, 2]", "lidar.mount.xyz"),
            ("", "lidar.mount.xyz=[1, 2, 3, 4]", "lidar.mount.xyz"),
            ("version = 2\n[new]", "version=1", "Upgrade"),
            ("[imu]\nserial = 'a'", "imu.listen=127.0.0.1:1", "both set"),
            ("[imu]\nserial = '/dev/a'", "gnss.serial=/dev/a", "gnss.serial and imu.serial"),
            ("", "gnss.baud=0", "gnss.baud"),
            ("", "gnss.listen=127.0.0.1:8308", "gnss.listen: port 8308 is also that of lidar"),
            ("[wheel]\nlisten = '0.0.0.0:7404'", "gnss.listen=127.0.0.1:7404", "also that of wheel.listen"),
            (CAN, "wheel.listen=127.0.0.1:7404", "both set"),
            (CAN, "wheel.can.id=0x40000000", "wheel.can.id"),
            (CAN, "wheel.can.interface=/dev/can0", "wheel.can.interface"),
            (CAN, "wheel.can.signal=16|16", "wheel.can.signal: `16|16`"),
            (CAN, "wheel.can.signal=16", "a signal as a DBC file gives it"),
            (CAN, "wheel.can.signal=0|8@1+ (1,0) \"rpm\"", "set wheel.scale"),
        ] {
            let error = from(file, &[setting]).unwrap_err();
            assert!(error.exit_status() == 78 && error.to_string().contains(expected), "{error}");
        }
    }

    fn camera(yaml: &str) -> Result<Camera, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, yaml).unwrap();
        load(&[], None, &[Setting::new("camera.calibration", file.path())])
            .map(|config| config.camera.unwrap())
            .map_err(|error| error.to_string())
    }

    #[test]
    fn ros_and_kalibr_files_give_the_lens_and_the_mount() {
        let ros = "image_width: 640\nimage_height: 480\ncamera_matrix:\n  rows: 3\n  cols: 3\n  data: [500., 0., 320., 0., 501., 240., 0., 0., 1.]\n\
                   distortion_model: plumb_bob\ndistortion_coefficients:\n  data: [-0.1, 0.02, 0, 0, 1e-3]\n";
        let found = camera(ros).unwrap();
        assert_eq!(
            (found.size, found.intrinsics, found.distortion[4]),
            (Some([640, 480]), Some([500.0, 501.0, 320.0, 240.0]), 1e-3)
        );
        let kalibr = "cam0:\n  camera_model: pinhole\n  intrinsics: [500, 501, 320, 240]\n  distortion_model: equidistant\n  distortion_coeffs: [0.1, 0, 0, 0]\n  \
                      resolution: [640, 480]\n  timeshift_cam_imu: -0.004\n  T_cam_imu:\n  - [0, -1, 0, 0]\n  - [0, 0, -1, 0]\n  - [1, 0, 0, -0.5]\n  - [0, 0, 0, 1]\n";
        let found = camera(kalibr).unwrap();
        assert_eq!((found.model, found.time_offset_s), (Projection::Fisheye, -0.004));
        assert_eq!(
            (found.mount.xyz.map(|metres| (metres * 1e3).round()), found.mount.rpy_deg.map(f64::round)),
            ([500.0, 0.0, 0.0], [-90.0, 0.0, -90.0])
        );
        assert!(camera(&kalibr.replace("[0, -1, 0, 0]", "[0, 1, 0, 0]")).unwrap_err().contains("mirrored"));
        assert_eq!(camera(&kalibr.replace("-0.004", "\"0.0125\"")).unwrap().time_offset_s, 0.0125);
        assert!(camera(&kalibr.replace("-0.004", "soon")).unwrap_err().contains("timeshift_cam_imu"));
        assert!(camera(&kalibr.replace("pinhole", "omni")).unwrap_err().contains("omni"));
    }
}
