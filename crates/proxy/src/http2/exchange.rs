//! One stream to the next hop, and its response.

use super::idle::Waiting;
use super::pipe::{Break, Piece, Queued, Sink};
use super::upload::Upload;
use super::upstreams::Seat;
use super::{Shared, send_answer};
use crate::answer::{Failure, Refusal};
use crate::grpc::{self, Code};
use crate::limits::STALLED;
use crate::passage::Passage;
use crate::timer::Timer;
use h2::client::ResponseFuture;
use h2::ext::Protocol;
use h2::server::SendResponse;
use h2::{Reason, RecvStream};
use http::header::CONTENT_LENGTH;
use http::{Method, Request, Response, StatusCode, Version, request};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use tokio::sync::OwnedSemaphorePermit as Place;
use tokio::time::Instant;
use tower_causal::manual::Rest;

/// How many connections may turn a request away before its client is told.
const ATTEMPTS: usize = 64;

/// Why a request got no response.
enum NoResponse {
    /// The service said with GOAWAY that it will not process it (RFC 9113, section 8.7).
    NotProcessed,
    ResetByService(Reason),
    ResetByClient(Reason),
    /// With the stream, on which the service may yet answer.
    Late(ResponseFuture, Seat),
    Failed(Failure),
}

impl From<Failure> for NoResponse {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl From<h2::Error> for NoResponse {
    fn from(error: h2::Error) -> Self {
        match reset_by_peer(&error) {
            Some(reason) => Self::ResetByService(reason),
            None if error.is_go_away() && error.is_remote() => Self::NotProcessed,
            None => Failure::upstream(&error).into(),
        }
    }
}

fn reset_by_peer(error: &h2::Error) -> Option<Reason> {
    error.reason().filter(|_| error.is_reset() && error.is_remote())
}

pub(super) struct Exchange<'a> {
    pub shared: &'a Shared,
    pub client: SendResponse<Queued>,
    pub upload: Upload,
    pub passage: Passage<'a>,
    pub timer: Timer,
}

