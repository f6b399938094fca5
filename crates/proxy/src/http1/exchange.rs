//! One request to the next hop, sent once, and its response.

use super::body::{Body, Framing};
use super::client::Probe;
use super::relay::{Awaiting, Break, Relay};
use super::request::Request;
use super::response::Response;
use super::upstreams::Upstreams;
use super::{Client, Then, let_others_prepare};
use crate::answer::{Failure, Refusal};
use crate::connect::connect;
use crate::passage::Passage;
use crate::peer::{Peer, Reading};
use bytes::BytesMut;
use http::header::{CONTENT_TYPE, UPGRADE};
use http::{Method, StatusCode, Version};
use std::time::Duration;
use tokio::time::{Instant, timeout_at};
use tower_causal::manual::Rest;

/// Many servers chunk every response. Were those all followed as streams, their spans would end
/// after the only stamp that a browser or a plain client gets, and its requests in turn would lose
/// their order. So the headers wait a moment, and a body that ends by then goes on with them.
const READ_AHEAD: Duration = Duration::from_millis(10);
const READ_AHEAD_BYTES: usize = 64 << 10;

struct Exchange<'a> {
    relay: Relay<'a>,
    request: &'a Request,
    passage: Passage<'a>,
}

/// Resets the client's connection if a body is cut short, as by the end of the drain, where a close
/// would hide that.
struct Unfinished<'r, 'c>(&'r mut Relay<'c>);

impl Drop for Unfinished<'_, '_> {
    fn drop(&mut self) {
        if self.0.close_looks_whole {
            self.0.client.peer.reset_on_drop();
        }
    }
}

pub(super) async fn forward(
    client: &mut Client,
    upstreams: &mut Upstreams,
    request: &Request,
    upload: Body,
    mut passage: Passage<'_>,
) -> Then {
    let limits = &passage.side.limits;
    let (mut service, is_reused) = match upstreams.take(&passage.host) {
        Some(service) => (service, true),
        None => match Box::pin(connect(&passage.host, limits.timeout)).await {
            Ok(socket) => (Peer::new(socket), false),
            Err(failure) => {
                let answer = passage.fail(&failure);
                return Then::next_if(client.answer(answer, Some(request), upload.is_complete()));
            }
        },
    };
    request.write(&mut service.output);
    let_others_prepare().await;
    let relay = Relay::new(client, service, upload, limits);
    let mut exchange = Exchange { relay, request, passage };
    match exchange.receive_head().await {
        Ok(Some(response)) => exchange.respond(response, upstreams).await,
        Ok(None) => exchange.hang_up(is_reused),
        Err(why) => exchange.give_up(why),
    }
}

fn is_interim(status: StatusCode) -> bool {
    status.is_informational() && status != StatusCode::SWITCHING_PROTOCOLS
}

