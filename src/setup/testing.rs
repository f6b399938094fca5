//! The clock and the subscriber for a process of tests.

use super::environment::Environment;
use super::{Setup, SetupError, Telemetry, logging};
use crate::node::Shared;
use causal_clock::attributes::NODE;
use causal_clock::{Clock, ClockBuilder};
use opentelemetry::KeyValue;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SpanData;
use std::io::Write;
use std::sync::{Mutex, MutexGuard, Once, OnceLock, PoisonError};
use tracing::Subscriber;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::{Layer, SubscriberExt};

/// The clock for a test, to give to the layers and the pool. Each service of a process has its own,
/// which all of its tests share. A span outside any request has the clock of the first.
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
        let clock = Clock::new("tests");
        Shared::of(&clock).add_tests();
        clock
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
    clock_of(service, telemetry)
}

/// Each service's name and clock. The first is that of the `Telemetry`.
fn services() -> MutexGuard<'static, Vec<(String, Clock)>> {
    static SERVICES: Mutex<Vec<(String, Clock)>> = Mutex::new(Vec::new());
    SERVICES.lock().unwrap_or_else(PoisonError::into_inner)
}

fn clock_of(service: &str, telemetry: &Telemetry) -> Clock {
    let known =
        |all: &[(String, Clock)]| all.iter().find(|it| it.0 == service).map(|it| it.1.clone());
    if let Some(clock) = known(&services()) {
        return clock;
    }
    // Making it may warn, which runs the subscriber.
    let clock = sibling(service, telemetry);
    let mut services = services();
    known(&services).unwrap_or_else(|| {
        services.push((service.to_owned(), clock.clone()));
        clock
    })
}

/// A clock that shares the first one's subscriber, propagator and export.
fn sibling(service: &str, telemetry: &Telemetry) -> Clock {
    let first = telemetry.clock();
    let clock = match with_key_of_environment(Clock::builder(service)).try_build() {
        Ok(clock) => clock,
        Err(error) => {
            warn(&format!("{service} gets the clock of {}: {error}.", first.node()));
            return first;
        }
    };
    share_parts(&first, &clock);
    clock
}

/// The process's `SpanLayer`, propagator and tracer, which were made for `first`, serve `clock`.
/// That may be `first` itself.
fn share_parts(first: &Clock, clock: &Clock) {
    let shared = Shared::of(clock);
    shared.add_tests();
    shared.add_span_layer();
    shared.add_propagator();
    match Shared::of(first).tracer() {
        Some(tracer) => shared.add_tracer(tracer.clone()),
        None => shared.faults.silence(),
    }
}

/// The process's resource under the name of the span's service, if that is not the first.
pub(super) fn resource_of_sibling(span: &SpanData, process: &Resource) -> Option<Resource> {
    let node = span.attributes.iter().find(|it| it.key.as_str() == NODE)?.value.to_string();
    let is_its = |(_, clock): &&(String, Clock)| clock.node().to_string() == node;
    let service = services().iter().skip(1).find(is_its)?.0.clone();
    let common = process.iter().map(|(key, value)| KeyValue::new(key.clone(), value.clone()));
    let resource = Resource::builder_empty().with_attributes(common).with_service_name(service);
    Some(resource.with_attribute(KeyValue::new("service.instance.id", node)).build())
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
    share_parts(&telemetry.clock, &telemetry.clock);
    services().push((service.to_owned(), telemetry.clock()));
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
