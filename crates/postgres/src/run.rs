//! One run of a statement, from its parameters to its outcome.

use crate::decode;
use crate::frames::Fields;
use crate::kept::Kept;
use crate::statement::{Argument, Statement};
use causal_clock::{EventId, Stamp};
use causal_sql::Value;
use opentelemetry::trace::SpanContext;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// The keys of a longer result are not recorded.
const MAX_KEYS: usize = 64;

/// Tells a portal from the others that have had its name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PortalId(pub u64);

/// What follows the names in a `Bind`. It is empty for a simple query.
#[derive(Default)]
pub(crate) struct Bound {
    pub bytes: Vec<u8>,
    pub _kept: Option<Kept>,
}

pub(crate) struct Run {
    pub statement: Arc<Statement>,
    /// When it was forwarded. `None` if it is to have no span.
    pub start: Option<Stamp>,
    /// When its first batch of rows had come, if its span had to wait for more.
    pub end: Option<Stamp>,
    pub bound: Bound,
    pub parent: Option<SpanContext>,
    /// The marker under which it ran: the service's send, and the trace context that came with it.
    pub marker: Option<(EventId, Option<SpanContext>)>,
    pub search_path: Option<Arc<str>>,
    /// Its portal, while that may give more rows than it was asked for.
    pub portal: Option<PortalId>,
    pub returned: u64,
    pub changed: Option<u64>,
    pub keys: Vec<Vec<u8>>,
    /// Only if a setting's new value is in it.
    last_row: Vec<u8>,
    pub error: Option<Failure>,
}

#[derive(Clone)]
pub(crate) struct Failure {
    /// A SQLSTATE, or a word for what else happened.
    pub code: String,
    pub detail: String,
    /// Whether the server found the query malformed, so that its words may be parts of values.
    pub is_malformed: bool,
}

pub(crate) enum Parameter<'a> {
    Null,
    Value {
        bytes: &'a [u8],
        oid: u32,
        is_binary: bool,
    },
    /// It lies past what the relay reads of a message.
    Cut,
}

impl Parameter<'_> {
    /// `None` for NULL.
    pub fn text(&self) -> Option<String> {
        match *self {
            Self::Null => None,
            Self::Value { bytes, oid, is_binary } => Some(decode::text(bytes, oid, is_binary)),
            Self::Cut => Some(Value::UNKNOWN.to_owned()),
        }
    }
}

impl Run {
    pub fn new(statement: Arc<Statement>, start: Option<Stamp>, bound: Bound) -> Self {
        Self {
            parent: statement.parent.clone().filter(|_| !statement.has_run.swap(true, Relaxed)),
            statement,
            start,
            end: None,
            bound,
            marker: None,
            search_path: None,
            portal: None,
            returned: 0,
            changed: None,
            keys: Vec::new(),
            last_row: Vec::new(),
            error: None,
        }
    }

    fn wants_key(&self) -> bool {
        self.keys.len() < MAX_KEYS && self.statement.key.get().is_some_and(Option::is_some)
    }

    pub fn wants_row(&self) -> bool {
        self.wants_key() || !self.statement.changes.is_empty()
    }

    pub fn add_row(&mut self, row: Fields<'_>) {
        self.returned += 1;
        if let Some(Some(key)) = self.statement.key.get().filter(|_| self.wants_key()) {
            self.keys.extend(column(row, key.place).map(<[u8]>::to_vec));
        }
        if !self.statement.changes.is_empty() {
            self.last_row = row.0.to_vec();
        }
    }

    /// `tag` is that of `CommandComplete`.
    pub fn complete(&mut self, tag: &[u8]) {
        let mut words = str::from_utf8(tag).unwrap_or_default().split(' ');
        if matches!(words.next(), Some("INSERT" | "UPDATE" | "DELETE" | "MERGE")) {
            self.changed = words.next_back().and_then(|rows| rows.parse().ok());
        }
        self.portal = None;
    }

    /// Its parameters, and the formats of its result if those were read.
    pub fn parameters(&self) -> (Vec<Parameter<'_>>, Option<Vec<u16>>) {
        if self.bound.bytes.is_empty() {
            return (Vec::new(), Some(Vec::new()));
        }
        let mut bound = Fields(&self.bound.bytes);
        let Some((formats, count)) = bound.list(Fields::u16).zip(bound.u16()) else {
            return (Vec::new(), None);
        };
        let read = (0..usize::from(count)).map_while(|place| {
            let oid = self.statement.type_of(place);
            let is_binary = decode::is_binary(&formats, place);
            let value = bound.value()?.map(|bytes| Parameter::Value { bytes, oid, is_binary });
            Some(value.unwrap_or(Parameter::Null))
        });
        let mut all: Vec<_> = read.collect();
        let result_formats = bound.list(Fields::u16).filter(|_| all.len() == usize::from(count));
        all.resize_with(count.into(), || Parameter::Cut);
        (all, result_formats)
    }

    /// The value of an argument of `set_config`. `None` for NULL.
    pub fn argument(&self, argument: &Argument) -> Option<String> {
        let known = match *argument {
            Argument::Null => return None,
            Argument::Text(ref text) => Some(text.clone()),
            Argument::Parameter(place) => Some(self.parameters().0.get(place)?.text()?),
            Argument::Column(place) => column(Fields(&self.last_row), place)
                .map(|text| String::from_utf8_lossy(text).into_owned()),
            Argument::Current | Argument::Unknown => None,
        };
        Some(known.unwrap_or_else(|| Value::UNKNOWN.to_owned()))
    }
}

fn column(mut row: Fields<'_>, place: usize) -> Option<&[u8]> {
    row.u16()?;
    for _ in 0..place {
        row.value()?;
    }
    row.value()?
}
