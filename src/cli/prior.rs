//! `loamd prior`.

use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use itertools::Itertools;

use super::output::print;
use crate::error::{Error, Result};
use crate::estimation::motion::gp::{AdaptiveQc, Prior};
use crate::formats::poses::trajectory::read_poses;
use crate::lab::metrics::score;
use crate::lab::simulator::priors::{SOLVERS, drive};

/// The spacing of the knots that Qc is fitted for.
const STEP_S: f64 = 0.1;

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Fits Qc to a trajectory, and prints it as config
    Fit {
        /// A TUM pose file, or a KITTI one at 10 Hz
        trajectory: PathBuf,
        #[arg(long, default_value = "wnoj", value_parser = priors())]
        prior: Prior,
    },
    /// Compares the priors on simulated city blocks, as Tang's Table 5.1 does
    Compare {
        #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=1000))]
        sequences: u64,
        /// Fits each prior's Qc to another drive. Without it, both have the identity
        #[arg(long)]
        fit: bool,
    },
}

fn priors() -> impl TypedValueParser<Value = Prior> {
    let names = [PossibleValue::new("wnoa").help("Acceleration"), PossibleValue::new("wnoj").help("Jerk")];
    PossibleValuesParser::new(names).map(|name| if name == "wnoa" { Prior::Wnoa } else { Prior::Wnoj })
}

pub fn run(arguments: Arguments) -> Result<()> {
    match arguments {
        Arguments::Fit { trajectory, prior } => {
            let density = AdaptiveQc::fit(prior, read_poses(&trajectory)?.every(STEP_S)).ok_or_else(|| {
                Error::input(&trajectory, "is too short to fit. Give at least a few seconds of poses")
            })?;
            let name = format!("{prior:?}").to_lowercase();
            let values = density.iter().map(|value| format!("{value:.3e}")).join(", ");
            print(format_args!("[odometry]\nprior = \"{name}\"\nqc = [{values}]"))
        }
        Arguments::Compare { sequences, fit } => {
            print(format_args!(
                "Drift in %, simulated\nsequence{}",
                SOLVERS.map(|(name, _)| format!("{name:>18}")).concat()
            ))?;
            (1..=sequences).try_for_each(|seed| {
                let drifts = SOLVERS.map(|(_, solver)| {
                    let (estimate, truth) = drive(solver, seed, fit);
                    format!(
                        "{:18.4}",
                        score(&estimate, &truth).ok().and_then(|score| score.drift_percent).unwrap_or(f64::NAN)
                    )
                });
                print(format_args!("{seed:8}{}", drifts.concat()))
            })
        }
    }
}
