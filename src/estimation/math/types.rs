//! Short names for small vectors and matrices.

pub type Vec2 = nalgebra::Vector2<f64>;
pub type Vec3 = nalgebra::Vector3<f64>;
pub type Vec3f = nalgebra::Vector3<f32>;
pub type Mat3 = nalgebra::Matrix3<f64>;
pub type Mat6 = nalgebra::Matrix6<f64>;
pub type Rotation = nalgebra::UnitQuaternion<f64>;
