//! Nodes with a clock, a subscriber and a thread each, and an oracle for their spans.

use axum::Router;
use causal_analysis::{Graph, Reader};
use causal_testkit::programs::eventually;
use opentelemetry::trace::{SpanKind, TracerProvider};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{
    InMemorySpanExporter, Sampler, SdkTracer, SdkTracerProvider, SpanData,
};
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use serde_json::{Value, json};
use std::collections::HashMap;
use std::process::{Command, Output};
use std::sync::{Arc, Mutex, OnceLock};
use tower_causal::{ClientLayer, Clock, ServerLayer, SpanLayer};
use tracing::Dispatch;
use tracing_subscriber::prelude::*;

#[derive(Clone)]
pub struct Node {
    pub clock: Clock,
    pub dispatch: Dispatch,
    pub tracer: SdkTracer,
    pub exporter: InMemorySpanExporter,
}

impl Node {
    pub fn new(service: &str) -> Self {
        Self::with(Clock::new(service), Sampler::ParentBased(Box::new(Sampler::AlwaysOn)))
    }

    pub fn with(
        clock: Clock,
        sampler: impl opentelemetry_sdk::trace::ShouldSample + 'static,
    ) -> Self {
        prepare();
        let exporter = InMemorySpanExporter::default();
        let tracer = SdkTracerProvider::builder()
            .with_sampler(sampler)
            .with_simple_exporter(exporter.clone())
            .build()
            .tracer("test");
        let otel = tracing_opentelemetry::layer().with_tracer(tracer.clone());
        let dispatch =
            tracing_subscriber::registry().with(SpanLayer::new(clock.clone())).with(otel).into();
        Self { clock, dispatch, tracer, exporter }
    }

    /// Makes this thread the node's.
    pub fn enter(&self) -> tracing::dispatcher::DefaultGuard {
        tracing::dispatcher::set_default(&self.dispatch)
    }

    pub fn client(&self) -> ClientWithMiddleware {
        client(ClientLayer::new(self.clock.clone()))
    }

    pub fn serve(&self, router: Router) -> String {
        self.serve_as_is(router.layer(ServerLayer::new(self.clock.clone())))
    }

    pub fn serve_as_is(&self, app: Router) -> String {
        self.listen(async |listener| axum::serve(listener, app).await.unwrap())
    }

    /// Runs a server on a thread of its own, and returns its URL.
    pub fn listen(
        &self,
        serve: impl AsyncFnOnce(tokio::net::TcpListener) + Send + 'static,
    ) -> String {
        let (listener, node) = (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), self.clone());
        let url = format!("http://{}", listener.local_addr().unwrap());
        listener.set_nonblocking(true).unwrap();
        std::thread::spawn(move || {
            let (_entered, runtime) =
                (node.enter(), tokio::runtime::Builder::new_current_thread().enable_all().build());
            runtime.unwrap().block_on(async { serve(listener.try_into().unwrap()).await });
        });
        url
    }

    pub fn finished(&self) -> Vec<Span> {
        self.exporter.get_finished_spans().unwrap().into_iter().map(Span).collect()
    }

    /// Waits for `N` spans with this name or path, and returns them in the order of their starts.
    pub fn spans<const N: usize>(&self, name: &str) -> [Span; N] {
        let mut spans = eventually(name, || {
            let spans = self
                .finished()
                .into_iter()
                .filter(|s| s.0.name == name || s.get("url.path").as_deref() == Some(name));
            Some(spans.collect::<Vec<_>>()).filter(|spans| spans.len() >= N)
        });
        spans.sort_by_key(|span| {
            span.get("causal.start.lamport").map(|lamport| lamport.parse::<u64>().unwrap())
        });
        spans.try_into().unwrap()
    }

    pub fn span(&self, name: &str) -> Span {
        let [span] = self.spans(name);
        span
    }
}

pub fn prepare() {
    // While a process has only one subscriber, tracing lets whichever thread first reaches a
    // span decide for all whether it is enabled.
    static BYSTANDERS: OnceLock<[Dispatch; 2]> = OnceLock::new();
    BYSTANDERS.get_or_init(|| {
        opentelemetry::global::set_text_map_propagator(TraceContextPropagator::new());
        [(); 2].map(|()| tracing_subscriber::registry().into())
    });
}

pub fn plain_client() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().build().unwrap()
}

pub fn client(layer: ClientLayer) -> ClientWithMiddleware {
    ClientBuilder::new(plain_client()).with(layer).build()
}

/// Answers every path with nothing.
pub fn ok() -> Router {
    Router::new().fallback(async || ())
}

/// Answers every path with the values of one request header, a line each.
pub fn echo(header: &'static str) -> Router {
    Router::new().fallback(async move |headers: http::HeaderMap| {
        headers
            .get_all(header)
            .iter()
            .map(|value| value.to_str().unwrap())
            .collect::<Vec<_>>()
            .join("\n")
    })
}

