//! Files and wire encodings, in and out. The library needs only the config and the files that it names.

#[cfg(feature = "daemon")]
pub mod bag;
pub mod bias_model;
#[cfg(feature = "daemon")]
pub mod capture;
#[cfg(feature = "daemon")]
pub mod cloud;
pub mod config;
#[cfg(feature = "daemon")]
pub mod datasets;
pub mod files;
#[cfg(feature = "daemon")]
pub mod log;
#[cfg(feature = "daemon")]
pub mod map;
#[cfg(feature = "daemon")]
pub mod page;
#[cfg(feature = "daemon")]
pub mod poses;
#[cfg(feature = "daemon")]
pub mod reader;
#[cfg(feature = "daemon")]
pub mod recording;
#[cfg(feature = "daemon")]
pub mod table;
pub mod text;
