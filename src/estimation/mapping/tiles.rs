//! A finished map, as square tiles that are fetched when they are needed.

use super::georeference::Georeference;
use super::overhead::Column;
use super::point::MapPoint;
use crate::error::Result;
use crate::estimation::math::{Vec2, Vec3};

/// Tiles are columns with this side.
pub const TILE_M: f64 = 32.0;

pub type TileKey = [i32; 2];

pub fn key_of(position: &Vec2) -> TileKey {
    position.map(|metres| (metres / TILE_M).floor() as i32).into()
}

pub fn corner_of([x, y]: TileKey) -> Vec3 {
    Vec3::new(x.into(), y.into(), 0.0) * TILE_M
}

/// An error means that a tile could not be fetched. A tile that the map lacks is empty.
pub trait TiledMap: Send + Sync {
    /// The least coordinates of any point.
    fn low_corner(&self) -> Vec3;

    fn georeference(&self) -> Option<Georeference>;

    /// In ascending order.
    fn keys(&self) -> Vec<TileKey>;

    /// Of the tiles that have a part within a square about `centre`.
    fn keys_near(&self, centre: &Vec2, reach_m: f64) -> Vec<TileKey>;

    fn count(&self, key: TileKey) -> u64;

    fn points(&self, key: TileKey) -> Result<Vec<MapPoint>>;

    fn columns(&self, key: TileKey) -> Result<Vec<Column>>;
}
