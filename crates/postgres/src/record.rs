//! From a finished statement to its span.

use crate::decode;
use crate::frames::Fields;
use crate::mask::Mask;
use crate::statement::Statement;
use causal_clock::attributes::{self, db};
use causal_clock::{Clock, EventId, Reason, Stamp};
use causal_sql::Value;
use opentelemetry::global::BoxedTracer;
use opentelemetry::trace::{Span, SpanBuilder, SpanContext, SpanKind, Status, TraceContextExt};
use opentelemetry::{Context, KeyValue};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};
use std::{fmt, io};

/// SDKs keep 128 attributes of a span.
const MAX_PARAMETERS: usize = 100;
/// The keys of a longer result are not recorded.
const MAX_KEYS: usize = 64;

/// Stamps statements with one clock, and makes their spans.
pub struct Recorder {
    pub(crate) clock: Clock,
    pub(crate) mask: Mask,
    tracer: BoxedTracer,
    node: Arc<str>,
    /// What every span says of the server.
    server: Vec<KeyValue>,
    /// For connections and transactions.
    ids: AtomicU64,
}

/// One run of a statement.
pub(crate) struct Run {
    pub statement: Arc<Statement>,
    /// When it was forwarded. `None` if it is to have no span.
    pub start: Option<Stamp>,
    /// What follows the names in its `Bind`.
    pub bound: Vec<u8>,
    pub parent: Option<SpanContext>,
    /// The marker under which it ran: the service's send, and the trace context that came with it.
    pub marker: Option<(EventId, Option<SpanContext>)>,
    pub returned: u64,
    pub changed: Option<u64>,
    keys: Vec<Vec<u8>>,
    pub error: Option<Failure>,
}

pub(crate) struct Failure {
    /// A SQLSTATE, or a word for what else happened.
    pub code: String,
    pub detail: String,
}

/// A run's place among the others.
pub(crate) struct Place<'a> {
    pub connection: u64,
    pub database: &'a Arc<str>,
    pub transaction: u64,
    pub isolation: Option<&'static str>,
    /// How the transaction ended with it, if it did.
    pub ends: Option<&'static str>,
}

impl Run {
    pub fn new(statement: Arc<Statement>, start: Option<Stamp>, bound: Vec<u8>) -> Self {
        let parent = statement.parent.clone().filter(|_| !statement.has_run.swap(true, Relaxed));
        let (marker, changed, keys, error) = (None, None, Vec::new(), None);
        Self { statement, start, bound, parent, marker, returned: 0, changed, keys, error }
    }

    pub fn wants_key(&self) -> bool {
        self.keys.len() < MAX_KEYS && self.statement.key.get().is_some_and(Option::is_some)
    }

    pub fn add_row(&mut self, mut row: Fields<'_>) {
        self.returned += 1;
        if let Some(Some(key)) = self.statement.key.get().filter(|_| self.wants_key()) {
            let value = row.u16().and_then(|_| (0..=key.place).map(|_| row.value()).last()??);
            self.keys.extend(value.map(<[u8]>::to_vec));
        }
    }
}

impl Recorder {
    /// Values leave as keyed hashes, under a key that is new for each recorder.
    ///
    /// # Errors
    ///
    /// If the system has no random numbers.
    pub fn new(clock: Clock, tracer: BoxedTracer) -> io::Result<Self> {
        let (node, mask) = (clock.node().to_string().into(), Mask::new()?);
        Ok(Self { clock, mask, tracer, node, server: Vec::new(), ids: AtomicU64::new(1) })
    }

    /// Records values and the texts of errors as they are. Off by default.
    #[must_use]
    pub fn plain_values(mut self, on: bool) -> Self {
        self.mask.is_plain = on;
        self
    }

    #[cfg(feature = "relay")]
    pub(crate) fn set_server(&mut self, host: &str, port: u16) {
        let address = KeyValue::new("server.address", Arc::<str>::from(host));
        self.server = vec![address, KeyValue::new("server.port", i64::from(port))];
    }

    pub(crate) fn new_id(&self) -> u64 {
        self.ids.fetch_add(1, Relaxed)
    }