/// Passes every request on to `url`, and its answer back.
pub fn relay(client: ClientWithMiddleware, url: String) -> Router {
    Router::new().fallback(async move |uri: http::Uri| get(&client, format!("{url}{uri}")).await)
}

pub async fn get(client: &ClientWithMiddleware, url: impl reqwest::IntoUrl) -> String {
    client.get(url).send().await.unwrap().text().await.unwrap()
}

/// An exported span. Verdicts here come from its attributes alone, by the textbook rule.
#[derive(Clone, Debug)]
pub struct Span(pub SpanData);

impl Span {
    pub fn get(&self, key: &str) -> Option<String> {
        let mut values = self.0.attributes.iter().filter(|attribute| attribute.key.as_str() == key);
        let value = values.next().map(|attribute| attribute.value.to_string());
        assert!(values.next().is_none(), "{key} is set twice");
        value
    }

    fn vector(&self, side: &str) -> HashMap<String, u64> {
        serde_json::from_str(&self.get(&format!("causal.{side}.vector")).unwrap()).unwrap()
    }

    /// `node:counter` of its `start` or `end`.
    pub fn event(&self, side: &str) -> Option<String> {
        let node = self.get("causal.node")?;
        Some(format!("{node}:{}", self.vector(side)[&node]))
    }

    fn reaches(&self, side: &str, other: &Self, other_side: &str) -> bool {
        let theirs = other.vector(other_side);
        self.vector(side).iter().all(|(node, counter)| theirs.get(node) >= Some(counter))
    }

    pub fn precedes(&self, other: &Self) -> bool {
        self.reaches("end", other, "start")
    }

    pub fn is_concurrent_with(&self, other: &Self) -> bool {
        !self.reaches("start", other, "end") && !other.reaches("start", self, "end")
    }

    /// Asserts that the request and the reply both carried a stamp between the two.
    #[track_caller]
    pub fn assert_called(&self, server: &Self) {
        assert_eq!(server.get("causal.start.from").unwrap(), self.event("start").unwrap());
        assert_eq!(self.get("causal.end.from").unwrap(), server.event("end").unwrap());
    }
}

/// The spans as the `causal` command sees them.
pub fn graph(spans: &[Span]) -> Graph {
    let as_otlp = |Span(span): &Span| {
        let attribute = |a: &opentelemetry::KeyValue| json!({ "key": a.key.as_str(), "value": { "stringValue": a.value.to_string() } });
        json!({
            "traceId": span.span_context.trace_id().to_string(),
            "spanId": span.span_context.span_id().to_string(),
            "parentSpanId": span.parent_span_id.to_string(),
            "name": span.name,
            "kind": match span.span_kind { SpanKind::Server => 2, SpanKind::Client => 3, _ => 1 },
            "attributes": span.attributes.iter().map(attribute).collect::<Value>(),
        })
    };
    let spans: Value = spans.iter().map(as_otlp).collect();
    let mut reader = Reader::new();
    reader
        .read(
            "spans",
            json!({ "resourceSpans": [{ "scopeSpans": [{ "spans": spans }] }] })
                .to_string()
                .as_bytes(),
        )
        .unwrap();
    reader.finish().unwrap()
}

/// A log kept in memory.
#[derive(Clone, Default)]
pub struct Lines(Arc<Mutex<Vec<u8>>>);

impl Lines {
    pub fn writer(&self) -> impl Fn() -> Self + use<> {
        let lines = self.clone();
        move || lines.clone()
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

impl std::io::Write for Lines {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

const MARK: &str = "IN_OWN_PROCESS";

/// Whether this is the process that `in_own_process` started.
pub fn is_own_process() -> bool {
    std::env::var_os(MARK).is_some()
}

/// For tests of global state. Runs the calling test again in a new process, where `inside`
/// runs and the process ends, and returns what it printed on standard error.
pub fn in_own_process(variables: &[(&str, &str)], inside: impl FnOnce()) -> String {
    if is_own_process() {
        inside();
        std::process::exit(77);
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args([
        "--exact",
        std::thread::current().name().unwrap(),
        "--nocapture",
        "--include-ignored",
    ]);
    let Output { status, stderr, .. } = without_telemetry(&mut command)
        .env(MARK, "1")
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    let stderr = String::from_utf8_lossy(&stderr).into_owned();
    assert_eq!(status.code(), Some(77), "{stderr}");
    stderr
}

/// Keeps the developer's own settings out of a child process.
pub fn without_telemetry(command: &mut Command) -> &mut Command {
    for (name, _) in std::env::vars()
        .filter(|(name, _)| ["OTEL_", "CAUSAL_", "RUST_LOG"].iter().any(|p| name.starts_with(p)))
    {
        command.env_remove(name);
    }
    command
}