impl Exchange<'_> {
    pub async fn forward(mut self, mut request: request::Parts) {
        // Only in another version does h2 send a request that has `Host` and no `:authority`.
        if request.uri.authority().is_none() {
            request.version = Version::HTTP_11;
        }
        let place = match self.wait_for_place().await {
            Ok(place) => place,
            Err(why) => return self.give_up(why, &request.method, None),
        };
        for _ in 0..ATTEMPTS {
            match self.attempt(&request).await {
                Ok((response, _seat)) => return self.respond(&request.method, response).await,
                Err(NoResponse::NotProcessed) if self.upload.can_start_again() => {}
                Err(why) => return self.give_up(why, &request.method, Some(place)),
            }
        }
        self.give_up(NoResponse::NotProcessed, &request.method, None);
    }

    async fn wait_for_place(&mut self) -> Result<Place, NoResponse> {
        if let Ok(place) = self.shared.places.clone().try_acquire_owned() {
            return Ok(place);
        }
        let (_waiting, limit) = (self.shared.waiting.clone(), self.passage.side.limits.timeout);
        tokio::select! {
            Ok(place) = self.shared.places.clone().acquire_owned() => Ok(place),
            reason = reset(&mut self.client) => Err(NoResponse::ResetByClient(reason)),
            () = tokio::time::sleep(limit) => Err(Failure::Timeout(limit).into()),
        }
    }

    async fn attempt(
        &mut self,
        request: &request::Parts,
    ) -> Result<(Response<RecvStream>, Seat), NoResponse> {
        let waiting = self.shared.waiting.clone();
        let seat = self.shared.upstreams.seat(&self.passage.host, self.passage.side.limits.timeout);
        let mut seat = tokio::select! {
            biased;
            seat = seat => seat?.ok_or(NoResponse::NotProcessed)?,
            reason = reset(&mut self.client) => return Err(NoResponse::ResetByClient(reason)),
        };
        drop(waiting);
        if request.extensions.get::<Protocol>().is_some()
            && !seat.sender.is_extended_connect_protocol_enabled()
        {
            let why = "the next hop takes no CONNECT with a :protocol; use HTTP/1.1";
            return Err(Failure::Refused(Refusal(StatusCode::NOT_IMPLEMENTED, why)).into());
        }
        let request = Request::from_parts(request.clone(), ());
        let (mut response, sink) =
            seat.sender.send_request(request, self.upload.is_empty).map_err(|error| {
                // Nothing has been sent on a connection that has just broken.
                if error.is_io() { NoResponse::NotProcessed } else { error.into() }
            })?;
        self.upload.start(Sink::new(sink));
        match self.receive_head(&mut response).await? {
            Some(head) => Ok((head, seat)),
            None => Err(NoResponse::Late(response, seat)),
        }
    }

    /// Passes interim responses on. `None` if the time is up.
    async fn receive_head(
        &mut self,
        response: &mut ResponseFuture,
    ) -> Result<Option<Response<RecvStream>>, NoResponse> {
        let Self { shared, client, upload, passage, timer } = self;
        let (mut since, mut has_client) = (Instant::now(), true);
        loop {
            since = since.max(upload.moved);
            let _waiting: Option<Waiting> = upload.is_complete.then(|| shared.waiting.clone());
            let stopped = timer.stopped().filter(|_| upload.needs_client());
            let deadline = match stopped {
                Some(stopped) => since.max(stopped) + STALLED,
                None => since + passage.side.limits.timeout,
            };
            let event = async {
                tokio::select! {
                    biased;
                    head = poll_fn(|cx| poll_head(response, cx)) => Event::Head(head),
                    moved = upload.step() => moved.map_or_else(Event::Reset, |()| Event::Moved),
                    reason = reset(client), if has_client => Event::Reset(reason),
                }
            };
            match timer.wait(deadline, event).await {
                Ok(Some(Event::Head(head))) => match head?.into_parts() {
                    (head, Some(body)) => return Ok(Some(Response::from_parts(head, body))),
                    (mut head, None) => {
                        passage.prepare(&mut head);
                        let _ = client.send_informational(Response::from_parts(head, ()));
                        since = Instant::now();
                    }
                },
                Ok(Some(Event::Reset(_))) if passage.outlives_client() && upload.is_complete => {
                    has_client = false;
                }
                Ok(Some(Event::Reset(reason))) => return Err(NoResponse::ResetByClient(reason)),
                Ok(Some(Event::Moved) | None) => {}
                Err(_) if stopped.is_some() => return Err(Failure::STOPPING.into()),
                // A client may pause, and a gRPC service may read a stream at its own pace.
                Err(_) if upload.needs_client() || passage.is_grpc() && !upload.is_complete => {
                    since = Instant::now();
                }
                Err(_) => return Ok(None),
            }
        }
    }

    fn give_up(self, why: NoResponse, method: &Method, place: Option<Place>) {
        let Self { mut client, mut upload, mut passage, timer, .. } = self;
        let timeout = Failure::Timeout(passage.side.limits.timeout);
        let answer = match why {
            NoResponse::ResetByClient(reason) => return upload.cancel(reason),
            NoResponse::NotProcessed => {
                passage.cut_short_as(Code::Unavailable, "stream_reset");
                return client.send_reset(Reason::REFUSED_STREAM);
            }
            NoResponse::ResetByService(reason) => {
                passage.cut_short_as(Code::of_reset(reason), "stream_reset");
                return client.send_reset(reason);
            }
            NoResponse::Late(response, seat) if passage.outlives_client() && upload.is_complete => {
                passage.fail_for_now(&timeout, timer, async { (response.await, seat, place) })
            }
            NoResponse::Late(..) => passage.fail(&timeout),
            NoResponse::Failed(failure) => passage.fail(&failure),
        };
        send_answer(&mut client, answer, method);
    }

    async fn respond(mut self, method: &Method, response: Response<RecvStream>) {
        let (mut head, body) = response.into_parts();
        let is_tunnel = method == Method::CONNECT && head.status.is_success();
        let is_grpc = self.passage.is_grpc() && grpc::has_trailers(&head.headers);
        let is_empty = body.is_end_stream();
        let rest = match head.headers.contains_key(CONTENT_LENGTH) {
            _ if is_empty || is_tunnel => Rest::Nothing,
            true => Rest::KnownLength,
            false => Rest::UnknownLength,
        };
        self.passage.prepare(&mut head);
        self.passage.respond(&mut head, rest);
        self.upload.commit();
        let Ok(stream) = self.client.send_response(Response::from_parts(head, ()), is_empty) else {
            return self.upload.cancel(Reason::CANCEL);
        };
        let mut sink = Sink::new(stream);
        if is_empty || self.pass_body(body, &mut sink, is_grpc).await {
            tokio::join!(sink.flush(), self.upload.finish());
        }
    }

    /// Returns whether the service ended it in good order.
    async fn pass_body(&mut self, mut body: RecvStream, sink: &mut Sink, is_grpc: bool) -> bool {
        let error = loop {
            let pulled = tokio::select! {
                pulled = sink.pull(&mut body) => pulled,
                moved = self.upload.step() => match moved {
                    Ok(()) => continue,
                    Err(reason) => Err(Break::Sink(reason)),
                },
            };
            match pulled {
                Ok((place, mut piece)) => {
                    let is_last = piece.end.is_some();
                    self.passage.data(&piece.data);
                    if let Some(trailers) = &mut piece.end {
                        if is_grpc && !trailers.contains_key(&grpc::STATUS) {
                            self.passage.cut_short("missing_status");
                        }
                        self.passage.end(trailers);
                    }
                    sink.send(piece, Some(place));
                    if is_last {
                        return true;
                    }
                }
                Err(Break::Sink(reason)) => {
                    if self.shared.waiting.load(Relaxed) {
                        tracing::warn!(
                            "the response to {} was cut off, since its connection was silent for --idle-timeout",
                            self.passage
                        );
                        self.passage.cut_short_as(Code::Unavailable, "timeout");
                    }
                    self.upload.cancel(reason);
                    return false;
                }
                Err(Break::Source(error)) => break error,
            }
        };
        if let Some(reason) = reset_by_peer(&error) {
            self.passage.cut_short_as(Code::of_reset(reason), "stream_reset");
            sink.flush_and_reset(reason).await;
            return false;
        }
        tracing::warn!("the response to {} was cut short: {error}", self.passage);
        if is_grpc {
            // A reset would be INTERNAL, where a client that loses its connection has UNAVAILABLE.
            let mut trailers = Code::Unavailable.trailers("the connection to the service was lost");
            self.passage.end(&mut trailers);
            sink.send(Piece::end(trailers), None);
            sink.flush().await;
        } else {
            self.passage.cut_short("incomplete_response");
            sink.flush_and_reset(Reason::INTERNAL_ERROR).await;
        }
        false
    }
}

/// A head without a body is an interim response's.
type Head = Result<Response<Option<RecvStream>>, h2::Error>;

enum Event {
    Head(Head),
    Moved,
    Reset(Reason),
}

fn poll_head(response: &mut ResponseFuture, cx: &mut Context<'_>) -> Poll<Head> {
    match ready!(response.poll_informational(cx)) {
        Some(interim) => Poll::Ready(interim.map(|head| head.map(|()| None))),
        None => Pin::new(response).poll(cx).map_ok(|head| head.map(Some)),
    }
}

/// Waits for the client to reset the stream, or to lose its connection.
async fn reset(client: &mut SendResponse<Queued>) -> Reason {
    poll_fn(|cx| client.poll_reset(cx)).await.unwrap_or(Reason::CANCEL)
}
