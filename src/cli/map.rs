//! `loamd map`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::json;

use super::output::print;
use crate::error::{Error, Result};
use crate::estimation::mapping::merge;
use crate::estimation::mapping::tiles::TiledMap;
use crate::estimation::math::Pose;
use crate::formats::map::exchange::{self, Coordinates};
use crate::formats::map::reader::MapFile;
use crate::formats::map::writer::MapWriter;

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Checks a map, and says what it holds
    Info {
        map: PathBuf,
        /// Prints one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Writes a map's points for other programs
    Export {
        map: PathBuf,
        /// A .pcd, .ply, .las or .laz file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// The coordinates. Without it, utm for LAS and LAZ if the map's place on the Earth has a height, and else map
        #[arg(long)]
        frame: Option<Coordinates>,
    },
    /// Makes a map of surveyed clouds that share one frame, in metres with z up
    Import {
        /// PCD, PLY, LAS or LAZ files
        #[arg(required = true)]
        clouds: Vec<PathBuf>,
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Joins maps that overlap, in the frame of the first
    Merge {
        #[arg(required = true, num_args = 2..)]
        maps: Vec<PathBuf>,
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (count, out) = match arguments {
        Arguments::Info { map, json } => return info(&MapFile::open(&map)?, json),
        Arguments::Export { map, out, frame } => (exchange::export(&MapFile::open(&map)?, &out, frame)?, out),
        Arguments::Import { clouds, out } => {
            let mut writer = MapWriter::create(&out)?;
            clouds.iter().try_for_each(|cloud| exchange::import(cloud, &mut writer))?;
            (writer.finish(None)?, out)
        }
        Arguments::Merge { maps, out } => (merge_all(&maps, &out)?, out),
    };
    print(format_args!("{count} points written to {}", out.display()))
}

fn info(map: &MapFile, json: bool) -> Result<()> {
    map.check()?;
    let version = map.version;
    let tiles = map.keys().len();
    let points = map.point_count();
    let [low, high] = map.bounds;
    if json {
        let report = json!({"version": version, "tiles": tiles, "points": points, "bounds": map.bounds, "georeference": map.georeference});
        return print(format_args!("{report:#}"));
    }
    print(format_args!("version  {version}\npoints   {points} in {tiles} tiles\nbounds   {low:.1?} to {high:.1?} m"))?;
    map.georeference.iter().try_for_each(|place| {
        let [north, east] = place.latitude_longitude;
        let [x, y] = place.anchor;
        let height = place.height_m.map_or("at an unknown height".into(), |metres| format!("{metres:.2} m above the ellipsoid"));
        let tilt = place.up.map_or(String::new(), |up| format!(", and z leans by {:.2} deg", up[2].min(1.0).acos().to_degrees()));
        print(format_args!(
            "on Earth ({x:.1}, {y:.1}, 0.0) is at {north:.7}, {east:.7}, {height}\naxes     x points {:.2} deg left of east{tilt}",
            place.heading_deg
        ))
    })
}

/// Each map is found in any that has been placed before it.
fn merge_all(paths: &[PathBuf], out: &Path) -> Result<u64> {
    let mut writer = MapWriter::create(out)?;
    let mut placed = Vec::<(&PathBuf, Pose)>::new();
    let mut georeference = None;
    for path in paths {
        let map = MapFile::open(path)?;
        let in_earlier = |(earlier, pose): &(&PathBuf, Pose)| {
            Ok(merge::align(Arc::new(MapFile::open(earlier)?), &map)?.map(|found| pose * found))
        };
        let found = placed.iter().find_map(|earlier| in_earlier(earlier).transpose()).transpose()?;
        let pose = found.or(placed.is_empty().then(Pose::identity)).ok_or_else(|| {
            Error::input(
                path,
                "shares no recognisable place with the maps before it. Record more overlap, with buildings in view",
            )
        })?;
        georeference = georeference.or(map.georeference.map(|place| place.moved(&pose)));
        writer.add_map(&map, &pose)?;
        placed.push((path, pose));
    }
    writer.finish(georeference)
}
