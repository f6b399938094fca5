//! A span as the tracing-opentelemetry that we link has it.

use crate::export::{Attributes, Value};
use opentelemetry::trace::{Status, TraceContextExt};
use opentelemetry::{Context, KeyValue};
use tracing::span::Id;
use tracing::{Dispatch, Span};
use tracing_opentelemetry::{OpenTelemetrySpanExt, get_otel_context};

/// Getting one starts the span, after which its parent cannot be set.
pub(crate) struct Linked(pub(super) Context);

impl Linked {
    /// `None` if the subscriber has no such layer, or a filter hides the span from it.
    pub fn of_id(id: &Id, dispatch: &Dispatch) -> Option<Self> {
        get_otel_context(id, dispatch).map(Self)
    }

    pub fn of(span: &Span) -> Option<Self> {
        span.with_subscriber(|(id, dispatch)| Self::of_id(id, dispatch))?
    }

    /// For a span that has no `Linked`: whether the layer is there all the same.
    #[cold]
    pub fn is_hidden(span: &Span) -> bool {
        span.set_parent(Context::new()).is_ok()
    }

    pub fn is_sampled(&self) -> bool {
        self.0.span().is_recording()
    }

    pub fn set(&self, attributes: Attributes) {
        let span = self.0.span();
        if let Some(name) = attributes.name {
            span.update_name(name);
        }
        if attributes.failed {
            span.set_status(Status::error(""));
        }
        span.set_attributes(attributes.list.into_iter().map(|(key, value)| match value {
            Value::Flag(flag) => KeyValue::new(key, flag),
            Value::Int(int) => KeyValue::new(key, int),
            Value::Text(text) => KeyValue::new(key, text),
            Value::Shared(text) => KeyValue::new(key, text),
        }));
    }
}
