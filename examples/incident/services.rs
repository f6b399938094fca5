//! The services' handlers. None of them knows about clocks.

use crate::fleet::Node;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{get, post, put};
use axum::{Extension, Json, Router};
use opentelemetry::global::get_text_map_propagator;
use reqwest_middleware::RequestBuilder;
use std::collections::HashMap;
use std::sync::Arc;
use tokio::sync::{Mutex, mpsc};
use tracing::Instrument;
use tracing_opentelemetry::OpenTelemetrySpanExt;

pub const GATEWAY: usize = 0;
const CATALOG: usize = 1;
const RATES: usize = 2;
const WORKER: usize = 3;

type Reply = Result<String, StatusCode>;
type Numbers = Arc<Mutex<HashMap<String, u32>>>;
/// An item to reprice, and the message's headers.
type Message = (u32, HashMap<String, String>);

pub fn app(node: Node) -> Router {
    let router = match node.index {
        GATEWAY => Router::new()
            .route("/checkout/{item}", post(checkout))
            .route("/rates/{currency}", put(forward_rate))
            .route("/repricings/{item}", post(ask_to_reprice)),
        CATALOG => Router::new().route("/prices/{item}", get(read).put(save)),
        RATES => Router::new().route("/rates/{currency}", get(read).put(save)),
        _ => {
            let (queue, messages) = mpsc::unbounded_channel();
            tokio::spawn(work(node.clone(), messages));
            let enqueue = async move |Json(message)| drop(queue.send(message));
            Router::new().route("/queue", post(enqueue))
        }
    };
    router.layer(Extension(Numbers::default())).with_state(node)
}

async fn send(request: RequestBuilder) -> Reply {
    let reply = request.send().await.ok().and_then(|reply| reply.error_for_status().ok());
    reply.ok_or(StatusCode::BAD_GATEWAY)?.text().await.map_err(|_| StatusCode::BAD_GATEWAY)
}

async fn read(numbers: Extension<Numbers>, Path(name): Path<String>) -> String {
    numbers.lock().await.get(&name).unwrap_or(&100).to_string()
}

async fn save(numbers: Extension<Numbers>, Path(name): Path<String>, Json(number): Json<u32>) {
    numbers.lock().await.insert(name, number);
}

fn put_number(node: &Node, url: String, number: String) -> RequestBuilder {
    node.client.put(url).header("content-type", "application/json").body(number)
}

async fn checkout(State(node): State<Node>, Path(item): Path<u32>) -> Reply {
    let price = send(node.client.get(format!("{}/prices/{item}", node.urls[CATALOG]))).await?;
    if price == "0" { Err(StatusCode::INTERNAL_SERVER_ERROR) } else { Ok(price) }
}

async fn forward_rate(State(node): State<Node>, Path(name): Path<String>, rate: String) -> Reply {
    send(put_number(&node, format!("{}/rates/{name}", node.urls[RATES]), rate)).await
}

async fn ask_to_reprice(State(node): State<Node>, Path(item): Path<u32>) -> Reply {
    let mut headers = HashMap::new();
    get_text_map_propagator(|propagator| propagator.inject(&mut headers));
    send(node.client.post(format!("{}/queue", node.urls[WORKER])).json(&(item, headers))).await
}

async fn work(node: Node, mut messages: mpsc::UnboundedReceiver<Message>) {
    while let Some((item, headers)) = messages.recv().await {
        let span = tracing::info_span!("reprice", otel.kind = "consumer");
        let _ = span.set_parent(get_text_map_propagator(|it| it.extract(&headers)));
        if let Err(status) = reprice(&node, item).instrument(span).await {
            tracing::error!(%status, "cannot reprice");
        }
    }
}

async fn reprice(node: &Node, item: u32) -> Reply {
    let rate = send(node.client.get(format!("{}/rates/eur", node.urls[RATES]))).await?;
    send(put_number(node, format!("{}/prices/{item}", node.urls[CATALOG]), rate)).await
}
