//! Asks an Ouster for its metadata, and aims a silent one at this host until it is next powered on.

use std::io;
use std::net::SocketAddr;

use serde_json::{Map, Value, json};

use crate::drivers::lidar::ouster::metadata::flattened;
use crate::runtime::net::http;

pub const PORT: u16 = 80;
const API: &str = "/api/v1/sensor";
/// From this firmware on, settings are posted as JSON.
const POSTS_FROM: [u32; 2] = [3, 1];

pub fn metadata(lidar: SocketAddr) -> io::Result<String> {
    http(lidar, &format!("{API}/metadata"), None)
}

/// Its packets are to come to one of `ports`. Nothing is saved in it. Returns false if it is still starting.
pub fn aim(lidar: SocketAddr, ports: &[u16]) -> io::Result<bool> {
    let keys = flattened(&metadata(lidar)?).map_err(|_| io::Error::other("its answer is not an Ouster's"))?;
    if matches!(keys.get("status").and_then(Value::as_str), Some("INITIALIZING" | "UPDATING" | "WARMUP")) {
        return Ok(false);
    }
    let mut settings = Map::new();
    for key in ["udp_port_lidar", "udp_port_imu"] {
        if !ports.iter().any(|port| keys.get(key) == Some(&json!(port))) {
            settings.insert(key.into(), json!(ports[0]));
        }
    }
    if keys.get("operating_mode") == Some(&json!("STANDBY")) {
        settings.insert("operating_mode".into(), json!("NORMAL"));
    }
    if firmware(&keys).is_some_and(|version| version >= POSTS_FROM) {
        settings.insert("udp_dest".into(), json!("@auto"));
        let body = Value::Object(settings).to_string();
        return http(lidar, &format!("{API}/config?reinit=true&persist=false"), Some(&body)).and(Ok(true));
    }
    let set = settings
        .iter()
        .map(|(key, value)| format!("set_config_param?args={key}+{}", value.to_string().trim_matches('"')));
    let mut commands = set.chain(["set_udp_dest_auto", "reinitialize"].map(String::from));
    commands.try_for_each(|command| http(lidar, &format!("{API}/cmd/{command}"), None).map(drop)).and(Ok(true))
}

/// Major and minor, from a revision such as ousteros-image-prod-aries-v2.3.0+20220415.
fn firmware(keys: &Map<String, Value>) -> Option<[u32; 2]> {
    let revisions = ["image_rev", "build_rev"].into_iter().filter_map(|key| keys.get(key)?.as_str());
    revisions.flat_map(|revision| revision.split('v').skip(1)).find_map(|version| {
        let mut numbers = version.split('.').map(|number| number.parse().ok());
        Some([numbers.next()??, numbers.next()??])
    })
}
