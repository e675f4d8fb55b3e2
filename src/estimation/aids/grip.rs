//! Whether to believe the wheels, by how they have agreed with the other sensors.

/// A disagreement is remembered for up to this long. Wheels that the lidar has contradicted for so long are not
/// slipping, but wrong.
const LONGEST_SLIP_S: f64 = 5.0;
/// After a slip, they must agree for this share of its length. A stuck reading agrees only while the truth passes it.
const RECOVERY_SHARE: f64 = 0.25;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Grip {
    #[default]
    Firm,
    /// They spin or skid.
    Slipping,
    /// Only the lidar or the camera can clear them, since a filter that coasts comes to believe anything.
    Refuted,
}

/// What the wheels have been compared with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Witness {
    /// A speed that the lidar or the camera has measured, and that is not about zero, where any scale is right.
    Measured,
    Predicted,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct GripMonitor {
    pub grip: Grip,
    slipped_s: f64,
    contradicted_s: f64,
}

impl GripMonitor {
    pub fn note(&mut self, agrees: bool, witness: Witness, seconds: f64) {
        let within = |seconds: f64| seconds.clamp(0.0, LONGEST_SLIP_S);
        self.slipped_s = within(self.slipped_s + if agrees { -seconds / RECOVERY_SHARE } else { seconds });
        if witness == Witness::Measured {
            self.contradicted_s = within(self.contradicted_s + if agrees { -seconds } else { seconds });
        }
        self.grip = match self.grip {
            _ if self.contradicted_s == LONGEST_SLIP_S => Grip::Refuted,
            Grip::Refuted if self.contradicted_s > 0.0 => Grip::Refuted,
            _ if self.slipped_s > 0.0 => Grip::Slipping,
            _ => Grip::Firm,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(mut monitor: GripMonitor, tenths: u32, agrees: bool, witness: Witness) -> GripMonitor {
        (0..tenths).for_each(|_| monitor.note(agrees, witness, 0.1));
        monitor
    }

    #[test]
    fn a_spin_is_forgiven_soon_after_it_ends() {
        let spun = after(GripMonitor::default(), 15, false, Witness::Measured);
        assert_eq!(after(spun, 2, true, Witness::Predicted).grip, Grip::Slipping);
        assert_eq!(after(spun, 4, true, Witness::Predicted).grip, Grip::Firm);
    }

    #[test]
    fn only_a_measured_speed_refutes_the_wheels_or_clears_them() {
        assert_eq!(after(GripMonitor::default(), 300, false, Witness::Predicted).grip, Grip::Slipping);
        let refuted = after(GripMonitor::default(), 60, false, Witness::Measured);
        assert_eq!(after(refuted, 300, true, Witness::Predicted).grip, Grip::Refuted);
        assert_eq!(after(refuted, 60, true, Witness::Measured).grip, Grip::Firm);
    }
}
