//! The logs of `init`.

use super::environment::Environment;
use crate::logs::LogFormat;
use causal_clock::Clock;
use tracing::Subscriber;
use tracing::level_filters::LevelFilter;
use tracing_log::{AsLog, LogTracer};
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::{EnvFilter, Layer};

pub(super) fn layer<S>(clock: Clock, json: bool, env: &mut Environment) -> impl Layer<S> + use<S>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
{
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
    let lines = if json {
        lines.json().map_event_format(|format| LogFormat::json(clock, format)).boxed()
    } else {
        lines.map_event_format(|format| LogFormat::text(clock, format)).boxed()
    };
    let filter = env.get("RUST_LOG").and_then(|filter| {
        let mend = "Write directives such as `info,my_crate=debug`";
        let warn = |error: &_| env.warn(&filter.name, format_args!("is ignored: {error}. {mend}"));
        EnvFilter::try_new(&filter.value).inspect_err(warn).ok()
    });
    lines.with_filter(filter.unwrap_or_else(|| EnvFilter::new("info")))
}

/// Lines that the test harness captures, if `RUST_LOG` asks for any.
pub(super) fn for_tests<S>() -> impl Layer<S>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
{
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("off"));
    tracing_subscriber::fmt::layer().with_test_writer().with_filter(filter)
}

/// Sends the `log` crate's records to the subscriber, unless the service has a logger of its own.
pub(super) fn bridge_log() {
    let _ = LogTracer::builder().with_max_level(LevelFilter::current().as_log()).init();
}
