//! The front: a reverse proxy for HTTP/1.1 with a `ReplayLayer`, for a service in any language.

use axum::BoxError;
use axum::body::Body;
use axum::http::uri::Authority;
use hyper::body::Incoming;
use hyper::upgrade::{self, OnUpgrade};
use hyper::{Request, Response, StatusCode, client, server};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tower::{Layer, service_fn};
use tower_causal::ReplayLayer;

pub async fn serve(listener: TcpListener, app: Authority, layer: ReplayLayer) {
    let service = layer.layer(service_fn(move |request| forward(app.clone(), request)));
    let mut builder = server::conn::http1::Builder::new();
    builder.preserve_header_case(true).auto_date_header(false).half_close(true);
    loop {
        let Ok((client, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let _ = client.set_nodelay(true);
        let service = TowerToHyperService::new(service.clone());
        tokio::spawn(builder.serve_connection(TokioIo::new(client), service).with_upgrades());
    }
}

/// Each request has a connection of its own, so none waits for another. An error closes the
/// client's connection, as the service's own failure would have.
async fn forward(
    app: Authority,
    mut request: Request<Body>,
) -> Result<Response<Incoming>, BoxError> {
    let host = app.host().trim_matches(['[', ']']);
    let stream = TcpStream::connect((host, app.port_u16().unwrap_or(80))).await?;
    stream.set_nodelay(true)?;
    let mut builder = client::conn::http1::Builder::new();
    let (mut sender, connection) =
        builder.preserve_header_case(true).handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection.with_upgrades());

    let from_client = upgrade::on(&mut request);
    let mut response = sender.send_request(request).await?;
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        tokio::spawn(tunnel(from_client, upgrade::on(&mut response)));
    }
    Ok(response)
}

async fn tunnel(client: OnUpgrade, app: OnUpgrade) -> Result<(), BoxError> {
    let (client, app) = tokio::try_join!(client, app)?;
    tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(app)).await?;
    Ok(())
}
