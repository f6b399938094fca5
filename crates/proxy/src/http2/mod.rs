//! HTTP/2, with a task for a client's connection and one for each of its streams.

mod exchange;
mod idle;
mod pipe;
mod tunnel;
mod upload;
mod upstreams;

use crate::answer::Answer;
use crate::limits::{HEADER_BYTES, LAST_CALL, STREAMS_ON_A_CONNECTION};
use crate::peer::Peer;
use crate::side::{Origin, Route};
use crate::timer::Timer;
use exchange::Exchange;
use h2::RecvStream;
use h2::server::{Builder, SendResponse};
use http::{Method, Request, Response, StatusCode};
use idle::{Waiting, Watched};
use pipe::{Queued, Sink};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::Instant;
use upload::Upload;
use upstreams::Upstreams;

pub(crate) const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

const STREAM_WINDOW: u32 = 256 << 10;
/// The largest that there is, so that streams that have stalled never use it up.
const CONNECTION_WINDOW: u32 = i32::MAX as u32;

/// What the streams of one client's connection share.
struct Shared {
    origin: Origin,
    upstreams: Upstreams,
    waiting: Waiting,
    /// One for each request under way. A write outlives its stream, so the limit on streams does
    /// not bound those.
    places: Arc<Semaphore>,
}

pub(crate) async fn serve(peer: Peer, mut timer: Timer, origin: Origin) {
    let idle = origin.side.limits.idle;
    let places = Arc::new(Semaphore::new(STREAMS_ON_A_CONNECTION as usize));
    let (upstreams, waiting) = (Upstreams::default(), Waiting::default());
    let shared = Arc::new(Shared { origin, upstreams, waiting, places });
    let mut builder = Builder::new();
    builder
        .enable_connect_protocol()
        .initial_connection_window_size(CONNECTION_WINDOW)
        .initial_window_size(STREAM_WINDOW)
        .max_concurrent_streams(STREAMS_ON_A_CONNECTION)
        .max_header_list_size(HEADER_BYTES as u32)
        .max_pending_accept_reset_streams(STREAMS_ON_A_CONNECTION as usize);
    let handshake = builder.handshake(Watched::new(peer, idle, &shared.waiting));
    let Ok(mut connection) = handshake.await else { return };

    let (mut streams, mut is_stopping) = (JoinSet::new(), false);
    loop {
        if timer.stopped().is_some() && !std::mem::replace(&mut is_stopping, true) {
            connection.graceful_shutdown();
        }
        // A graceful shutdown waits for the client to answer a ping, which a silent one never does.
        let is_done = is_stopping && streams.is_empty();
        let deadline = Instant::now() + if is_done { LAST_CALL } else { Duration::from_secs(3600) };
        let next = async {
            tokio::select! {
                accepted = connection.accept() => Some(accepted),
                Some(_) = streams.join_next() => None,
            }
        };
        match timer.wait(deadline, next).await.map(Option::flatten) {
            Ok(Some(Some(Ok((request, client))))) => {
                let (is_tunnel, mut timer) = (request.method() == Method::CONNECT, timer.fork());
                // A stop does not wait for tunnels.
                if is_tunnel {
                    timer.detach();
                    tokio::spawn(answer(shared.clone(), request, client, timer));
                } else {
                    streams.spawn(answer(shared.clone(), request, client, timer));
                }
            }
            // What breaks a connection is the client's doing.
            Ok(Some(_)) => break,
            Err(_) if is_done => break,
            Ok(None) | Err(_) => {}
        }
    }
    // Its streams learn that it has ended, and writes are still followed to their answers.
    streams.detach_all();
    drop((connection, timer));
    // Until then it counts towards the limit on connections.
    let _ = shared.places.acquire_many(STREAMS_ON_A_CONNECTION).await;
}

async fn answer(
    shared: Arc<Shared>,
    request: Request<RecvStream>,
    mut client: SendResponse<Queued>,
    timer: Timer,
) {
    let (mut request, body) = request.into_parts();
    let answer = match shared.origin.route(&mut request) {
        Route::Forward(passage) => {
            let upload = Upload::new(body);
            let exchange = Exchange { shared: &shared, client, upload, passage, timer };
            return exchange.forward(request).await;
        }
        Route::Tunnel(host) => match Box::pin(shared.origin.side.open_tunnel(&host)).await {
            Ok(far) => {
                let opened = Response::from_parts(Answer::bare(StatusCode::OK).head, ());
                if let Ok(stream) = client.send_response(opened, false) {
                    Box::pin(tunnel::join(body, Sink::new(stream), far)).await;
                }
                return;
            }
            Err(refusal) => refusal.answer(),
        },
        Route::Answer(answer) => answer,
    };
    send_answer(&mut client, answer, &request.method);
}

fn send_answer(client: &mut SendResponse<Queued>, Answer { head, body }: Answer, to: &Method) {
    let is_empty = body.is_empty() || to == Method::HEAD;
    if let Ok(mut stream) = client.send_response(Response::from_parts(head, ()), is_empty)
        && !is_empty
    {
        let _ = stream.send_data(body.into(), true);
    }
}
