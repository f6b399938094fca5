//! What stands in for `linked.rs` when we link no OpenTelemetry: there is never a context.

use super::Attributes;
use http::HeaderMap;
use std::convert::Infallible;
use tracing::span::Id;
use tracing::{Dispatch, Span};

/// The private field keeps the compiler from calling the code that handles one unreachable.
#[derive(Clone)]
pub struct Context(Infallible);

impl Context {
    pub fn attach(self) -> Self {
        self
    }

    pub fn get<T>(&self) -> Option<&T> {
        match self.0 {}
    }
}

pub fn with_current<T>(_: impl FnOnce(&Context) -> T) -> Option<T> {
    None
}

pub fn traceparent() -> Option<String> {
    None
}

pub fn is_suppressed() -> bool {
    false
}

pub fn has_propagator() -> bool {
    false
}

pub fn extract(_: &HeaderMap, _: bool) -> Option<Context> {
    None
}

pub fn caller_in_another_trace(_: &HeaderMap) -> Option<(u128, u64)> {
    None
}

pub fn set_caller(_: &Span, _: (u128, u64)) {}

pub fn inject(_: Option<&Context>, _: &mut HeaderMap) {}

pub fn open_span(_: &mut Option<Context>, open: impl FnOnce() -> Span) -> (Span, Option<Context>) {
    (open(), None)
}

pub fn context_of(_: &Id, _: &Dispatch) -> Option<Context> {
    None
}

pub fn is_hidden(_: &Span) -> bool {
    false
}

pub fn span_id(cx: &Context) -> u64 {
    match cx.0 {}
}

#[cfg(feature = "logs")]
pub fn ids(cx: &Context) -> Option<(u128, u64)> {
    match cx.0 {}
}

pub fn is_sampled(cx: &Context) -> bool {
    match cx.0 {}
}

pub(super) fn set_attributes(cx: &Context, _: Attributes) {
    match cx.0 {}
}
