//! Attributes as fields of a span that never declared them.
//!
//! Layers take a recorded field by its name, and do not ask whose callsite it has. So one
//! callsite with all our names serves every span, and every version of tracing-opentelemetry.

use super::attributes::{Attributes, Value, keys};
use crate::workarounds::CountedText;
use causal_clock::attributes::{
    CALLER, END, NEW_SESSION, NODE, QUERY_IDS, REJECTED, SKEW_MS, SKEWED, STAMPS, START,
    WHOLE_REPLY,
};
use std::sync::LazyLock;
use tracing::callsite::{DefaultCallsite, Identifier};
use tracing::field::{self, Field, FieldSet};
use tracing::metadata::Kind;
use tracing::span::{Id, Record};
use tracing::{Dispatch, Level, Metadata};
use tracing_subscriber::fmt::{FormattedFields, format};
use tracing_subscriber::registry::{LookupSpan, Registry, SpanRef};

const NAME: &str = "otel.name";
const STATUS: &str = "otel.status_code";

/// In the order in which they are recorded. `causal.node` is the last, for the reason that
/// `Stamps::add_to` gives.
#[rustfmt::skip]
const NAMES: &[&str] = &[
    NAME, STATUS,
    keys::METHOD, keys::METHOD_ORIGINAL, keys::ROUTE, keys::SERVER_ADDRESS, keys::SERVER_PORT,
    keys::URL_FULL, keys::URL_PATH, keys::URL_SCHEME, keys::PROTOCOL_VERSION, keys::USER_AGENT,
    keys::STATUS_CODE, keys::ERROR_TYPE, keys::CANCELLED,
    keys::RPC_SYSTEM, keys::RPC_METHOD, keys::RPC_METHOD_ORIGINAL, keys::RPC_STATUS_CODE,
    START.lamport, START.vector, START.time, START.receipts, START.wall_us, START.horizon, START.from,
    END.lamport, END.vector, END.time, END.receipts, END.wall_us, END.horizon, END.from,
    STAMPS, CALLER, NEW_SESSION, QUERY_IDS, SKEWED, SKEW_MS, REJECTED, WHOLE_REPLY, NODE,
];

static CALLSITE: DefaultCallsite = DefaultCallsite::new(&METADATA);
static METADATA: Metadata<'static> = Metadata::new(
    "attributes",
    "tower_causal",
    Level::INFO,
    None,
    None,
    None,
    FieldSet::new(NAMES, Identifier(&CALLSITE)),
    Kind::SPAN,
);
static FIELDS: LazyLock<Vec<Field>> = LazyLock::new(|| METADATA.fields().iter().collect());

/// Returns false if the attributes have stamps, and no layer but fmt's looked at them.
pub(super) fn record(dispatch: &Dispatch, id: &Id, attributes: &Attributes) -> bool {
    let mut values: [(&Field, Option<&dyn field::Value>); NAMES.len()] =
        std::array::from_fn(|at| (&FIELDS[at], None));
    let texts: Vec<&str> = attributes.list.iter().map(|(_, value)| text_of(value)).collect();
    let node = attributes.list.iter().find(|(key, _)| *key == NODE);
    let node = node.map(|(_, node)| CountedText::new(text_of(node)));
    let node_field = node.as_ref().map(field::debug);

    values[0].1 = attributes.name.as_ref().map(|name| name as _);
    values[1].1 = attributes.failed.then_some(&"error");
    for ((key, value), text) in attributes.list.iter().zip(&texts) {
        let at = NAMES.iter().position(|name| name == key);
        debug_assert!(at.is_some(), "{key} is not among the names");
        let Some(at) = at else { continue };
        values[at].1 = Some(match value {
            _ if *key == NODE => &node_field,
            Value::Flag(flag) => flag,
            Value::Int(int) => int,
            Value::Text(_) | Value::Shared(_) => text,
        });
    }

    // The fmt layers would add our attributes to each later line, so their text is put back.
    let span = dispatch.downcast_ref::<Registry>().and_then(|registry| registry.span(id));
    let restorers = [
        span.as_ref().and_then(save_logged::<format::DefaultFields>),
        #[cfg(feature = "logs")]
        span.as_ref().and_then(save_logged::<format::JsonFields>),
    ];
    dispatch.record(id, &Record::new(&METADATA.fields().value_set(&values)));
    let loggers = restorers.iter().flatten().count();
    restorers.into_iter().flatten().for_each(|restore| restore());
    node.as_ref().is_none_or(|node| node.readers() > loggers)
}

/// Returns what restores the text that a fmt layer with the format `F` prints for the span.
fn save_logged<'a, F: 'static>(span: &'a SpanRef<'_, Registry>) -> Option<Box<dyn FnOnce() + 'a>> {
    let saved = span.extensions().get::<FormattedFields<F>>()?.fields.clone();
    Some(Box::new(move || {
        if let Some(logged) = span.extensions_mut().get_mut::<FormattedFields<F>>() {
            logged.fields = saved;
        }
    }))
}

fn text_of(value: &Value) -> &str {
    match value {
        Value::Text(text) => text,
        Value::Shared(text) => text,
        Value::Flag(_) | Value::Int(_) => "",
    }
}
