//! How the daemon's threads are started and watched, and what they show of their health.

pub mod advice;
pub mod aids;
pub mod counter;
pub mod hearing;
pub mod history;
pub mod http;
pub mod metric;
pub mod pace;
mod settling;
pub mod shared;
pub mod status;
pub mod threads;
pub mod timeline;
pub mod watchdog;
