//! An OTLP receiver for traces. One port takes HTTP, with protobuf or JSON, and gRPC.

mod grpc;
mod http;

use axum::Router;
use axum::serve::ListenerExt;
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

/// The most that a request may take, before and after decompression.
const MAX_REQUEST_BYTES: usize = 20 << 20;
/// More requests wait for their turn, and their bodies stay with their senders.
const REQUESTS_AT_ONCE: usize = 16;

/// Takes a request as one line of OTLP JSON, or returns false if it is behind.
pub type Inbox = Arc<dyn Fn(Vec<u8>) -> bool + Send + Sync>;

#[derive(Clone)]
pub struct Receiver {
    inbox: Inbox,
    turns: Arc<Semaphore>,
}

struct Behind;

impl Receiver {
    pub fn new(inbox: Inbox) -> Self {
        Self { inbox, turns: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)) }
    }

    /// With `takes_all_signals`, metrics and logs are accepted and dropped.
    pub async fn serve(
        self,
        listener: TcpListener,
        takes_all_signals: bool,
    ) -> std::io::Result<()> {
        let mut routes = Router::new().merge(http::routes(self.clone())).merge(grpc::routes(self));
        if takes_all_signals {
            routes = routes.merge(http::other_signals()).merge(grpc::other_signals());
        }
        axum::serve(listener.tap_io(|stream| drop(stream.set_nodelay(true))), routes).await
    }

    fn take_line(&self, mut line: Vec<u8>) -> Result<(), Behind> {
        line.push(b'\n');
        (self.inbox)(line).then_some(()).ok_or(Behind)
    }

    /// Spans whose ids have the wrong length are refused, and the rest taken.
    fn take(
        &self,
        mut request: ExportTraceServiceRequest,
    ) -> Result<ExportTraceServiceResponse, Behind> {
        let mut rejected_spans = 0;
        for scope in request.resource_spans.iter_mut().flat_map(|it| &mut it.scope_spans) {
            let before = scope.spans.len();
            scope.spans.retain(|it| {
                it.trace_id.len() == 16
                    && it.span_id.len() == 8
                    && [0, 8].contains(&it.parent_span_id.len())
            });
            rejected_spans += (before - scope.spans.len()) as i64;
        }
        if let Ok(line) = serde_json::to_vec(&request)
            && !request.resource_spans.is_empty()
        {
            self.take_line(line)?;
        }
        let error_message = "a trace id has 16 bytes, and a span id 8".to_owned();
        let partial_success = (rejected_spans > 0)
            .then_some(ExportTracePartialSuccess { rejected_spans, error_message });
        Ok(ExportTraceServiceResponse { partial_success })
    }
}
