//! Fleets of clocks, and axum requests served in the process.
//!
//! A request has a host, a user agent, a `traceparent` and a stamp of 8 nodes, and its body is complete
//! with its headers. Finished spans are discarded, so encoding and sending them is not counted.

use axum::routing::{Route, get};
use axum::{Router, body::Body, response::Response};
use futures_util::FutureExt;
use http::{HeaderValue, Request};
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{SdkTracerProvider, SpanData, SpanProcessor};
use std::convert::Infallible;
use std::hint::black_box;
use std::time::Duration;
use tower::{Layer, Service, layer::util::Identity, util::MapRequestLayer};
use tower_causal::{Clock, Propagator, ServerLayer, SpanLayer};
use tracing_subscriber::prelude::*;

const SERVICES: [&str; 8] =
    ["gateway", "cart", "payment", "inventory", "checkout", "search", "shipping", "accounts"];

pub fn pair<'a, T>(rng: &mut fastrand::Rng, all: &'a [T]) -> (&'a T, &'a T) {
    let from = rng.usize(..all.len());
    (&all[from], &all[(from + rng.usize(1..all.len())) % all.len()])
}

/// Clocks that have sent each other `messages` at random.
pub fn fleet(nodes: usize, services: usize, messages: usize) -> Vec<Clock> {
    let mut rng = fastrand::Rng::with_seed(0);
    let clocks: Vec<Clock> = (0..nodes).map(|node| Clock::new(SERVICES[node % services])).collect();
    for (from, to) in (0..messages).map(|_| pair(&mut rng, &clocks)) {
        to.receive(&from.tick()).unwrap();
    }
    clocks
}

#[derive(Clone, Copy, Debug)]
pub enum Middleware {
    Ours,
    Compact,
    FollowBody,
    /// With a `Propagator` on the clock, as under `Setup`.
    WithPropagator,
    Peer,
    None,
}

/// Takes finished spans, as a batch processor's queue does, and exports nothing.
#[derive(Debug)]
struct Discard;

impl SpanProcessor for Discard {
    fn on_start(&self, _: &mut opentelemetry_sdk::trace::Span, _: &opentelemetry::Context) {}

    fn on_end(&self, span: SpanData) {
        black_box(span);
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        Ok(())
    }
}

#[derive(Clone)]
pub struct Requests {
    app: Router,
    dispatch: tracing::Dispatch,
    path: &'static str,
    traceparent: HeaderValue,
    /// From seven other nodes. Each middleware gets the same requests, stamps and all.
    stamps: Vec<HeaderValue>,
}

impl Requests {
    pub fn new(middleware: Middleware, sampled: bool) -> Self {
        Self::around(middleware, sampled, Identity::new())
    }

    /// With another layer, which does nothing, between the middleware and the route.
    pub fn stacked(middleware: Middleware, sampled: bool) -> Self {
        Self::around(middleware, sampled, MapRequestLayer::new(std::convert::identity))
    }

    /// The handler then opens four spans of its own.
    pub fn with_spans(self) -> Self {
        Self { path: "/orders/7", ..self }
    }

    fn around<L>(middleware: Middleware, sampled: bool, inner: L) -> Self
    where
        L: Layer<Route> + Clone + Send + Sync + 'static,
        L::Service: Service<Request<Body>, Response = Response, Error = Infallible, Future: Send>,
        L::Service: Clone + Send + Sync + 'static,
    {
        opentelemetry::global::set_text_map_propagator(
            opentelemetry_sdk::propagation::TraceContextPropagator::new(),
        );
        let (clocks, mut rng) = (fleet(8, 8, 10_000), fastrand::Rng::with_seed(3));
        let stamp = |_| {
            let (from, to) = pair(&mut rng, &clocks[1..]);
            to.receive(&from.tick()).unwrap();
            HeaderValue::try_from(to.tick().to_string()).unwrap()
        };
        let stamps = (0..2000).map(stamp).collect();

        let tracer =
            SdkTracerProvider::builder().with_span_processor(Discard).build().tracer("bench");
        let work =
            async || (0..4).for_each(|step| tracing::info_span!("work", step).in_scope(|| {}));
        let app = Router::new()
            .route("/carts/{id}", get(async || "cart"))
            .route("/orders/{id}", get(work));
        let registry = tracing_subscriber::registry();
        let (app, dispatch) = match middleware {
            Middleware::Ours
            | Middleware::Compact
            | Middleware::FollowBody
            | Middleware::WithPropagator => {
                if matches!(middleware, Middleware::WithPropagator) {
                    drop(Propagator::new(clocks[0].clone()));
                }
                let compact = matches!(middleware, Middleware::Compact);
                let subscriber = registry
                    .with(SpanLayer::new(clocks[0].clone()).compact_attributes(compact))
                    .with(tracing_opentelemetry::layer().with_tracer(tracer));
                let layer = ServerLayer::new(clocks[0].clone());
                let app = match middleware {
                    Middleware::FollowBody => app.layer((layer.follow_body(), inner)),
                    _ => app.layer((layer, inner)),
                };
                (app, subscriber.into())
            }
            Middleware::Peer => {
                let layer = axum_tracing_opentelemetry::middleware::OtelAxumLayer::default();
                (
                    app.layer((layer, inner)),
                    registry.with(tracing_opentelemetry::layer().with_tracer(tracer)).into(),
                )
            }
            Middleware::None => (app, registry.into()),
        };
        let traceparent =
            format!("00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-0{}", u8::from(sampled));
        Self {
            app: app.with_state(()),
            dispatch,
            path: "/carts/7",
            traceparent: traceparent.try_into().unwrap(),
            stamps,
        }
    }

    pub fn serve(&mut self, count: usize) {
        let _entered = tracing::dispatcher::set_default(&self.dispatch);
        for stamp in self.stamps.iter().cycle().take(count) {
            let request = Request::get(self.path)
                .header("host", "cart.internal:8080")
                .header("user-agent", "bench/1.0");
            let request =
                request.header("traceparent", &self.traceparent).header("causal-clock", stamp);
            let reply = self
                .app
                .call(request.body(Body::empty()).unwrap())
                .now_or_never()
                .unwrap()
                .unwrap();
            assert!(black_box(reply).status().is_success());
        }
    }
}

/// Two threads that share one router, clock and subscriber.
pub struct TwoThreads([Requests; 2]);

impl TwoThreads {
    pub fn new(requests: Requests) -> Self {
        Self([requests.clone(), requests])
    }

    /// Each serves `count` requests.
    pub fn serve(&mut self, count: usize) {
        let [first, second] = &mut self.0;
        std::thread::scope(|scope| {
            scope.spawn(|| first.serve(count));
            second.serve(count);
        });
    }
}
