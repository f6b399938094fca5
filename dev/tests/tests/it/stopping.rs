//! `Telemetry::flush` and `shutdown`, and the errors of `Setup`.

use crate::support::in_own_process;
use std::error::Error;
use std::panic::{RefUnwindSafe, UnwindSafe};
use tower_causal::{ConfigError, Setup, SetupError};

fn work(spans: usize) {
    (0..spans).for_each(|_| tracing::info_span!("work").in_scope(|| {}));
}

#[test]
fn a_flush_exports_what_has_closed_and_the_export_goes_on() {
    let stderr = in_own_process(&[], || {
        let file = tempfile::NamedTempFile::new().unwrap();
        let exported = || std::fs::read_to_string(&file).unwrap().matches("\"work\"").count();
        let telemetry = Setup::new("cart").spans_file(file.path()).init().unwrap();
        work(2);
        telemetry.flush().unwrap();
        assert_eq!(exported(), 2);
        work(1);
        telemetry.shutdown().unwrap();
        assert_eq!(exported(), 3);
    });
    assert_eq!(stderr, "");
}

#[test]
fn spans_that_a_collector_refused_are_an_error_once() {
    let refuse = axum::Router::new().fallback(async || http::StatusCode::BAD_REQUEST);
    let collector = crate::support::Node::new("collector").serve_as_is(refuse);
    in_own_process(&[("OTEL_EXPORTER_OTLP_ENDPOINT", &collector)], || {
        let telemetry = Setup::new("cart").init().unwrap();
        work(2);
        let error = telemetry.flush().unwrap_err();
        assert_eq!(error.to_string(), "2 spans were not exported");
        let cause = error.source().unwrap().to_string();
        assert!(cause.contains("the collector") && cause.contains("400"), "{cause}");
        telemetry.flush().unwrap();
        work(1);
        assert_eq!(telemetry.shutdown().unwrap_err().to_string(), "1 span was not exported");
    });
}

#[test]
fn spans_that_a_full_queue_dropped_are_an_error() {
    in_own_process(&[("OTEL_BSP_MAX_QUEUE_SIZE", "1")], || {
        let file = tempfile::NamedTempFile::new().unwrap();
        let telemetry = Setup::new("cart").spans_file(file.path()).init().unwrap();
        work(5000);
        let error = telemetry.shutdown().unwrap_err();
        let exported = std::fs::read_to_string(&file).unwrap().matches("\"work\"").count();
        assert_eq!(error.to_string(), format!("{} spans were not exported", 5000 - exported));
        assert_eq!(error.source().unwrap().to_string(), "the queue for the spans file was full");
    });
}

#[test]
fn with_the_export_off_there_is_nothing_to_lose() {
    in_own_process(&[("OTEL_SDK_DISABLED", "true")], || {
        let telemetry = Setup::new("cart").init().unwrap();
        work(1);
        telemetry.flush().unwrap();
        telemetry.shutdown().unwrap();
    });
}

#[test]
fn an_error_of_setup_has_its_cause_as_its_source() {
    fn has_released_traits<T: Clone + Eq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>(
        _: &T,
    ) {
    }

    in_own_process(&[], || {
        let fail = |setup: Setup| -> SetupError { setup.init().unwrap_err() };
        let error = fail(Setup::new("cart").configure_clock(|clock| clock.header_budget(1)));
        has_released_traits(&error);
        assert!(error.to_string().contains("`header_budget`"));
        assert!(error.source().unwrap().is::<ConfigError>());

        let error = fail(Setup::new("cart").spans_file(std::env::temp_dir()));
        let cause = error.source().unwrap().downcast_ref::<std::io::Error>().unwrap();
        assert_eq!(cause.kind(), std::io::ErrorKind::IsADirectory);
    });
}
