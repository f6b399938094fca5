use crate::endpoint::set_stamp;
use crate::exchange::{Exchange, Outcome};
use crate::otel::Taken;
use causal_clock::{Clock, Stamp};
use http::Response;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pin_project_lite::pin_project! {
    /// The future of a [`Server`](super::Server).
    pub struct ResponseFuture<F> {
        // First, so that a cancelled handler's spans end before the request's does.
        #[pin]
        inner: F,
        serving: Option<Serving>,
    }
}

pub(super) struct Serving {
    pub exchange: Exchange,
    pub clock: Clock,
    pub answer: Answer,
    pub taken: Taken,
}

pub(super) enum Answer {
    Not,
    InFull,
    To(Stamp),
}

impl Serving {
    pub fn in_scope<T>(this: &mut Option<Self>, run: impl FnOnce() -> T) -> T {
        match this {
            Some(Self { exchange, taken, .. }) => taken.in_scope(|| exchange.in_scope(run)),
            None => run(),
        }
    }

    fn reply<B>(self, response: &mut Response<B>) {
        let end = self.clock.tick();
        match &self.answer {
            Answer::Not => set_stamp(response.headers_mut(), None),
            Answer::InFull => set_stamp(response.headers_mut(), Some(&end)),
            Answer::To(request) => set_stamp(response.headers_mut(), Some(&end.reply_to(request))),
        }
        self.exchange.finish(end, None, &Outcome::Reply(response.status(), response.headers()));
    }
}

impl<F> ResponseFuture<F> {
    pub(super) fn new(inner: F, serving: Option<Serving>) -> Self {
        Self { inner, serving }
    }
}

impl<F, B, E> Future for ResponseFuture<F>
where
    F: Future<Output = Result<Response<B>, E>>,
{
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let mut result = ready!(Serving::in_scope(this.serving, || this.inner.poll(cx)));
        match (this.serving.take(), &mut result) {
            (Some(serving), Ok(response)) => serving.reply(response),
            (Some(serving), Err(_)) => serving.exchange.fail(std::any::type_name::<E>()),
            (None, Ok(response)) => set_stamp(response.headers_mut(), None),
            (None, Err(_)) => {}
        }
        Poll::Ready(result)
    }
}

impl<F> fmt::Debug for ResponseFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
