//! Telling a chunked body that is complete from one that streams.
//!
//! Many servers chunk every response. Were those all followed as streams, their spans would end
//! after the only stamp that a browser or a plain client gets, and its requests in turn would lose
//! their order. So the headers wait a moment, and a body that ends by then goes on with them.

use http::Response;
use http::header::{CONTENT_TYPE, TRANSFER_ENCODING};
use http_body_util::{BodyExt, Either, Full};
use hyper::body::{Bytes, Frame, Incoming, SizeHint};
use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

const WAIT: Duration = Duration::from_millis(10);
const MAX_BYTES: usize = 64 * 1024;

/// The next hop's, still arriving or whole, or the proxy's own in its place.
pub(crate) type Body = Either<Prefetched, Full<Bytes>>;

/// A body whose start has been read already.
pub(crate) struct Prefetched {
    start: VecDeque<hyper::Result<Frame<Bytes>>>,
    rest: Incoming,
}

pub(crate) async fn prefetch(response: Response<Incoming>) -> Response<Body> {
    let (parts, rest) = response.into_parts();
    let mut body = Prefetched { start: VecDeque::new(), rest };
    let kind = parts.headers.get(CONTENT_TYPE).map_or(&[][..], |kind| kind.as_bytes());
    if parts.headers.contains_key(TRANSFER_ENCODING)
        && !kind.starts_with(b"text/event-stream")
        && let Some(whole) = body.read_ahead().await
    {
        return Response::from_parts(parts, Either::Right(Full::from(whole)));
    }
    Response::from_parts(parts, Either::Left(body))
}

impl Prefetched {
    /// Returns the data if that is all of the body.
    async fn read_ahead(&mut self) -> Option<Vec<u8>> {
        let (deadline, mut data, mut last) = (Instant::now() + WAIT, Vec::new(), None);
        while last.is_none() && data.len() < MAX_BYTES {
            let Ok(next) = timeout_at(deadline, self.rest.frame()).await else { break };
            match next.map(|next| next.map(Frame::into_data)) {
                None => return Some(data),
                Some(Ok(Ok(more))) => data.extend_from_slice(&more),
                Some(Ok(Err(trailers))) => last = Some(Ok(trailers)),
                Some(Err(error)) => last = Some(Err(error)),
            }
        }
        let data = (!data.is_empty()).then(|| Ok(Frame::data(data.into())));
        self.start.extend(data.into_iter().chain(last));
        None
    }
}

impl hyper::body::Body for Prefetched {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        match self.start.pop_front() {
            Some(frame) => Poll::Ready(Some(frame)),
            None => Pin::new(&mut self.rest).poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        self.start.is_empty() && self.rest.is_end_stream()
    }

    // Only a body of unknown length is read ahead.
    fn size_hint(&self) -> SizeHint {
        self.rest.size_hint()
    }
}
