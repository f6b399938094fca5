//! The clock and the subscriber for a process of tests.

use super::environment::Environment;
use super::{Setup, SetupError, Telemetry, logging};
use causal_clock::{Clock, ClockBuilder};
use std::io::Write;
use std::sync::{Once, OnceLock};
use tracing::Subscriber;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::{Layer, SubscriberExt};

/// The clock for a test, to give to the layers and the pool. Every test of a process gets the same.
///
/// The first call installs a subscriber, which logs to the test's output if `RUST_LOG` is set. Each
/// span is written as it ends, so nothing has to be flushed or shut down: for `causal run`, and to the
/// file that `CAUSAL_SPANS_FILE` names. The clock's key is `CAUSAL_KEY`, if that is set.
///
/// ```
/// let clock = tower_causal::for_tests("shop");
/// let app = axum::Router::<()>::new().layer(tower_causal::ServerLayer::new(clock));
/// ```
///
/// If the process or the calling thread has a subscriber already, that one gets the spans and they
/// are not exported. This then warns on standard error, past the test harness's capture. Remove that
/// subscriber, or add [`Setup::layer`] to it instead.
pub fn for_tests(service: &str) -> Clock {
    static TELEMETRY: OnceLock<Result<Telemetry, Clock>> = OnceLock::new();
    static WARNED_OF_THREAD: Once = Once::new();
    let without_export = |error: SetupError| {
        warn(&format!("`for_tests` exports no spans: {error}."));
        Clock::new("tests")
    };
    let telemetry = match TELEMETRY.get_or_init(|| start(service).map_err(without_export)) {
        Ok(telemetry) => telemetry,
        Err(clock) => return clock.clone(),
    };
    if !tracing::dispatcher::get_default(|subscriber| subscriber.is::<Ours>()) {
        WARNED_OF_THREAD.call_once(|| {
            warn(&format!(
                "`for_tests` exports no spans of the thread {:?}, which has a subscriber of its own. \
                 Remove its `set_default` or `with_default`, or add `Setup::layer` to it instead.",
                std::thread::current().name().unwrap_or_default()
            ));
        });
    }
    telemetry.clock()
}

/// Tells our subscriber from others.
struct Ours;

impl<S: Subscriber> Layer<S> for Ours {}

/// OpenTelemetry's globals are left alone unless the subscriber is ours.
fn start(service: &str) -> Result<Telemetry, SetupError> {
    let setup = Setup { is_for_tests: true, ..Setup::new(service) };
    let mut env = Environment::default();
    let telemetry = setup.configure_clock(with_key_of_environment).start(&mut env)?;
    let subscriber = tracing_subscriber::registry()
        .with(telemetry.layer())
        .with(logging::for_tests())
        .with(Ours.with_filter(LevelFilter::OFF));
    tracing::subscriber::set_global_default(subscriber)
        .map_err(|_| SetupError::of_second_subscriber())?;
    logging::bridge_log();
    telemetry.set_globals(&mut env);
    env.into_warnings().for_each(|warning| warn(&warning));
    Ok(telemetry)
}

/// A subscriber or the harness would hide a log line of a test that passes.
fn warn(message: &str) {
    let _ = writeln!(std::io::stderr(), "tower-causal: {message}");
}

fn with_key_of_environment(clock: ClockBuilder) -> ClockBuilder {
    #[cfg(feature = "mac")]
    if let Some(key) = std::env::var_os("CAUSAL_KEY") {
        return clock.key(key.into_encoded_bytes());
    }
    clock
}
