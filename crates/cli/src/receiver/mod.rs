//! An OTLP receiver for traces. One port takes HTTP, with protobuf or JSON, and gRPC.

mod body;
mod decode;
mod grpc;
mod http;

use axum::Router;
use axum::body::Body;
use axum::http::StatusCode;
use axum::serve::ListenerExt;
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use prost::Message;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

/// More requests wait for their turn, and their bodies stay with their senders.
const REQUESTS_AT_ONCE: usize = 8;
/// How many of those are decoded at once, which takes several times their size.
const DECODED_AT_ONCE: usize = 2;

/// Takes a request as one line of OTLP JSON, or returns false if it is behind.
pub type Inbox = Arc<dyn Fn(Vec<u8>) -> bool + Send + Sync>;

#[derive(Clone)]
pub struct Receiver {
    inbox: Inbox,
    turns: Arc<Semaphore>,
    decoders: Arc<Semaphore>,
    refused: Arc<Mutex<Option<Refused>>>,
}

/// The exports of spans that were refused, in whole or in part.
#[derive(Clone, Debug)]
pub struct Refused {
    pub exports: u64,
    /// Why the first was. It may quote the request.
    pub reason: String,
}

struct Refusal {
    status: StatusCode,
    reason: String,
}

impl Refusal {
    fn new(status: StatusCode, reason: impl ToString) -> Self {
        Self { status, reason: reason.to_string() }
    }

    fn bad(reason: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, reason)
    }
}

impl Receiver {
    pub fn new(inbox: Inbox) -> Self {
        let [turns, decoders] =
            [REQUESTS_AT_ONCE, DECODED_AT_ONCE].map(Semaphore::new).map(Arc::new);
        Self { inbox, turns, decoders, refused: Arc::default() }
    }

    /// What this receiver and its clones have refused so far.
    pub fn refused(&self) -> Option<Refused> {
        self.refused.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn count_refusal(&self, reason: &str) {
        let mut refused = self.refused.lock().unwrap_or_else(PoisonError::into_inner);
        refused.get_or_insert_with(|| Refused { exports: 0, reason: reason.to_owned() }).exports +=
            1;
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

    /// Reads the body in its turn, and has `take` make the reply from it. That runs on a thread of
    /// its own, since the runtime's threads may carry the relay's queries.
    async fn export(
        self,
        body: Body,
        framing: usize,
        take: impl FnOnce(&Self, Vec<u8>) -> Result<Vec<u8>, Refusal> + Send + 'static,
    ) -> Result<Vec<u8>, Refusal> {
        // As a task, it keeps its turn and is counted even if its sender leaves.
        let export = tokio::spawn(async move {
            let _turn = self.turns.acquire().await;
            let taken = async {
                let body = body::read(body, framing).await?;
                let (_decoder, receiver) = (self.decoders.acquire().await, self.clone());
                tokio::task::spawn_blocking(move || take(&receiver, body))
                    .await
                    .map_err(Refusal::bad)?
            };
            taken.await.inspect_err(|refusal| self.count_refusal(&refusal.reason))
        });
        export.await.map_err(Refusal::bad)?
    }

    fn take_line(&self, mut line: Vec<u8>) -> Result<(), Refusal> {
        line.push(b'\n');
        if !(self.inbox)(line) {
            return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "the receiver is behind"));
        }
        Ok(())
    }

    /// Spans whose ids have the wrong length are refused, and the rest taken. Returns the reply.
    fn take(&self, mut request: ExportTraceServiceRequest) -> Result<Vec<u8>, Refusal> {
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
        partial_success.iter().for_each(|partial| self.count_refusal(&partial.error_message));
        Ok(ExportTraceServiceResponse { partial_success }.encode_to_vec())
    }
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("refused", &self.refused).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_request_is_decoded_off_the_runtime_and_each_refusal_is_counted() {
        let receiver = Receiver::new(Arc::new(|_| true));
        let runtime = std::thread::current().id();
        let export = |body: &'static [u8]| {
            receiver.clone().export(body.into(), 0, move |receiver, body| {
                assert_ne!(std::thread::current().id(), runtime);
                receiver.take(decode::protobuf(body)?)
            })
        };
        assert!(export(b"").await.is_ok() && receiver.refused().is_none());
        let span_without_ids = b"\x0a\x04\x12\x02\x12\0";
        assert!(export(span_without_ids).await.is_ok() && export(b"\xff").await.is_err());
        let Refused { exports, reason } = receiver.refused().unwrap();
        assert_eq!((exports, &*reason), (2, "a trace id has 16 bytes, and a span id 8"));
    }
}
