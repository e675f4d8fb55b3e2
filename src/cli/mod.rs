//! The command line: one file for each command.

mod bias;
mod calibrate;
mod command;
mod config;
mod demo;
mod eval;
mod export;
mod inspect;
mod listen;
mod manual;
mod map;
mod options;
mod output;
mod play;
mod prior;
mod progress;
mod replay;
mod run;
mod scan;
mod simulate;
mod status;

pub use command::main;
