//! What stands in for OpenTelemetry when we link none. Attributes then leave as fields, and trace
//! context is the job of the service's own middleware.

use crate::endpoint::Arrival;
use crate::export::Attributes;
use crate::wiring::Wiring;
use http::HeaderMap;
use std::sync::Arc;
use tracing::span::Id;
use tracing::{Dispatch, Span};

pub(crate) enum Linked {}

impl Linked {
    pub fn of_id(_: &Id, _: &Dispatch) -> Option<Self> {
        None
    }

    pub fn of(_: &Span) -> Option<Self> {
        None
    }

    pub fn is_hidden(_: &Span) -> bool {
        false
    }

    pub fn is_sampled(&self) -> bool {
        match *self {}
    }

    pub fn set(&self, _: Attributes) {
        match *self {}
    }
}

pub(crate) struct CallerContext;

impl CallerContext {
    pub fn extract(_: &HeaderMap) -> Self {
        Self
    }

    pub fn open_child(self, open: impl FnOnce() -> Span) -> (Span, Option<Linked>, Option<Self>) {
        (open(), None, None)
    }

    pub fn in_scope<T>(&self, run: impl FnOnce() -> T) -> T {
        run()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Foresight {}

impl Foresight {
    pub fn if_unsampled(&self, _: &CallerContext) -> Option<CallerContext> {
        None
    }
}

pub(crate) struct HandledHeader;

impl HandledHeader {
    pub fn new(_: &Wiring, _: &HeaderMap) -> Self {
        Self
    }

    pub fn earlier_arrival(&self, _: &Wiring) -> Option<Arrival> {
        None
    }

    pub fn in_scope<T>(&mut self, run: impl FnOnce() -> T) -> T {
        run()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Receipts {}

#[derive(Default)]
pub(crate) struct Candidate {}

impl Candidate {
    pub fn new(_: &Arc<Wiring>, _: u64) -> Self {
        Self {}
    }

    pub fn created(&self) -> u64 {
        0
    }

    pub fn was_activated_before_us(&self) -> bool {
        false
    }

    pub fn enter(&mut self) {}

    pub fn exit(&mut self) {}

    pub fn take_receipt<A>(
        &self,
        span: &Linked,
        _: &Dispatch,
        _: impl Fn() -> A,
    ) -> Option<(Arrival, bool)> {
        match *span {}
    }
}

pub(crate) fn has_propagator() -> bool {
    false
}

pub(crate) fn inject(_: Option<&Linked>, _: &mut HeaderMap) {}

pub(crate) fn is_suppressed() -> bool {
    false
}
