//! Reading ahead in a body, and handing on all that it had.

use super::wire::MAX_BODY_BYTES;
use axum::body::{Body, Bytes};
use http_body::{Body as _, Frame, SizeHint};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};

pub(super) struct Buffer {
    frames: VecDeque<Result<Frame<Bytes>, axum::Error>>,
    /// The bytes of data in `frames`.
    len: usize,
    /// `None` once it has ended.
    rest: Option<Body>,
    /// A server frames a body by this, so it must not change.
    has_length: bool,
}

impl Buffer {
    pub fn new(body: Body) -> Self {
        let has_length = body.size_hint().exact().is_some();
        Self { frames: VecDeque::new(), len: 0, rest: Some(body), has_length }
    }

    /// Reads to the end, or until it is too large. It may be cancelled, and loses nothing.
    pub async fn fill(&mut self) {
        while let Some(rest) = self.rest.as_mut().filter(|_| self.len <= MAX_BODY_BYTES) {
            let frame = poll_fn(|cx| Pin::new(&mut *rest).poll_frame(cx)).await;
            if !matches!(frame, Some(Ok(_))) {
                self.rest = None;
            }
            self.len += frame.as_ref().map_or(0, data_len);
            self.frames.extend(frame);
        }
    }

    pub fn is_too_large(&self) -> bool {
        self.len > MAX_BODY_BYTES
    }

    pub fn is_whole(&self) -> bool {
        self.rest.is_none() && self.frames.iter().all(Result::is_ok)
    }

    /// The data that has been read.
    pub fn bytes(&self) -> Bytes {
        let chunks = self.frames.iter().flatten().filter_map(Frame::data_ref);
        chunks.map(|chunk| &chunk[..]).collect::<Vec<_>>().concat().into()
    }
}

fn data_len(frame: &Result<Frame<Bytes>, axum::Error>) -> usize {
    frame.as_ref().ok().and_then(Frame::data_ref).map_or(0, Bytes::len)
}

impl http_body::Body for Buffer {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        if let Some(frame) = self.frames.pop_front() {
            self.len -= data_len(&frame);
            return Poll::Ready(Some(frame));
        }
        self.rest.as_mut().map_or(Poll::Ready(None), |rest| Pin::new(rest).poll_frame(cx))
    }

    fn is_end_stream(&self) -> bool {
        self.has_length
            && self.frames.is_empty()
            && self.rest.as_ref().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        match self.rest.as_ref().map_or(Some(0), |rest| rest.size_hint().exact()) {
            Some(rest) if self.has_length => SizeHint::with_exact(rest + self.len as u64),
            _ => SizeHint::default(),
        }
    }
}
