//! The same checks for each version of tracing-opentelemetry, and reqwest 0.12.

mod checks;

use checks::{Exported, Spans};
use std::time::Duration;
use tracing_subscriber::Layer;
use tracing_subscriber::registry::LookupSpan;

/// `$provider` and `$shutdown` are what differs between the SDK's versions.
macro_rules! version {
    ($name:ident, $bridge:ident, $otel:ident, $sdk:ident, $provider:ident, $data:ty, $result:ty, $shutdown:ident($($timeout:ty)?)) => {
        mod $name {
            use super::*;

            #[derive(Debug)]
            struct Keep(Spans);

            impl $sdk::trace::SpanProcessor for Keep {
                fn on_start(&self, _: &mut $sdk::trace::Span, _: &$otel::Context) {}

                fn on_end(&self, span: $data) {
                    let typed = |value: &$otel::Value| match value {
                        $otel::Value::String(text) => format!("'{text}'"),
                        other => other.to_string(),
                    };
                    let attributes = span.attributes.iter().map(|a| (a.key.to_string(), typed(&a.value))).collect();
                    let failed = matches!(span.status, $otel::trace::Status::Error { .. });
                    let (id, parent) = (span.span_context.span_id().to_string(), span.parent_span_id.to_string());
                    self.0.lock().unwrap().push(Exported { name: span.name.into(), id, parent, failed, attributes });
                }

                fn force_flush(&self) -> $result {
                    Ok(())
                }

                fn $shutdown(&self $(, _: $timeout)?) -> $result {
                    Ok(())
                }
            }

            struct Version;

            impl checks::Version for Version {
                fn bridge<S>(spans: Spans) -> impl Layer<S> + Send + Sync
                where
                    S: tracing::Subscriber + for<'a> LookupSpan<'a> + Send + Sync,
                {
                    use $otel::trace::TracerProvider;
                    let provider = $sdk::trace::$provider::builder().with_span_processor(Keep(spans)).build();
                    $bridge::layer().with_tracer(provider.tracer("test"))
                }
            }

            #[test]
            fn every_span_gets_its_stamps_and_no_log_line_does() {
                checks::every_span_gets_its_stamps::<Version>();
            }

            #[test]
            fn the_layers_export_without_a_span_layer() {
                checks::the_layers_export_alone::<Version>();
            }

            #[test]
            fn a_marker_is_exported_below_its_request() {
                checks::a_marker_is_exported_below_its_request::<Version>();
            }

            #[test]
            fn the_wrong_order_is_reported() {
                checks::the_wrong_order_is_reported::<Version>();
            }
        }
    };
}

version!(
    v0_28,
    bridge28,
    otel28,
    sdk28,
    TracerProvider,
    sdk28::export::trace::SpanData,
    otel28::trace::TraceResult<()>,
    shutdown()
);
version!(
    v0_29,
    bridge29,
    otel29,
    sdk29,
    SdkTracerProvider,
    sdk29::trace::SpanData,
    sdk29::error::OTelSdkResult,
    shutdown()
);
version!(
    v0_30,
    bridge30,
    otel30,
    sdk30,
    SdkTracerProvider,
    sdk30::trace::SpanData,
    sdk30::error::OTelSdkResult,
    shutdown()
);
version!(
    v0_31,
    bridge31,
    otel31,
    sdk31,
    SdkTracerProvider,
    sdk31::trace::SpanData,
    sdk31::error::OTelSdkResult,
    shutdown_with_timeout(Duration)
);
version!(
    v0_32,
    bridge32,
    otel32,
    sdk32,
    SdkTracerProvider,
    sdk32::trace::SpanData,
    sdk32::error::OTelSdkResult,
    shutdown_with_timeout(Duration)
);
version!(
    v0_33,
    bridge33,
    otel33,
    sdk33,
    SdkTracerProvider,
    sdk33::trace::SpanData,
    sdk33::error::OTelSdkResult,
    shutdown_with_timeout(Duration)
);
version!(
    v0_34,
    bridge34,
    otel34,
    sdk34,
    SdkTracerProvider,
    sdk34::trace::SpanData,
    sdk34::error::OTelSdkResult,
    shutdown_with_timeout(Duration)
);

#[tokio::test]
async fn reqwest_0_12_carries_the_clock_both_ways() {
    use tower_causal::{ClientLayer, Clock, ServerLayer, Stamp};
    let (caller, server) = (Clock::new("caller"), Clock::new("server"));
    let app = axum::Router::new().fallback(async || ()).layer(ServerLayer::new(server.clone()));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, app).await });

    let plain = reqwest::Client::builder().no_proxy().build().unwrap();
    let client =
        reqwest_middleware::ClientBuilder::new(plain).with(ClientLayer::new(caller)).build();
    let response = client.get(url).send().await.unwrap();
    let sender = response.extensions().get::<Stamp>().unwrap().sender().unwrap();
    assert_eq!((sender.node(), server.stats().accepted()), (server.node(), 1));
}
