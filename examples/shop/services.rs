//! The shop's handlers. None of them knows about clocks.

use crate::fleet::Node;
use axum::extract::{Path, State};
use axum::http::{Method, StatusCode};
use axum::routing::{get, post};
use axum::{Extension, Router};
use reqwest_middleware::RequestBuilder;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use tokio::sync::{Barrier, Mutex};

pub const GATEWAY: usize = 0;
const CARTS: [usize; 2] = [1, 2];
const PAYMENT: usize = 3;

type Reply = Result<String, StatusCode>;

pub fn app(node: Node) -> Router {
    let router = match node.index {
        GATEWAY => Router::new()
            .route("/carts/{cart}", get(forward).post(forward))
            .route("/checkout/{cart}", post(checkout))
            .layer(Extension(Arc::<AtomicUsize>::default())),
        PAYMENT => Router::new()
            .route("/charges/{cart}", post(charge))
            .layer(Extension(Arc::new(Barrier::new(2)))),
        _ => Router::new()
            .route("/carts/{cart}", get(read).post(add))
            .route("/copies/{cart}", post(copy))
            .layer(Extension(Carts::default())),
    };
    router.with_state(node)
}

async fn send(request: RequestBuilder) -> Reply {
    let reply = request.send().await.ok().and_then(|reply| reply.error_for_status().ok());
    reply.ok_or(StatusCode::BAD_GATEWAY)?.text().await.map_err(|_| StatusCode::BAD_GATEWAY)
}

/// Writes go to each replica in turn, and reads to the one that did not take the last write.
async fn forward(
    State(node): State<Node>,
    writes: Extension<Arc<AtomicUsize>>,
    method: Method,
    Path(cart): Path<u32>,
    item: String,
) -> Reply {
    let replica = CARTS[writes.fetch_add(usize::from(method == Method::POST), Relaxed) % 2];
    send(node.client.request(method, format!("{}/carts/{cart}", node.urls[replica])).body(item))
        .await
}

async fn checkout(State(node): State<Node>, Path(cart): Path<u32>) -> Reply {
    let charge = || node.client.post(format!("{}/charges/{cart}", node.urls[PAYMENT]));
    match send(charge().timeout(Duration::from_millis(500))).await {
        Err(_) => send(charge()).await,
        paid => paid,
    }
}

type Carts = Arc<Mutex<HashMap<u32, Vec<String>>>>;

async fn read(carts: Extension<Carts>, Path(cart): Path<u32>) -> String {
    carts.lock().await.entry(cart).or_default().join(",")
}

async fn add(
    State(node): State<Node>,
    carts: Extension<Carts>,
    Path(cart): Path<u32>,
    item: String,
) -> Reply {
    save(&carts, cart, item.clone()).await;
    let other = CARTS[usize::from(node.index == CARTS[0])];
    send(node.client.post(format!("{}/copies/{cart}", node.urls[other])).body(item)).await
}

async fn copy(carts: Extension<Carts>, Path(cart): Path<u32>, item: String) {
    save(&carts, cart, item).await;
}

#[tracing::instrument(skip(carts))]
async fn save(carts: &Carts, cart: u32, item: String) {
    carts.lock().await.entry(cart).or_default().push(item);
}

/// The bank is slow: it answers the first attempt only when the second has come.
#[tracing::instrument(name = "ask the bank", skip_all)]
async fn charge(bank: Extension<Arc<Barrier>>) -> &'static str {
    bank.wait().await;
    "paid"
}