    /// Ends the run now, and returns its span's context if it has one.
    pub(crate) fn statement(
        &self,
        run: Run,
        place: &Place<'_>,
        parent: Option<&SpanContext>,
    ) -> Option<SpanContext> {
        let start = run.start.as_ref()?;
        let (end, verb) = (self.clock.tick(), Arc::<str>::from(run.statement.verb()));
        let mut all = Vec::with_capacity(20);
        all.extend([
            KeyValue::new("db.system.name", "postgresql"),
            KeyValue::new("db.namespace", place.database.clone()),
            KeyValue::new("db.query.text", run.statement.text.clone()),
            KeyValue::new("db.operation.name", verb.clone()),
            KeyValue::new(db::CONNECTION, place.connection as i64),
            KeyValue::new(db::TRANSACTION, place.transaction as i64),
        ]);
        all.extend(self.server.iter().cloned());
        all.extend(place.isolation.map(|level| KeyValue::new(db::ISOLATION, level)));
        all.extend(place.ends.map(|how| KeyValue::new(db::ENDS, how)));
        all.extend(run.marker.as_ref().map(|it| KeyValue::new(db::MARKER, it.0.to_string())));
        let status = match &run.error {
            Some(Failure { code, detail }) => {
                let is_sqlstate = code.len() == 5;
                all.push(KeyValue::new("error.type", code.clone()));
                all.extend(
                    is_sqlstate.then(|| KeyValue::new("db.response.status_code", code.clone())),
                );
                Status::error(if is_sqlstate {
                    self.mask.value(detail.clone())
                } else {
                    detail.clone()
                })
            }
            None => {
                all.push(KeyValue::new("db.response.returned_rows", run.returned as i64));
                all.extend(run.changed.map(|rows| KeyValue::new(db::CHANGED_ROWS, rows as i64)));
                Status::Unset
            }
        };
        let (parameters, result_formats) = self.parameters(&run);
        for (place, text) in parameters.into_iter().enumerate() {
            all.push(KeyValue::new(format!("db.query.parameter.{place}"), text));
        }
        if let (Some(Some(key)), Some(formats)) = (run.statement.key.get(), result_formats)
            && run.keys.len() as u64 == run.returned
            && run.returned > 0
        {
            let is_binary = decode::is_binary(&formats, key.place);
            let values =
                run.keys.iter().map(|it| self.mask.value(decode::text(it, key.oid, is_binary)));
            all.push(KeyValue::new(db::KEY, key.name.clone()));
            all.push(KeyValue::new(
                db::KEY_VALUES,
                serde_json::Value::from_iter(values).to_string(),
            ));
        }
        let name = if verb.is_empty() { "postgresql".to_owned() } else { verb.to_string() };
        let span = SpanBuilder::from_name(name).with_kind(SpanKind::Client);
        Some(self.emit(span, [start, &end], all, status, parent))
    }

    /// Their values to export, and the formats of the result, which come after them.
    pub(crate) fn parameters(&self, run: &Run) -> (Vec<String>, Option<Vec<u16>>) {
        let mut values = Vec::new();
        let formats = self.read_parameters(run, &mut values);
        (values, formats)
    }

    fn read_parameters(&self, run: &Run, values: &mut Vec<String>) -> Option<Vec<u16>> {
        if run.bound.is_empty() {
            return Some(Vec::new());
        }
        let mut bound = Fields(&run.bound);
        let formats = bound.list(Fields::u16)?;
        for place in 0..usize::from(bound.u16()?) {
            let value = bound.value()?;
            if place < MAX_PARAMETERS {
                let (oid, is_binary) =
                    (run.statement.type_of(place), decode::is_binary(&formats, place));
                let text = value.map(|bytes| self.mask.value(decode::text(bytes, oid, is_binary)));
                values.push(text.unwrap_or_else(|| Value::NULL.to_owned()));
            }
        }
        bound.list(Fields::u16)
    }

    /// A marker's span, from its receipt to the answer.
    pub(crate) fn marker(
        &self,
        stamps: [&Stamp; 2],
        refused: Option<Reason>,
        parent: Option<&SpanContext>,
    ) {
        let refusal = refused.map(|why| KeyValue::new(attributes::REJECTED, why.to_string()));
        let span = SpanBuilder::from_name("marker");
        self.emit(span, stamps, refusal.into_iter().collect(), Status::Unset, parent);
    }

    /// Stands for the statements of a connection that is no longer followed.
    pub(crate) fn lost_connection(&self) {
        let stamps = [&self.clock.tick(), &self.clock.tick()];
        let unknown = vec![KeyValue::new(db::UNRECORDED, true)];
        self.emit(SpanBuilder::from_name("unrecorded"), stamps, unknown, Status::Unset, None);
    }

    /// A last span, whose counter shows whether those before it all arrived.
    #[cfg(feature = "relay")]
    pub(crate) fn stop(&self) {
        let stamps = [&self.clock.tick(), &self.clock.tick()];
        self.emit(SpanBuilder::from_name("stop"), stamps, Vec::new(), Status::Unset, None);
    }

    fn emit(
        &self,
        span: SpanBuilder,
        [start, end]: [&Stamp; 2],
        more: Vec<KeyValue>,
        status: Status,
        parent: Option<&SpanContext>,
    ) -> SpanContext {
        let time = |stamp: &Stamp| SystemTime::UNIX_EPOCH + Duration::from_micros(stamp.wall_us());
        let stamps = [
            KeyValue::new(attributes::NODE, self.node.clone()),
            KeyValue::new(attributes::STAMPS, start.to_compact(end)),
        ];
        let context = parent.map_or_else(Context::new, |parent| {
            Context::new().with_remote_span_context(parent.clone())
        });
        let span =
            span.with_start_time(time(start)).with_attributes(stamps.into_iter().chain(more));
        let mut span = span.start_with_context(&self.tracer, &context);
        let context = span.span_context().clone();
        span.set_status(status);
        span.end_with_timestamp(time(end));
        context
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").field("node", &self.node).finish_non_exhaustive()
    }
}
