//! Telemetry in one call, for a service that has none yet.

mod environment;
mod file;
mod skew;

use crate::{LogFormat, Propagator, SpanLayer};
use causal_clock::{Clock, ClockBuilder};
use environment::Environment;
use opentelemetry::propagation::TextMapCompositePropagator;
use opentelemetry::trace::TracerProvider;
use opentelemetry::{KeyValue, global};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::{BaggagePropagator, TraceContextPropagator};
use opentelemetry_sdk::trace::SdkTracerProvider;
use skew::Shifted;
use std::error::Error;
use std::fmt;
use std::path::PathBuf;
use std::time::SystemTime;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt as log};

/// Sets up a clock, a subscriber and OTLP export. Short for `Setup::new(service).init()`.
///
/// # Errors
///
/// As for [`Setup::init`].
pub fn init(service: impl Into<String>) -> Result<Telemetry, SetupError> {
    Setup::new(service).init()
}

/// The settings of [`init`].
///
/// It installs the global subscriber and the global propagator (W3C trace context,
/// baggage and the clock). Spans go over OTLP/HTTP as the standard `OTEL_*` variables
/// say, and stamped logs go to standard error as `RUST_LOG` says.
///
/// ```no_run
/// let telemetry = tower_causal::Setup::new("cart")
///     .spans_file("spans.jsonl")
///     .configure_clock(|clock| clock.header_budget(512))
///     .init()?;
/// # Ok::<(), tower_causal::SetupError>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Setup {
    service: String,
    clock: ClockBuilder,
    spans_file: Option<PathBuf>,
    json_logs: bool,
    skew_ms: i64,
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
            skew_ms: 0,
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

    /// Writes logs as JSON, which the `causal` command reads. Off by default.
    pub fn json_logs(mut self, on: bool) -> Self {
        self.json_logs = on;
        self
    }

    /// Makes the clock and the exported spans read as if this host's wall clock were
    /// ahead by `ms`, or behind if that is negative. It is for demonstrations and tests.
    pub fn simulate_skew_ms(mut self, ms: i64) -> Self {
        self.skew_ms = ms;
        self.configure_clock(|clock| clock.wall_clock(move || skew::shift(SystemTime::now(), ms)))
    }

    /// Installs it all. Keep the result until the program ends.
    ///
    /// # Errors
    ///
    /// If a setting or a variable is bad, the file cannot be opened, or the process has
    /// a subscriber already. A collector that is down is no error.
    pub fn init(self) -> Result<Telemetry, SetupError> {
        let clock =
            self.clock.clone().try_build().map_err(|error| SetupError(error.to_string()))?;
        let environment = Environment::read()?;
        let provider =
            (!environment.disabled).then(|| self.provider(&environment, &clock)).transpose()?;

        let spans = provider.as_ref().map(|provider| {
            let otel = tracing_opentelemetry::layer().with_tracer(provider.tracer("tower-causal"));
            SpanLayer::new(clock.clone())
                .and_then(otel)
                .with_filter(filter_fn(is_exported).with_max_level_hint(tracing::Level::INFO))
        });
        let lines = log::layer().with_writer(std::io::stderr);
        let lines = if self.json_logs {
            lines.json().map_event_format(|format| LogFormat::json(clock.clone(), format)).boxed()
        } else {
            lines.map_event_format(|format| LogFormat::text(clock.clone(), format)).boxed()
        };
        let filter = EnvFilter::try_new(&environment.log_filter)
            .map_err(|e| SetupError::of("`RUST_LOG`", &e))?;
        (tracing_subscriber::registry().with(spans).with(lines.with_filter(filter)).try_init())
            .map_err(|_| {
                SetupError(
                    "this process has a subscriber already; add a `SpanLayer` to it instead".into(),
                )
            })?;

        global::set_text_map_propagator(TextMapCompositePropagator::new(vec![
            Box::new(TraceContextPropagator::new()),
            Box::new(BaggagePropagator::new()),
            Box::new(Propagator::new(clock.clone())),
        ]));
        Ok(Telemetry { clock, provider })
    }

    fn provider(
        &self,
        environment: &Environment,
        clock: &Clock,
    ) -> Result<SdkTracerProvider, SetupError> {
        let mut resource = Resource::builder().with_service_name(self.service.clone());
        if environment::resource_attribute("service.instance.id").is_none() {
            resource = resource
                .with_attribute(KeyValue::new("service.instance.id", clock.node().to_string()));
        }
        let mut provider = SdkTracerProvider::builder().with_resource(resource.build());

        let path = self.spans_file.as_ref().or(environment.spans_file.as_ref());
        if let Some(path) = path {
            provider =
                provider.with_batch_exporter(Shifted(file::Exporter::open(path)?, self.skew_ms));
        }
        if let Some(exporter) = environment.otlp_exporter(path.is_none())? {
            provider = provider.with_batch_exporter(Shifted(exporter, self.skew_ms));
        }
        Ok(provider.build())
    }
}

/// `RUST_LOG` has no say here: quieter logs must not cost spans. The exporter's own
/// libraries are left out, since their spans would have to be exported in turn.
fn is_exported(metadata: &tracing::Metadata<'_>) -> bool {
    let library = metadata.target().split("::").next().unwrap_or_default();
    *metadata.level() <= tracing::Level::INFO
        && !matches!(library, "h2" | "hyper" | "hyper_util" | "reqwest")
        && !library.starts_with("opentelemetry")
}

/// The telemetry that [`init`] set up. Dropping it flushes the spans and stops the export.
#[derive(Debug)]
#[must_use = "dropping this stops the export of spans"]
pub struct Telemetry {
    clock: Clock,
    provider: Option<SdkTracerProvider>,
}

impl Telemetry {
    /// A handle to the node's clock, for the layers.
    pub fn clock(&self) -> Clock {
        self.clock.clone()
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        // The exporters have threads of their own, so this cannot hang a runtime.
        if let Some(Err(error)) = self.provider.take().map(|provider| provider.shutdown()) {
            tracing::warn!(target: "tower_causal", %error, "some spans were not exported");
        }
    }
}

/// Telemetry could not be set up. The message names the setting.
#[derive(Clone, PartialEq, Eq)]
pub struct SetupError(String);

impl SetupError {
    fn of(setting: impl fmt::Display, cause: &dyn fmt::Display) -> Self {
        Self(format!("cannot use {setting}: {cause}"))
    }
}

impl fmt::Display for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

// `main` prints its error with `Debug`.
impl fmt::Debug for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for SetupError {}
