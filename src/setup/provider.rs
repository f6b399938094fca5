//! The tracer provider, with its exporters.

use super::environment::{self, Environment};
use super::error::Losses;
use super::file::{AtOnce, FileExporter};
use super::queue::{Batching, Queue};
use super::{Setup, SetupError, otlp, sampling};
use crate::bridge::{Attributes, SpanKind, Tracer, otel};
use crate::node::Shared;
use causal_clock::Clock;
use opentelemetry::trace::{self, SpanBuilder, TraceContextExt, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

pub(super) const SCOPE: &str = "tower-causal";
const SPANS_FILE: &str = "CAUSAL_SPANS_FILE";

/// A request's span has about this many attributes with the bridge's and ours.
const ATTRIBUTES_NEEDED: u32 = 40;

/// It makes blocking clients and runtimes, so it must not run on a runtime's thread.
pub(super) fn build(
    setup: &Setup,
    clock: &Clock,
    losses: &Arc<Losses>,
    env: &mut Environment,
) -> Result<SdkTracerProvider, SetupError> {
    let mut resource = Resource::builder().with_service_name(setup.service.clone());
    if environment::resource_attribute("service.instance.id").is_none() {
        resource =
            resource.with_attribute(KeyValue::new("service.instance.id", clock.node().to_string()));
    }
    let sampler = sampling::Sampling::new(env, setup.keep_writes);
    let mut provider = SdkTracerProvider::builder()
        .with_resource(resource.build())
        .with_id_generator(sampling::Ids)
        .with_sampler(sampler.clone());
    check_limits(env);

    let for_run = AtOnce::for_causal_run(setup.skew_ms, losses);
    let uses_otlp = for_run.is_none() && !setup.is_for_tests;
    provider = for_run.into_iter().fold(provider, |it, file| it.with_span_processor(file));

    let batching = Batching::read(env, setup.skew_ms);
    let exporters = env.choices("OTEL_TRACES_EXPORTER", &["otlp", "console", "none"]);
    let chosen = |name| exporters.as_ref().map(|exporters| exporters.contains(&name));
    if let Some(file) = spans_file(setup, env)? {
        // Nothing flushes a queue when tests end.
        provider = if setup.is_for_tests {
            provider.with_span_processor(AtOnce::new(file, setup.skew_ms, losses))
        } else {
            provider.with_span_processor(Queue::new(
                "the spans file",
                file,
                batching.prompt(),
                losses,
            ))
        };
    }
    if chosen("console") == Some(true) {
        let console = FileExporter::standard_output();
        provider = provider.with_span_processor(Queue::new(
            "standard output",
            console,
            batching.prompt(),
            losses,
        ));
    }
    if uses_otlp && chosen("otlp") != Some(false) {
        // Spans that were meant for a file go to no default collector, even if the file has failed.
        let names_file = setup.spans_file.is_some() || file_of_environment().is_some();
        if let Some(exporter) = otlp::exporter(env, !names_file) {
            provider = provider.with_span_processor(Queue::new(
                "the collector",
                exporter,
                batching,
                losses,
            ));
        }
    }
    let provider = provider.build();
    Shared::of(clock).add_tracer(Arc::new(SetupTracer { tracer: provider.tracer(SCOPE), sampler }));
    Ok(provider)
}

struct SetupTracer {
    tracer: SdkTracer,
    sampler: sampling::Sampling,
}

impl Tracer for SetupTracer {
    fn start(&self, name: String, kind: SpanKind, parent: Option<Context>) -> Context {
        let parent = parent.or_else(|| otel::with_current(Context::clone)).unwrap_or_default();
        let span = SpanBuilder::from_name(name).with_kind(match kind {
            SpanKind::Server => trace::SpanKind::Server,
            SpanKind::Client => trace::SpanKind::Client,
            SpanKind::Internal => trace::SpanKind::Internal,
        });
        let span = SpanBuilder { attributes: Some(Vec::with_capacity(Attributes::USUAL)), ..span };
        parent.with_span(span.start_with_context(&self.tracer, &parent))
    }

    fn will_sample(&self, method: &str, parent: &mut Option<Context>) -> bool {
        sampling::will_sample(&self.sampler, method, parent)
    }
}

fn file_of_environment() -> Option<OsString> {
    std::env::var_os(SPANS_FILE).filter(|path| !path.is_empty())
}

fn spans_file(setup: &Setup, env: &mut Environment) -> Result<Option<FileExporter>, SetupError> {
    if let Some(path) = &setup.spans_file {
        let error =
            |error| SetupError::new(format!("cannot use the spans file {path:?}: {error}"), error);
        return FileExporter::open(path).map(Some).map_err(error);
    }
    let Some(path) = file_of_environment() else {
        return Ok(None);
    };
    let warn = |error: &_| {
        env.warn(
            SPANS_FILE,
            format_args!("gets no spans: {path:?}: {error}. Name a file that can be written"),
        )
    };
    Ok(FileExporter::open(Path::new(&path)).inspect_err(warn).ok())
}

/// The SDK reads these, and passes over a bad one in silence.
fn check_limits(env: &mut Environment) {
    const ATTRIBUTES: &str = "OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT";
    let [attributes, ..] =
        [ATTRIBUTES, "OTEL_SPAN_EVENT_COUNT_LIMIT", "OTEL_SPAN_LINK_COUNT_LIMIT"].map(|name| {
            let limit = env.get(name);
            env.number(limit, 0..=u32::MAX)
        });
    if attributes.is_some_and(|limit| limit < ATTRIBUTES_NEEDED) {
        env.warn(
            ATTRIBUTES,
            format_args!(
                "may leave spans no room for their stamps: raise it to {ATTRIBUTES_NEEDED}"
            ),
        );
    }
}
