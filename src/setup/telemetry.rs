//! The export while it runs, and stopping it.

use super::environment::Environment;
use super::error::{ExportError, Losses};
use super::{propagators, provider, sdk_warnings};
use crate::span::{Clocks, SpanLayer};
use crate::workarounds::is_fmt_subscriber;
use causal_clock::Clock;
use opentelemetry::global;
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use std::sync::Arc;
use tracing::Subscriber;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::layer::{Identity, Layer};
use tracing_subscriber::registry::LookupSpan;

/// The telemetry that [`Setup`](super::Setup) started. Dropping it exports the spans that have closed, waiting
/// up to five seconds for each exporter, and stops the export. `std::process::exit` drops nothing,
/// so drop this first. To learn whether that worked, call [`shutdown`](Self::shutdown) instead.
#[derive(Debug)]
#[must_use = "dropping this stops the export of spans"]
pub struct Telemetry {
    pub(super) clock: Clock,
    pub(super) clocks: Clocks,
    pub(super) losses: Arc<Losses>,
    pub(super) provider: Option<SdkTracerProvider>,
}

impl Telemetry {
    /// A handle to the node's clock, for the layers.
    pub fn clock(&self) -> Clock {
        self.clock.clone()
    }

    /// Exports the spans that have closed, and keeps the export running. It blocks the thread for
    /// up to five seconds for each exporter, and needs no runtime.
    ///
    /// # Errors
    ///
    /// If the time ran out, or a span has been lost since the last call, to a full queue or to a
    /// failed export.
    pub fn flush(&self) -> Result<(), ExportError> {
        self.losses.take(self.provider.as_ref().map_or(Ok(()), SdkTracerProvider::force_flush))
    }

    /// Exports the spans that have closed and stops the export, as dropping does.
    ///
    /// ```no_run
    /// let telemetry = tower_causal::init("nightly-job")?;
    /// tracing::info_span!("work").in_scope(|| {});
    /// telemetry.shutdown()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`flush`](Self::flush).
    pub fn shutdown(mut self) -> Result<(), ExportError> {
        self.losses.take(self.provider.take().map_or(Ok(()), |provider| provider.shutdown()))
    }

    pub(super) fn layer<S>(&self) -> Box<dyn Layer<S> + Send + Sync>
    where
        S: Subscriber + for<'a> LookupSpan<'a> + Send + Sync,
    {
        let (layer, level) = match &self.provider {
            Some(provider) => {
                let bridge =
                    tracing_opentelemetry::layer().with_tracer(provider.tracer(provider::SCOPE));
                let stamps = SpanLayer::reading(self.clocks, self.clock());
                (stamps.and_then(bridge).boxed(), LevelFilter::INFO)
            }
            None => (None::<Identity>.boxed(), LevelFilter::OFF),
        };
        // That subscriber always has a filter of its own.
        if is_fmt_subscriber::<S>() {
            return layer;
        }
        // `RUST_LOG` has no say here: quieter logs must not cost spans. The filter is dynamic for
        // the reason that `SpanLayer::register_callsite` gives, which holds with no export too.
        let filter = dynamic_filter_fn(move |metadata, _| *metadata.level() <= level);
        layer.with_filter(filter.with_max_level_hint(level)).boxed()
    }

    pub(super) fn set_globals(&self, env: &mut Environment) {
        global::set_text_map_propagator(propagators::build(env, self.clocks, self.clock()));
        if let Some(provider) = self.provider.clone() {
            // It announces itself at level INFO, which is no news to the service.
            sdk_warnings::capture(|| global::set_tracer_provider(provider));
        }
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        // The exporters have threads of their own, so this cannot hang a runtime.
        if let Some(Err(error)) = self.provider.take().map(|provider| provider.shutdown()) {
            crate::diagnostics::warn(&format!("some spans may not have been exported: {error}"));
        }
    }
}
