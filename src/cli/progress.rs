//! A progress bar, shown only on a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const STEPS: f64 = 1000.0;

/// Takes the share that is done. The bar goes when this is dropped.
pub fn bar() -> impl Fn(f64) {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(STEPS as u64).with_style(style).with_finish(ProgressFinish::AndClear);
    move |share| bar.set_position((share * STEPS) as u64)
}