impl Exchange<'_> {
    /// Passes interim responses on. `None` if the service closes the connection instead.
    async fn receive_head(&mut self) -> Result<Option<Response>, Break> {
        let Self { relay, request, passage } = self;
        loop {
            if relay.client.peer.has_room() {
                match Response::parse(&mut relay.service.input).map_err(Failure::bad_gateway)? {
                    Some(mut response) if is_interim(response.parts.status) => {
                        relay.since = Instant::now();
                        if request.parts.version == Version::HTTP_11 {
                            response.framing(false).map_err(Failure::bad_gateway)?;
                            passage.prepare(&mut response.parts);
                            relay.client.write_head(&response);
                        }
                        continue;
                    }
                    None if relay.service.reading == Reading::Open => {}
                    response => return Ok(response),
                }
            }
            relay.step(Awaiting::Head { outlives_client: passage.outlives_client() }).await?;
        }
    }

    fn hang_up(mut self, is_reused: bool) -> Then {
        if self.relay.has_passed_close {
            let refusal = Refusal::bad_request("the request's body broke off");
            return self.give_up(Failure::Refused(refusal).into());
        } else if !is_reused || !self.relay.service.input.is_empty() {
            return self.give_up(Failure::bad_gateway("it closed the connection").into());
        }
        // It may have closed an idle connection as the request came. Clients know that case and
        // retry what is safe to, which they would not do after a 502.
        tracing::warn!(
            "no response to {}: it closed a connection that had been used before, so the client's was closed too",
            self.passage
        );
        self.passage.cut_short("connection_closed");
        Then::Close
    }

    /// For a break before the response began.
    fn give_up(self, why: Break) -> Then {
        let Self { relay, request, mut passage } = self;
        let answer = match why {
            Break::ClientLeft => return Then::Drop,
            Break::Silence => {
                passage.cut_short("timeout");
                return Then::Drop;
            }
            Break::Failed(failure @ Failure::Timeout(_))
                if passage.outlives_client() && relay.upload.is_complete() =>
            {
                passage.fail_for_now(&failure, relay.client.timer.fork(), answered(relay.service))
            }
            Break::Failed(failure) => passage.fail(&failure),
        };
        Then::next_if(relay.client.answer(answer, Some(request), relay.upload.is_complete()))
    }

    async fn respond(mut self, mut response: Response, upstreams: &mut Upstreams) -> Then {
        let Request { parts: asked, keeps_alive, .. } = self.request;
        let framing = response.framing(asked.method == Method::HEAD);
        let framing = framing.and_then(|it| Ok((it, response.reframe(it, asked.version)?)));
        let (comes, goes) = match framing {
            Ok(framing) => framing,
            Err(why) => return self.give_up(Failure::bad_gateway(why).into()),
        };
        let mut body = Body::new(comes, goes, &response.parts.headers);
        self.passage.prepare(&mut response.parts);
        if response.parts.status == StatusCode::SWITCHING_PROTOCOLS {
            return self.switch_protocols(response).await;
        }

        let mut start = Start::default();
        let (rest, read_ahead) = match comes {
            Framing::Length(len) if self.relay.service.input.len() as u64 >= len => {
                (Rest::Nothing, Ok(()))
            }
            Framing::Length(_) => (Rest::KnownLength, Ok(())),
            _ => {
                let read = Box::pin(self.read_ahead(&response, &mut body, &mut start)).await;
                let is_all = body.is_complete() && body.trailers.is_empty();
                (if is_all { Rest::Nothing } else { Rest::UnknownLength }, read)
            }
        };
        let is_read = self.passage.reads_body(&response.parts.headers);
        let rest = if is_read && rest == Rest::Nothing { Rest::KnownLength } else { rest };
        self.passage.respond(&mut response.parts, rest);
        self.passage.data(&start.data);
        let relay = &mut self.relay;
        // A service that closes in the middle of an upload tells the client to stop sending.
        let service_keeps = response.keeps_alive && comes != Framing::UntilClose;
        let client_keeps = *keeps_alive
            && goes != Framing::UntilClose
            && (service_keeps || relay.upload.is_complete())
            && relay.client.timer.stopped().is_none();
        relay.client.write_final(&mut response, asked.version, client_keeps);
        relay.client.peer.output.extend_from_slice(&start.framed);
        relay.close_looks_whole = goes == Framing::UntilClose;

        let passed =
            if read_ahead.is_ok() { self.pass_body(&mut body, goes).await } else { read_ahead };
        if let Err(why) = passed {
            return self.cut_short(why);
        }
        self.passage.end(&mut body.trailers);
        body.write_end(&mut self.relay.client.peer.output);
        if !client_keeps {
            self.relay.client.peer.finish();
        }
        if !self.finish_upload().await {
            return Then::Close;
        } else if service_keeps {
            upstreams.keep(self.passage.host.clone(), self.relay.service, response.keeps_for);
        }
        Then::next_if(client_keeps)
    }

    async fn read_ahead(
        &mut self,
        response: &Response,
        body: &mut Body,
        start: &mut Start,
    ) -> Result<(), Break> {
        let kind = response.parts.headers.get(CONTENT_TYPE);
        if kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream")) {
            return Ok(());
        }
        let deadline = Instant::now() + READ_AHEAD;
        let is_read = self.passage.reads_body(&response.parts.headers);
        let mut keep = |data: &[u8]| {
            if is_read {
                start.data.extend_from_slice(data);
            }
        };
        while !pass(body, &mut self.relay.service, &mut start.framed, &mut keep)?
            && start.framed.len() < READ_AHEAD_BYTES
        {
            let step = self.relay.step(Awaiting::Body(Some(Probe::StatusLine)));
            let Ok(step) = timeout_at(deadline, step).await else {
                break;
            };
            step?;
        }
        Ok(())
    }

    async fn pass_body(&mut self, body: &mut Body, goes: Framing) -> Result<(), Break> {
        let Unfinished(relay) = &mut Unfinished(&mut self.relay);
        let probe = (goes == Framing::Chunked).then_some(Probe::ChunkSize);
        let mut show = |data: &[u8]| self.passage.data(data);
        while !(relay.client.peer.has_room()
            && pass(body, &mut relay.service, &mut relay.client.peer.output, &mut show)?)
        {
            relay.step(Awaiting::Body(probe)).await?;
        }
        relay.close_looks_whole = false;
        Ok(())
    }

    /// For a break in the response's body. The client gets all that came, and no end.
    fn cut_short(mut self, why: Break) -> Then {
        let then = if self.relay.close_looks_whole { Then::Reset } else { Then::Close };
        match why {
            Break::ClientLeft => return Then::Drop,
            // It took the client's close for a cancellation.
            Break::Failed(_) if self.relay.has_passed_close => {}
            Break::Failed(Failure::Upstream { cause, .. }) => {
                tracing::warn!("the response to {} was cut short: {cause}", self.passage);
                self.passage.cut_short("incomplete_response");
            }
            Break::Failed(_) => self.passage.cut_short("incomplete_request"),
            Break::Silence => {
                self.passage.cut_short("timeout");
                self.relay.client.peer.output.clear();
            }
        }
        then
    }

    /// A service may answer first and read afterwards. Returns whether the client's connection can
    /// be used further.
    async fn finish_upload(&mut self) -> bool {
        let (relay, mut is_open) = (&mut self.relay, true);
        while !relay.is_sent() && !relay.service.is_gone {
            // The client may be waiting to be asked for the body, and must learn that it won't be.
            if relay.service.reading == Reading::Closed {
                relay.client.peer.finish();
                is_open = false;
            }
            if relay.step(Awaiting::Upload).await.is_err() {
                break;
            }
        }
        is_open && relay.upload.is_complete()
    }

    async fn switch_protocols(mut self, mut response: Response) -> Then {
        if !self.request.parts.headers.contains_key(UPGRADE) {
            return self.give_up(Failure::bad_gateway("it switched protocols unasked").into());
        }
        self.passage.respond(&mut response.parts, Rest::Nothing);
        self.relay.client.write_head(&response);
        if self.finish_upload().await { Then::Tunnel(self.relay.service) } else { Then::Close }
    }
}

/// What was read of a response's body before its head was sent on.
#[derive(Default)]
struct Start {
    framed: BytesMut,
    /// The same without its framing, if the span reads the body.
    data: Vec<u8>,
}

/// Moves what has come of a response's body, and returns whether that was all.
fn pass(
    body: &mut Body,
    service: &mut Peer,
    output: &mut BytesMut,
    show: impl FnMut(&[u8]),
) -> Result<bool, Failure> {
    body.pass_and_show(&mut service.input, output, show).map_err(Failure::bad_gateway)?;
    if service.reading == Reading::Closed {
        body.close();
    }
    if !body.is_complete() && service.reading != Reading::Open {
        return Err(Failure::bad_gateway("it closed the connection"));
    }
    Ok(body.is_complete())
}

/// Completes when the service has answered, or never will. The connection is returned, so that the
/// span ends before it closes.
async fn answered(mut service: Peer) -> Peer {
    loop {
        match Response::parse(&mut service.input) {
            Ok(Some(response)) if is_interim(response.parts.status) => {}
            Ok(None) if service.reading == Reading::Open => service.step().await,
            _ => return service,
        }
    }
}
