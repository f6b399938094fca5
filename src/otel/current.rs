//! OpenTelemetry's current context, read so that it cannot abort a thread that is exiting.

use opentelemetry::Context;

/// Thread-locals are destroyed in the reverse order of their first use. This one uses the
/// context first, so while it lives, the context does.
struct Witness(bool);

impl Drop for Witness {
    fn drop(&mut self) {}
}

thread_local! {
    static WITNESS: Witness = Witness(std::panic::catch_unwind(|| Context::map_current(|_| ())).is_ok());
}

/// False once the thread's context may be gone.
pub(super) fn is_usable() -> bool {
    WITNESS.try_with(|witness| witness.0) == Ok(true)
}

/// `None` once the thread's context may be gone.
pub(super) fn read<T>(read: impl FnOnce(&Context) -> T) -> Option<T> {
    is_usable().then(|| Context::map_current(read))
}

/// Whether an exporter is at work on this thread.
pub(crate) fn is_suppressed() -> bool {
    read(Context::is_telemetry_suppressed) == Some(true)
}
