//! HTTP/1.1, with one task for a client's connection and the connections that it causes.
//!
//! httparse reads the messages. A general server and client would drop interim responses and
//! undeclared trailers, reorder headers, and lose an answer that comes during an upload.

mod body;
mod client;
mod exchange;
mod fields;
pub mod framing;
mod relay;
mod request;
mod response;
mod tunnel;
mod upstreams;

pub(crate) use client::Client;

use crate::answer::Answer;
use crate::headers::lists;
use crate::peer::Peer;
use crate::side::{Origin, Route};
use body::{Body, Framing};
use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, Method, StatusCode, Version};
use request::Request;
use upstreams::Upstreams;

/// What becomes of the client's connection after a request.
enum Then {
    NextRequest,
    Close,
    /// A close would pass for the end of a body that was cut short.
    Reset,
    /// Nothing more can be written to it.
    Drop,
    Tunnel(Peer),
}

impl Then {
    fn next_if(keeps_alive: bool) -> Self {
        if keeps_alive { Self::NextRequest } else { Self::Close }
    }
}

pub(crate) async fn serve(mut client: Client, origin: Origin) {
    let (idle, mut upstreams) = (origin.side.limits.idle, Upstreams::default());
    let then = loop {
        let then = match client.next_request(&mut upstreams, idle).await {
            Ok(Some(request)) => answer(&mut client, &origin, &mut upstreams, request).await,
            Ok(None) => Then::Drop,
            Err(refusal) => Then::next_if(client.answer(refusal.answer(), None, false)),
        };
        let_others_prepare().await;
        match then {
            Then::NextRequest if client.flush(idle, false).await => {}
            then => break then,
        }
    };
    drop(upstreams);
    match then {
        Then::Close => client.close(idle).await,
        Then::Reset => {
            client.flush(idle, true).await;
            client.peer.reset_on_drop();
        }
        Then::Tunnel(far) => tunnel::join(client, far, idle).await,
        Then::NextRequest | Then::Drop => {}
    }
}

async fn answer(
    client: &mut Client,
    origin: &Origin,
    upstreams: &mut Upstreams,
    mut request: Request,
) -> Then {
    // A forward proxy must not keep an HTTP/1.0 client's connection (RFC 9112, section 9.3).
    request.keeps_alive &= origin.side.is_inbound() || request.parts.version == Version::HTTP_11;
    let upload = Body::new(request.framing, request.framing, &request.parts.headers);
    let answer = match origin.route(&mut request.parts) {
        Route::Forward(passage) => {
            return exchange::forward(client, upstreams, &request, upload, passage).await;
        }
        Route::Tunnel(host) => match Box::pin(origin.side.open_tunnel(&host)).await {
            Ok(far) => {
                client.write_head(&Answer::bare(StatusCode::OK).head.into());
                return Then::Tunnel(Peer::new(far));
            }
            Err(refusal) => refusal.answer(),
        },
        Route::Answer(answer) => answer,
    };
    // What follows a `CONNECT` was meant for the tunnel, and must not be read as a request.
    let is_read = request.framing == Framing::Length(0) && request.parts.method != Method::CONNECT;
    Then::next_if(client.answer(answer, Some(&request), is_read))
}

/// Called before a message is written. Under load, the other connections then prepare theirs first,
/// and all are written in a row. Their reader is woken less often, and a request takes about a
/// quarter less CPU time.
async fn let_others_prepare() {
    tokio::task::yield_now().await;
}

/// Whether the sender of a message, as it came, keeps the connection for another. After one whose
/// framing can be read in two ways, we do not (RFC 9112, sections 6.1 and 9.3).
fn keeps_alive(headers: &HeaderMap, version: Version) -> bool {
    let is_old = version == Version::HTTP_10;
    let is_in_doubt =
        headers.contains_key(TRANSFER_ENCODING) && (is_old || headers.contains_key(CONTENT_LENGTH));
    !is_in_doubt
        && !lists(headers, CONNECTION, "close")
        && (!is_old || lists(headers, CONNECTION, "keep-alive"))
}
