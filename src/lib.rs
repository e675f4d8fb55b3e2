//! Real-time odometry and mapping from lidars, an IMU and a camera.
//!
//! [`Odometry`] embeds the estimator in another program, and `main` is the `loamd` command. With default features off
//! there is only the former, and the crate needs no SQLite, tokio or clap.
//! Each folder imports only those that come before it in docs/architecture.md.

// What only the daemon calls is still compiled without it, and the linker drops it.
#![cfg_attr(not(feature = "daemon"), allow(dead_code, unused_imports))]

#[cfg(feature = "daemon")]
mod cli;
mod drivers;
mod embed;
mod error;
mod estimation;
mod formats;
#[cfg(feature = "daemon")]
mod lab;
#[cfg(feature = "daemon")]
mod runtime;

#[cfg(feature = "daemon")]
pub use cli::main;
pub use embed::{Config, Error, Odometry, Pose};

/// For the project's own tests, benchmarks, fuzzing and Python package. Not a stable interface.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub mod drivers {
        pub use crate::drivers::*;
    }
    pub mod error {
        pub use crate::error::*;
    }
    pub mod estimation {
        pub use crate::estimation::*;
    }
    pub mod formats {
        pub use crate::formats::*;
    }
    pub mod lab {
        pub use crate::lab::*;
    }
    pub mod runtime {
        pub use crate::runtime::*;
    }
}
