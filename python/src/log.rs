//! What the command would say on standard error, for Python's `logging`.
//!
//! Any thread may say something, but only Python's own threads pass it on. So no other ever enters the interpreter.

use std::fmt::Debug;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

struct Record {
    /// The logger's method for its level.
    method: &'static str,
    text: String,
}

fn waiting() -> MutexGuard<'static, Vec<Record>> {
    static WAITING: Mutex<Vec<Record>> = Mutex::new(Vec::new());
    WAITING.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Recorder;

impl<S: Subscriber> Layer<S> for Recorder {
    fn on_event(&self, event: &Event, _: Context<S>) {
        let method = if *event.metadata().level() == Level::INFO { "info" } else { "warning" };
        event.record(&mut |_: &Field, value: &dyn Debug| waiting().push(Record { method, text: format!("{value:?}") }));
    }
}

pub fn start() {
    // It fails only if the module is loaded again, and then the first one still serves.
    let _ =
        tracing::subscriber::set_global_default(tracing_subscriber::registry().with(LevelFilter::INFO).with(Recorder));
}

pub fn pass_on(py: Python) -> PyResult<()> {
    let records = std::mem::take(&mut *waiting());
    for Record { method, text } in records {
        py.import("logging")?.call_method1("getLogger", ("loamd",))?.call_method1(method, (text,))?;
    }
    Ok(())
}
