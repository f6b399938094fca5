//! What a span says about itself, and whether it can then stand for a request.
//!
//! A filter may hide the span that an outer layer opened, and the current span is then the
//! application's, whose work goes on before and after the request. So a span is taken for a
//! request's only if it says so. A server's must also be one that `causal check` can use. We can
//! add the attributes that it lacks, but we can change neither its kind nor a value that it has.

use crate::bridge::keys;
use std::fmt;
use tracing::Metadata;
use tracing::field::{Field, Visit};

const KIND: &str = "otel.kind";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Server,
    Client,
}

/// The fields of a span that has an `otel.kind`. For any other it stays empty.
#[derive(Default)]
pub(super) struct Declared {
    kind: Option<String>,
    route: Option<String>,
    /// The names of those that have a value.
    names: Vec<&'static str>,
}

impl Declared {
    /// `record` may format a value of the user's, so no lock may be held.
    pub fn read(metadata: &Metadata<'_>, record: impl FnOnce(&mut Self)) -> Option<Self> {
        metadata.fields().field(KIND)?;
        let mut declared = Self::default();
        record(&mut declared);
        Some(declared)
    }

    pub fn update(&mut self, later: Self) {
        self.kind = later.kind.or(self.kind.take());
        self.route = self.route.take().or(later.route);
        let new: Vec<_> = later.names.into_iter().filter(|name| !self.has(name)).collect();
        self.names.extend(new);
    }

    pub fn has(&self, name: &str) -> bool {
        self.names.contains(&name)
    }

    /// `route` is the router's, and `is_new` is true until the span's first exit.
    pub fn fits(&self, side: Side, route: Option<&str>, span: &Metadata<'_>, is_new: bool) -> bool {
        let Some(kind) = &self.kind else {
            // `TraceLayer` gives servers and clients the same span. A client's is in its first
            // entry when we are called, and a server's has been left by the time a handler runs.
            return side == Side::Client
                && is_new
                && span.target().starts_with("tower_http::trace");
        };
        let is_of_another_protocol =
            |field: Field| ["db.", "messaging."].iter().any(|p| field.name().starts_with(p));
        kind.eq_ignore_ascii_case(if side == Side::Server { "server" } else { "client" })
            && !span.fields().iter().any(is_of_another_protocol)
            && self.route.as_deref().zip(route).is_none_or(|(own, real)| own == real)
    }
}

impl Visit for Declared {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.names.push(field.name());
        match field.name() {
            KIND => self.kind = Some(format!("{value:?}")),
            keys::ROUTE => self.route = Some(format!("{value:?}")),
            _ => {}
        }
    }
}
