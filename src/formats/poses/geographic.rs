//! A trajectory on the Earth, as GeoJSON (RFC 7946) and as KML.

use std::io::{self, Write};

use itertools::Itertools;

use super::simplify::simplified;
use crate::estimation::mapping::georeference::{Georeference, Location};
use crate::estimation::math::{Poses, Vec3};

/// Poses this near to the line through the others are left out.
const TOLERANCE_M: f64 = 0.02;
/// It is doubled until no more than this many are left, which viewers still draw as one line.
const MAX_POINTS: usize = 50_000;
/// Viewers join points straight in degrees, not in space. Over this length the two are millimetres apart.
const MAX_STEP_M: f64 = 200.0;

pub struct Route<'a> {
    name: &'a str,
    /// Cut at the antimeridian. Each has at least two points.
    lines: Vec<Vec<Location>>,
}

impl<'a> Route<'a> {
    /// `poses` are in the map that has this `place`.
    pub fn of(name: &'a str, poses: &Poses, place: &Georeference) -> Self {
        let mut lines = vec![Vec::<Location>::new()];
        for location in thinned(poses).iter().map(|position| place.locate(position)) {
            let line = lines.len() - 1;
            match lines[line].last().and_then(|last| crossing(last, &location)) {
                Some([end, start]) => {
                    lines[line].push(end);
                    lines.push(vec![start, location]);
                }
                None => lines[line].push(location),
            }
        }
        // A run of one pose is a line of no length.
        lines.iter_mut().filter(|line| line.len() == 1).for_each(|line| line.push(line[0]));
        lines.retain(|line| !line.is_empty());
        Self { name, lines }
    }

