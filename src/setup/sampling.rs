//! The sampler, and asking it before there is a span, so that an unsampled request needs none.

use super::environment::Environment;
use crate::bridge::keys;
use opentelemetry::trace::{
    Link, SpanContext, SpanId, SpanKind, TraceContextExt, TraceFlags, TraceId,
};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::trace::{
    IdGenerator, RandomIdGenerator, Sampler, SamplingDecision, SamplingResult, ShouldSample,
};
use std::sync::Mutex;

/// The sampler that the variables choose, and what is kept besides.
#[derive(Clone, Debug)]
pub(super) struct Sampling {
    sampler: Sampler,
    keeps_writes: bool,
}

impl Sampling {
    pub fn new(env: &mut Environment, keeps_writes: bool) -> Self {
        Self { sampler: sampler(env), keeps_writes }
    }
}

impl ShouldSample for Sampling {
    fn should_sample(
        &self,
        parent: Option<&Context>,
        trace: TraceId,
        name: &str,
        kind: &SpanKind,
        attributes: &[KeyValue],
        links: &[Link],
    ) -> SamplingResult {
        // What a write calls is kept with it, also by a sampler that does not follow parents.
        let is_below_kept = || parent.is_some_and(|cx| cx.span().span_context().is_sampled());
        let is_kept = self.keeps_writes && (is_below_kept() || is_write(name, kind, attributes));
        let sampler = if is_kept { &Sampler::AlwaysOn } else { &self.sampler };
        sampler.should_sample(parent, trace, name, kind, attributes, links)
    }
}

/// Whether the span is for a request with an unsafe method. One of `manual` has no attributes yet,
/// and its name starts with the method.
fn is_write(name: &str, kind: &SpanKind, attributes: &[KeyValue]) -> bool {
    const SAFE: [&str; 5] = ["GET", "HEAD", "OPTIONS", "QUERY", "TRACE"];
    let is_method = |it: &&KeyValue| [keys::METHOD, "http.method"].contains(&it.key.as_str());
    let recorded = attributes.iter().find(is_method).map(|it| it.value.as_str());
    let in_name = name.split(' ').next().filter(|_| attributes.is_empty());
    matches!(kind, SpanKind::Server | SpanKind::Client)
        && recorded.as_deref().or(in_name).is_some_and(|method| !SAFE.contains(&method))
}

fn sampler(env: &mut Environment) -> Sampler {
    const SAMPLERS: [&str; 6] = [
        "always_on",
        "always_off",
        "traceidratio",
        "parentbased_always_on",
        "parentbased_always_off",
        "parentbased_traceidratio",
    ];
    let name = env.get("OTEL_TRACES_SAMPLER");
    let name = env.choice(name, &SAMPLERS).unwrap_or("parentbased_always_on");
    let root = name.strip_prefix("parentbased_");
    let sampler = match root.unwrap_or(name) {
        "always_on" => Sampler::AlwaysOn,
        "always_off" => Sampler::AlwaysOff,
        _ => Sampler::TraceIdRatioBased(ratio(env)),
    };
    if root.is_some() { Sampler::ParentBased(Box::new(sampler)) } else { sampler }
}

fn ratio(env: &mut Environment) -> f64 {
    let Some(ratio) = env.get("OTEL_TRACES_SAMPLER_ARG") else { return 1.0 };
    ratio.value.parse().ok().filter(|ratio| (0.0..=1.0).contains(ratio)).unwrap_or_else(|| {
        env.warn(
            &ratio.name,
            format_args!("is ignored: {:?} is not a ratio from 0 to 1", ratio.value),
        );
        1.0
    })
}

/// Of a span's name and attributes, only the method has a say.
pub(super) fn will_sample(sampler: &Sampling, method: &str, parent: &mut Option<Context>) -> bool {
    let cx = parent.get_or_insert_default();
    let inherited = Some(cx.span().span_context().trace_id()).filter(|&id| id != TraceId::INVALID);
    let trace = inherited.unwrap_or_else(|| RandomIdGenerator::default().new_trace_id());
    let result = sampler.should_sample(Some(cx), trace, method, &SpanKind::Server, &[], &[]);
    if result.decision == SamplingDecision::Drop {
        let flags = TraceFlags::default();
        let span = SpanContext::new(trace, Ids.new_span_id(), flags, false, result.trace_state);
        *cx = cx.with_remote_span_context(span);
        return false;
    }
    if inherited.is_none() {
        *cx = cx.with_value(SampledTraceId(Mutex::new(Some(trace))));
    }
    true
}

/// In the context in which a root span is opened. A ratio is taken of trace ids, so the span must
/// get the id that the sampler was asked about.
struct SampledTraceId(Mutex<Option<TraceId>>);

#[derive(Debug)]
pub(super) struct Ids;

impl IdGenerator for Ids {
    fn new_trace_id(&self) -> TraceId {
        let take = |cx: &Context| cx.get::<SampledTraceId>()?.0.lock().ok()?.take();
        let sampled = crate::bridge::otel::with_current(take).flatten();
        sampled.unwrap_or_else(|| RandomIdGenerator::default().new_trace_id())
    }

    fn new_span_id(&self) -> SpanId {
        RandomIdGenerator::default().new_span_id()
    }
}
