//! The least that a service needs. It calls itself once, and prints the reply's header.

use axum::{Router, routing::get};
use tower_causal::{ClientLayer, ServerLayer};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let router = Router::new().route("/hello", get(async || "hello"));
    let client = reqwest_middleware::ClientBuilder::new(reqwest::Client::new());

    let telemetry = tower_causal::init("hello")?;
    let app = router.layer(ServerLayer::new(telemetry.clock()));
    let client = client.with(ClientLayer::new(telemetry.clock())).build();

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/hello", listener.local_addr()?);
    tokio::spawn(async { axum::serve(listener, app).await });

    let reply = client.get(url).send().await?;
    println!("causal-clock: {}", reply.headers()["causal-clock"].to_str()?);
    Ok(())
}