    /// GeoJSON's heights are above the ellipsoid, as loamd's are.
    pub fn write_geojson(&self, out: &mut impl Write) -> io::Result<()> {
        let position = |location: &Location| match location.height_m {
            Some(height_m) => format!("[{},{height_m:.3}]", east_north(location)),
            None => format!("[{}]", east_north(location)),
        };
        let lines = self.lines.iter().map(|line| format!("[\n{}\n]", line.iter().map(position).join(",\n"))).join(",");
        let geometry = match self.lines.len() {
            1 => format!(r#""type":"LineString","coordinates":{lines}"#),
            _ => format!(r#""type":"MultiLineString","coordinates":[{lines}]"#),
        };
        let name = serde_json::Value::from(self.name);
        let feature = format!(r#"{{"type":"Feature","properties":{{"name":{name}}},"geometry":{{{geometry}}}}}"#);
        writeln!(out, r#"{{"type":"FeatureCollection","features":[{feature}]}}"#)
    }

    /// KML's altitudes are above sea level, which is up to 100 m off the ellipsoid. So the line is laid on the ground.
    pub fn write_kml(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(out, r#"<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark>"#)?;
        writeln!(out, "<name>{}</name>", xml_text(self.name))?;
        writeln!(out, "<Style><LineStyle><color>ff00aaff</color><width>3</width></LineStyle></Style>")?;
        writeln!(out, "<MultiGeometry>")?;
        for line in &self.lines {
            writeln!(out, "<LineString><tessellate>1</tessellate><altitudeMode>clampToGround</altitudeMode>")?;
            writeln!(out, "<coordinates>\n{}\n</coordinates></LineString>", line.iter().map(east_north).join("\n"))?;
        }
        writeln!(out, "</MultiGeometry></Placemark></Document></kml>")
    }
}

fn thinned(poses: &Poses) -> Vec<Vec3> {
    let mut positions = poses.poses.iter().map(|pose| pose.translation.vector).collect_vec();
    let mut tolerance_m = TOLERANCE_M;
    loop {
        positions = simplified(&positions, tolerance_m).into_iter().map(|index| positions[index]).collect();
        if positions.len() <= MAX_POINTS {
            break;
        }
        tolerance_m *= 2.0;
    }
    let steps = positions.array_windows().flat_map(|[from, to]| {
        let count = (((to - from).norm() / MAX_STEP_M) as usize).min(MAX_POINTS) + 1;
        (0..count).map(move |step| from.lerp(to, step as f64 / count as f64))
    });
    steps.chain(positions.last().copied()).collect()
}

/// Where the step between two points leaves the map at ±180°, and where it comes back in.
fn crossing(from: &Location, to: &Location) -> Option<[Location; 2]> {
    let [from_north, from_east] = from.latitude_longitude;
    let [to_north, to_east] = to.latitude_longitude;
    if (to_east - from_east).abs() <= 180.0 {
        return None;
    }
    let edge = 180f64.copysign(from_east);
    let share = (edge - from_east).abs() / (360.0 - (to_east - from_east).abs()).max(f64::EPSILON);
    let between = |from: f64, to: f64| from + (to - from) * share;
    Some([edge, -edge].map(|east| Location {
        latitude_longitude: [between(from_north, to_north), east],
        height_m: from.height_m.zip(to.height_m).map(|(from, to)| between(from, to)),
    }))
}

/// Both formats put the longitude first. Eight decimals are a millimetre.
fn east_north(location: &Location) -> String {
    let [north, east] = location.latitude_longitude;
    format!("{east:.8},{north:.8}")
}

fn xml_text(text: &str) -> String {
    // XML has no way to write these.
    let is_illegal = |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}');
    text.replace(is_illegal, "\u{fffd}").replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::estimation::math::Pose;

    const NAME: &str = "</name>\"a\" & ]]> b\u{1}";

    fn route(positions: impl Iterator<Item = Vec3>, east: f64, height_m: Option<f64>) -> Route<'static> {
        let place =
            Georeference { anchor: [0.0; 2], latitude_longitude: [-16.8, east], heading_deg: 0.0, height_m, up: None };
        Route::of(NAME, &Poses { times: Vec::new(), poses: positions.map(Pose::from).collect() }, &place)
    }

    fn eastward(east: f64, height_m: Option<f64>) -> Route<'static> {
        route((0..=100).map(|metres| Vec3::x() * f64::from(metres)), east, height_m)
    }

    fn feature(route: &Route) -> Value {
        let mut bytes = Vec::new();
        route.write_geojson(&mut bytes).unwrap();
        serde_json::from_slice::<Value>(&bytes).unwrap()["features"][0].take()
    }

    #[test]
    fn geojson_has_the_longitude_first_and_a_height_only_where_it_is_known() {
        let high = feature(&eastward(20.0, Some(55.0)));
        assert_eq!([&high["properties"]["name"], &high["geometry"]["type"]], [NAME, "LineString"]);
        assert_eq!(high["geometry"]["coordinates"][0], json!([20.0, -16.8, 55.0]));
        assert_eq!(high["geometry"]["coordinates"].as_array().unwrap().len(), 2);
        let lone = feature(&route([Vec3::zeros()].into_iter(), 20.0, None));
        assert_eq!(lone["geometry"]["coordinates"], json!([[20.0, -16.8], [20.0, -16.8]]));
    }

    #[test]
    fn a_line_is_cut_at_the_antimeridian() {
        let geometry = feature(&eastward(179.9995, None))["geometry"].take();
        assert_eq!(geometry["type"], "MultiLineString");
        let lines = &geometry["coordinates"];
        assert_eq!([&lines[0][1], &lines[1][0]], [&json!([180.0, -16.8]), &json!([-180.0, -16.8])]);
    }

    #[test]
    fn kml_lies_on_the_ground_and_keeps_a_name_as_text() {
        let mut bytes = Vec::new();
        eastward(20.0, Some(55.0)).write_kml(&mut bytes).unwrap();
        let document = roxmltree::Document::parse(str::from_utf8(&bytes).unwrap()).unwrap();
        let text = |tag: &str| document.descendants().find(|node| node.has_tag_name(tag)).unwrap().text().unwrap();
        assert_eq!([text("name"), text("altitudeMode")], [&NAME.replace('\u{1}', "\u{fffd}"), "clampToGround"]);
        assert_eq!(text("coordinates").split_whitespace().next(), Some("20.00000000,-16.80000000"));
    }

    #[test]
    fn a_long_winding_run_is_thinned_to_what_viewers_draw() {
        let winding = (0..200_000).map(f64::from).map(|step| Vec3::new(step, (step * 0.8).sin() * 0.3, 0.0));
        let count = route(winding, 20.0, None).lines[0].len();
        assert!((1000..MAX_POINTS + 1000).contains(&count), "{count}");
    }
}
