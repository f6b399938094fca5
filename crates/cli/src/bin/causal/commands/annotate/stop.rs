//! Ending the process at a signal, but not in the middle of a write.

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

const SIGNALS: &[i32] = &[
    SIGINT,
    SIGTERM,
    #[cfg(unix)]
    signal_hook::consts::SIGHUP,
];

pub struct Stop {
    is_asked: Arc<AtomicBool>,
    is_idle: Arc<AtomicBool>,
}

impl Stop {
    /// From now on a signal ends the process, with status 0.
    pub fn at_a_signal() -> std::io::Result<Self> {
        let stop = Self { is_asked: Arc::default(), is_idle: Arc::new(true.into()) };
        for &signal in SIGNALS {
            // In this order, a signal that finds us idle has been noted before any work begins.
            flag::register(signal, stop.is_asked.clone())?;
            flag::register_conditional_shutdown(signal, 0, stop.is_idle.clone())?;
        }
        Ok(stop)
    }

    /// A signal that comes during `work` takes effect after it.
    pub fn not_during<T>(&self, work: impl FnOnce() -> T) -> T {
        self.set_idle(false);
        let result = work();
        self.set_idle(true);
        result
    }

    fn set_idle(&self, is_idle: bool) {
        self.is_idle.store(is_idle, SeqCst);
        if self.is_asked.load(SeqCst) {
            std::process::exit(0);
        }
    }
}
