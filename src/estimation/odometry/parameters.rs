//! What the odometry is told, besides its rig.

use std::sync::Arc;

use crate::estimation::bias::model::BiasModel;
use crate::estimation::math::robust::RobustCost;
use crate::estimation::measurement::Mask;
use crate::estimation::method::Method;
use crate::estimation::motion::prediction::MotionParameters;

#[derive(Clone)]
pub struct Parameters {
    pub method: Method,
    pub mask: Mask,
    pub motion: MotionParameters,
    /// With `None`, each method uses its own.
    pub robust_cost: Option<RobustCost>,
    /// Each stage solves only the directions that it can see.
    pub remapping: bool,
    pub bundle_adjustment: bool,
    /// The most matches that may be out at once.
    pub matchers: usize,
    pub bias_model: Option<Arc<BiasModel>>,
}
