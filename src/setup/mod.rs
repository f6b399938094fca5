//! The clock and the export of spans, set up in one call.

mod b3;
mod environment;
mod error;
mod file;
mod logging;
mod otlp;
mod propagators;
mod provider;
mod queue;
mod reparent;
mod sampling;
mod sdk_warnings;
mod signal;
mod skew;
mod telemetry;
mod testing;

pub use error::{ExportError, SetupError};
pub use file::FileExporter;
pub use signal::shutdown_signal;
pub use telemetry::Telemetry;
pub use testing::for_tests;

use crate::node::Shared;
use crate::span::Clocks;
use causal_clock::{Clock, ClockBuilder};
use environment::Environment;
use error::Losses;
use opentelemetry_sdk::trace::SdkTracerProvider;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;
use tracing::Subscriber;
use tracing_subscriber::layer::{Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

/// Sets up a clock, OTLP export and a subscriber, for a service that has none. Short for `Setup::new(service).init()`.
///
/// # Errors
///
/// As for [`Setup::init`].
pub fn init(service: impl Into<String>) -> Result<Telemetry, SetupError> {
    Setup::new(service).init()
}

/// Sets up a clock and the export of spans, as the standard `OTEL_*` variables say.
///
/// [`layer`](Self::layer) adds that to your subscriber, and [`init`](Self::init) installs one.
/// Both set OpenTelemetry's global propagator and tracer provider. A variable that cannot be
/// honoured gets a warning, and is never an error.
///
/// ```no_run
/// use tracing_subscriber::prelude::*;
/// # let your_layers = tracing_subscriber::fmt::layer();
///
/// let (causal, telemetry) = tower_causal::Setup::new("cart")
///     .configure_clock(|clock| clock.header_budget(512))
///     .layer()?;
/// tracing_subscriber::registry().with(causal).with(your_layers).init();
/// # Ok::<(), tower_causal::SetupError>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Setup {
    service: String,
    clock: ClockBuilder,
    spans_file: Option<PathBuf>,
    json_logs: bool,
    keep_writes: bool,
    compact: Option<bool>,
    skew_ms: i64,
    /// Tests have no collector to send to.
    is_for_tests: bool,
}

impl Setup {
    /// Settings for `service`. As in any OpenTelemetry SDK, `OTEL_SERVICE_NAME` or a
    /// `service.name` in `OTEL_RESOURCE_ATTRIBUTES` overrides that name.
    pub fn new(service: impl Into<String>) -> Self {
        let service = environment::service_name().unwrap_or_else(|| service.into());
        Self {
            clock: Clock::builder(&service),
            service,
            spans_file: None,
            json_logs: false,
            keep_writes: false,
            compact: None,
            skew_ms: 0,
            is_for_tests: false,
        }
    }

    /// Changes the clock's settings.
    pub fn configure_clock(mut self, change: impl FnOnce(ClockBuilder) -> ClockBuilder) -> Self {
        self.clock = change(self.clock);
        self
    }

    /// Appends the spans to a file, as OTLP JSON Lines. They then go to a collector too
    /// only if an `OTEL_*` variable gives its endpoint. By default the file is the one
    /// that `CAUSAL_SPANS_FILE` names, if any.
    pub fn spans_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.spans_file = Some(path.into());
        self
    }

    /// Makes [`init`](Self::init) write logs as JSON, which the `causal` command reads. Off by default.
    pub fn json_logs(mut self, on: bool) -> Self {
        self.json_logs = on;
        self
    }

    /// Samples every request that writes, with what it calls, whatever the sampler's ratio. A write
    /// is any method but GET, HEAD, OPTIONS, QUERY and TRACE, and so is every gRPC call. Off by default.
    pub fn keep_writes(mut self, on: bool) -> Self {
        self.keep_writes = on;
        self
    }

    /// As [`SpanLayer::compact_attributes`](crate::SpanLayer::compact_attributes).
    pub fn compact_attributes(mut self, on: bool) -> Self {
        self.compact = Some(on);
        self
    }

    /// Makes the clock and the exported spans read as if this host's wall clock were
    /// ahead by `ms`, or behind if that is negative. It is for demonstrations and tests.
    pub fn simulate_skew_ms(mut self, ms: i64) -> Self {
        self.skew_ms = ms;
        self.configure_clock(|clock| clock.wall_clock(move || skew::shift(SystemTime::now(), ms)))
    }

    /// Returns one layer for your subscriber, which stamps and exports the spans of level INFO
    /// and above and leaves your logging alone. Keep the [`Telemetry`] until the program ends.
    ///
    /// A filter on the whole subscriber must let `tower_causal=info` through. The layer has a
    /// filter of its own, so like any such layer it cannot be added later through `reload`.
    ///
    /// # Errors
    ///
    /// If a setting is bad, or the [`spans_file`](Self::spans_file) cannot be opened. A collector
    /// that is down is no error.
    pub fn layer<S>(self) -> Result<(impl Layer<S> + Send + Sync, Telemetry), SetupError>
    where
        S: Subscriber + for<'a> LookupSpan<'a> + Send + Sync,
    {
        let mut env = Environment::default();
        let telemetry = self.start(&mut env)?;
        telemetry.set_globals(&mut env);
        env.report();
        Ok((telemetry.layer(), telemetry))
    }

    /// Installs a global subscriber that has that layer, and writes stamped logs to standard
    /// error as `RUST_LOG` says, the `log` crate's too. Keep the result until the program ends.
    ///
    /// # Errors
    ///
    /// As for [`layer`](Self::layer), or if the process has a subscriber already.
    pub fn init(self) -> Result<Telemetry, SetupError> {
        let mut env = Environment::default();
        let telemetry = self.start(&mut env)?;
        let logs = logging::layer(telemetry.clock(), self.json_logs, &mut env);
        let subscriber = tracing_subscriber::registry().with(telemetry.layer()).with(logs);
        tracing::subscriber::set_global_default(subscriber)
            .map_err(|_| SetupError::of_second_subscriber())?;
        logging::bridge_log();
        telemetry.set_globals(&mut env);
        env.report();
        Ok(telemetry)
    }

    fn start(&self, env: &mut Environment) -> Result<Telemetry, SetupError> {
        let clock = self
            .clock
            .clone()
            .try_build()
            .map_err(|error| SetupError::new(error.to_string(), error))?;
        let shared = Shared::of(&clock);
        self.compact.inspect(|&on| shared.set_compact_attributes(on));
        let clocks = if self.is_for_tests { Clocks::OfRequest } else { Clocks::Own };
        let losses = Arc::<Losses>::default();
        let disabled = env.get("OTEL_SDK_DISABLED");
        if env.flag(disabled) {
            shared.faults.silence();
            return Ok(Telemetry { clock, clocks, losses, provider: None });
        }
        let build = || sdk_warnings::capture(|| provider::build(self, &clock, &losses, env));
        let built = std::thread::scope(|scope| scope.spawn(build).join());
        let (provider, warnings) = built.unwrap_or_else(|_| {
            let warning = "OpenTelemetry failed to start, so no spans are exported. Check the `OTEL_*` variables.";
            (Ok(SdkTracerProvider::builder().build()), vec![warning.to_owned()])
        });
        warnings.into_iter().for_each(|warning| env.relay(warning));
        Ok(Telemetry { clock, clocks, losses, provider: Some(provider?) })
    }
}
