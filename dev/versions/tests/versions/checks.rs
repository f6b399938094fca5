use axum::{Router, http::StatusCode, routing::get};
use futures_util::FutureExt;
use std::io::Write;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, UNIX_EPOCH};
use tower::ServiceExt;
use tower_causal::{ClientLayer, Clock, ServerLayer, SpanLayer};
use tracing::{Dispatch, Span, Subscriber};
use tracing_subscriber::fmt::format::FmtSpan;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::{Layer, fmt, registry};

#[derive(Debug)]
pub struct Exported {
    pub name: String,
    pub id: String,
    pub parent: String,
    pub failed: bool,
    /// Strings are in quotes.
    pub attributes: Vec<(String, String)>,
}

pub type Spans = Arc<Mutex<Vec<Exported>>>;

pub trait Version {
    fn bridge<S>(spans: Spans) -> impl Layer<S> + Send + Sync
    where
        S: Subscriber + for<'a> LookupSpan<'a> + Send + Sync;
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// With only one subscriber in the process, the first thread to reach a span decides for all.
fn add_bystanders() {
    static BYSTANDERS: OnceLock<[Dispatch; 2]> = OnceLock::new();
    BYSTANDERS.get_or_init(|| [(); 2].map(|()| registry().into()));
}

/// Serves a call that fails and leaves a task behind, and then one that is cancelled. Returns the log.
fn serve<S>(subscriber: impl FnOnce(Clock) -> S) -> String
where
    S: Subscriber + for<'a> LookupSpan<'a> + Send + Sync,
{
    add_bystanders();
    let clock = Clock::builder("cart")
        .instance(0)
        .wall_clock(|| UNIX_EPOCH + Duration::from_secs(5))
        .build();
    let (log, task) = (Log::default(), Arc::new(Mutex::new(Span::none())));
    let [text, json] = [log.clone(), log.clone()].map(|log| move || log.clone());
    let subscriber = subscriber(clock.clone())
        .with(fmt::layer().with_span_events(FmtSpan::CLOSE).with_writer(text))
        .with(fmt::layer().json().with_span_events(FmtSpan::CLOSE).with_writer(json));
    let _entered = tracing::subscriber::set_default(subscriber);

    let left = task.clone();
    let fail = async move || {
        *left.lock().unwrap() = Span::current();
        tracing::info_span!("work").in_scope(|| StatusCode::BAD_GATEWAY)
    };
    let app =
        Router::new().route("/fail", get(fail)).route("/hang", get(std::future::pending::<()>));
    let client =
        tower::Layer::layer(&ClientLayer::new(clock.clone()), app.layer(ServerLayer::new(clock)));
    for path in ["/fail", "/hang"] {
        drop(
            client
                .clone()
                .oneshot(http::Request::get(path).body(String::new()).unwrap())
                .now_or_never(),
        );
        std::mem::replace(&mut *task.lock().unwrap(), Span::none())
            .in_scope(|| tracing::info!("left behind"));
    }
    String::from_utf8(log.0.lock().unwrap().clone()).unwrap()
}

fn stamped(spans: &Spans) -> Vec<String> {
    let spans = spans.lock().unwrap();
    let once = |span: &&Exported| {
        span.attributes.iter().filter(|(key, _)| key == "causal.node").count() == 1
    };
    let mut names: Vec<String> = spans.iter().filter(once).map(|span| span.name.clone()).collect();
    names.sort();
    names
}

pub fn every_span_gets_its_stamps<V: Version>() {
    let spans = Spans::default();
    let log = serve(|clock| registry().with(SpanLayer::new(clock)).with(V::bridge(spans.clone())));
    assert_eq!(stamped(&spans), ["GET", "GET", "GET /fail", "GET /hang", "work"]);
    assert!(
        log.contains("left behind") && !log.contains("causal.") && !log.contains("WARN"),
        "{log}"
    );

    let spans = spans.lock().unwrap();
    let served = spans.iter().find(|span| span.name == "GET /fail").unwrap();
    let ours = |(key, _): &&(String, String)| {
        ["causal.", "error.", "http.resp"].iter().any(|p| key.starts_with(p))
    };
    let attributes: Vec<String> =
        served.attributes.iter().filter(ours).map(|(k, v)| format!("{k} {v}")).collect();
    assert!(served.failed);
    assert_eq!(
        attributes,
        [
            "http.response.status_code 502",
            "error.type '502'",
            "causal.start.lamport 2",
            r#"causal.start.vector '{"cart-00000000":2}'"#,
            "causal.start.time 5000",
            "causal.start.receipts 1",
            "causal.start.wall_us 5000000",
            "causal.start.from 'cart-00000000:1'",
            "causal.end.lamport 5",
            r#"causal.end.vector '{"cart-00000000":5}'"#,
            "causal.end.time 5000",
            "causal.end.receipts 1",
            "causal.end.wall_us 5000000",
            "causal.node 'cart-00000000'",
        ]
    );
}

/// The `causal` command finds a statement's request by this span.
pub fn a_marker_is_exported_below_its_request<V: Version>() {
    add_bystanders();
    let (spans, clock) = (Spans::default(), Clock::builder("cart").instance(0).build());
    let subscriber = registry().with(SpanLayer::new(clock.clone())).with(V::bridge(spans.clone()));
    let _entered = tracing::subscriber::set_default(subscriber);
    let sql = tracing::info_span!("request")
        .in_scope(|| tower_causal::db::marker(&clock).sql().to_owned());
    let sent: tower_causal::Stamp = sql.split('\'').nth(1).unwrap().parse().unwrap();

    let [marker, request] = &spans.lock().unwrap()[..] else { panic!("two spans were expected") };
    assert_eq!((&*marker.name, &marker.parent), ("connection", &request.id));
    let vector = format!(r#"'{{"cart-00000000":{}}}'"#, sent.counter());
    assert!(marker.attributes.contains(&("causal.start.vector".into(), vector)), "{marker:?}");
}

pub fn the_layers_export_alone<V: Version>() {
    let spans = Spans::default();
    let log = serve(|_| registry().with(V::bridge(spans.clone())));
    assert_eq!(stamped(&spans), ["GET", "GET", "GET /fail"]);
    assert_eq!(log.matches("only SpanLayer can tell").count(), 2, "once in each format: {log}");
}

pub fn the_wrong_order_is_reported<V: Version>() {
    let spans = Spans::default();
    let log = serve(|clock| registry().with(V::bridge(spans.clone())).with(SpanLayer::new(clock)));
    assert_eq!(stamped(&spans), ["GET", "GET", "GET /fail"]);
    assert_eq!(log.matches("Swap the two").count(), 2, "once in each format: {log}");
}
