//! Starts the daemon's threads, and ends them when it is dropped.

use std::sync::Arc;
use std::thread::JoinHandle;

use super::shared::Shared;
use super::watchdog::Watchdog;
use crate::error::{Error, Result};

pub struct Threads {
    pub shared: Arc<Shared>,
    pub watchdog: Watchdog,
    running: Vec<JoinHandle<()>>,
}

impl Threads {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, watchdog: Watchdog::default(), running: Vec::new() }
    }

    pub fn spawn(&mut self, name: &str, work: impl FnOnce(&Arc<Shared>) + Send + 'static) -> Result<()> {
        let thread = self.spawn_detached(name, work)?;
        self.running.push(thread);
        Ok(())
    }

    /// The daemon does not wait for such a thread to end.
    pub fn spawn_detached(
        &self,
        name: &str,
        work: impl FnOnce(&Arc<Shared>) + Send + 'static,
    ) -> Result<JoinHandle<()>> {
        let shared = self.shared.clone();
        std::thread::Builder::new().name(name.into()).spawn(move || work(&shared)).map_err(|cause| {
            Error::System(format!("the {name} thread cannot start: {cause}. Raise the limit on tasks"))
        })
    }
}

/// The readers stop, and each later thread ends when its queue has drained, so the log is complete.
impl Drop for Threads {
    fn drop(&mut self) {
        self.shared.stop();
        self.running.drain(..).for_each(|thread| drop(thread.join()));
    }
}
