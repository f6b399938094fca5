//! From a finished statement to its span.

use crate::decode;
use crate::mask::Mask;
use crate::password::holds_password;
use crate::run::{Failure, Run};
use crate::statement::Secrecy;
use causal_clock::attributes::{self, db};
use causal_clock::{Clock, Reason, Stamp};
use causal_sql::Value;
use opentelemetry::global::BoxedTracer;
use opentelemetry::trace::{Span, SpanBuilder, SpanContext, SpanKind, Status, TraceContextExt};
use opentelemetry::{Context, KeyValue};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, SystemTime};
use std::{fmt, io};

/// SDKs keep 128 attributes of a span, so later parameters share one.
const SINGLE_PARAMETERS: usize = 100;
/// A value that would take a span's parameters past this is unknown, unless it is short.
const MAX_PARAMETER_BYTES: usize = 512 << 10;
const SHORT_BYTES: usize = 40;
/// The first words that are kept of a malformed statement, since they are no part of a value.
const VERBS: [&str; 9] =
    ["ALTER", "CREATE", "DELETE", "DROP", "INSERT", "SELECT", "SET", "UPDATE", "WITH"];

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
    /// The bytes that all connections keep.
    pub(crate) kept: Arc<AtomicUsize>,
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

impl Recorder {
    /// Values leave as keyed hashes, under a key that is new for each recorder.
    ///
    /// # Errors
    ///
    /// If the system has no random numbers.
    pub fn new(clock: Clock, tracer: BoxedTracer) -> io::Result<Self> {
        let (node, mask) = (clock.node().to_string().into(), Mask::new()?);
        let (ids, kept) = (AtomicU64::new(1), Arc::default());
        Ok(Self { clock, mask, tracer, node, server: Vec::new(), ids, kept })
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
        let end = run.end.clone().unwrap_or_else(|| self.clock.tick());
        let (text, verb) = self.text_and_verb(&run);
        let mut all = Vec::with_capacity(20);
        all.extend([
            KeyValue::new("db.system.name", "postgresql"),
            KeyValue::new("db.namespace", place.database.clone()),
            KeyValue::new("db.query.text", text),
            KeyValue::new("db.operation.name", verb.clone()),
            KeyValue::new(db::CONNECTION, place.connection as i64),
            KeyValue::new(db::TRANSACTION, place.transaction as i64),
        ]);
        all.extend(self.server.iter().cloned());
        all.extend(place.isolation.map(|level| KeyValue::new(db::ISOLATION, level)));
        all.extend(run.search_path.clone().map(|path| KeyValue::new(db::SEARCH_PATH, path)));
        all.extend(place.ends.map(|how| KeyValue::new(db::ENDS, how)));
        all.extend(run.marker.as_ref().map(|it| KeyValue::new(db::MARKER, it.0.to_string())));
        let status = match &run.error {
            Some(Failure { code, detail, .. }) => {
                let is_sqlstate = code.len() == 5;
                all.push(KeyValue::new("error.type", code.clone()));
                all.extend(
                    is_sqlstate.then(|| KeyValue::new("db.response.status_code", code.clone())),
                );
                Status::error(match is_sqlstate {
                    true if has_password(&run) => Value::UNKNOWN.to_owned(),
                    true => self.mask.value(detail.clone()),
                    false => detail.clone(),
                })
            }
            // A cursor's rows come with later statements.
            None if &*verb == "DECLARE" => Status::Unset,
            None => {
                all.push(KeyValue::new("db.response.returned_rows", run.returned as i64));
                all.extend(run.changed.map(|rows| KeyValue::new(db::CHANGED_ROWS, rows as i64)));
                Status::Unset
            }
        };
        let (mut parameters, result_formats) = self.parameters(&run);
        if parameters.len() > SINGLE_PARAMETERS {
            let rest = serde_json::Value::from(parameters.split_off(SINGLE_PARAMETERS));
            let name = format!("db.query.parameter.{SINGLE_PARAMETERS}..");
            all.push(KeyValue::new(name, rest.to_string()));
        }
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

    /// In a malformed statement a value cannot be told from the SQL around it.
    fn text_and_verb(&self, Run { statement, error, .. }: &Run) -> (Arc<str>, Arc<str>) {
        let is_malformed =
            error.as_ref().is_some_and(|error| error.is_malformed || statement.has_stray_quote);
        if !is_malformed || self.mask.is_plain && statement.secrecy == Secrecy::None {
            return (statement.text.clone(), statement.verb.clone());
        }
        let verb = VERBS.into_iter().find(|verb| **verb == *statement.verb).unwrap_or_default();
        (format!("{verb} /* malformed */ ...").trim_start().into(), verb.into())
    }

    /// Their values to export, and the formats of the result, which come after them.
    pub(crate) fn parameters(&self, run: &Run) -> (Vec<String>, Option<Vec<u16>>) {
        let (parameters, result_formats) = run.parameters();
        let is_secret = matches!(run.statement.secrecy, Secrecy::From(_));
        let mut room = MAX_PARAMETER_BYTES;
        let values = parameters.iter().map(|parameter| {
            let Some(text) = parameter.text() else { return Value::NULL.to_owned() };
            let value = self.mask.value(text);
            if is_secret || value.len() > room.max(SHORT_BYTES) {
                return Value::UNKNOWN.to_owned();
            }
            room = room.saturating_sub(value.len());
            value
        });
        (values.collect(), result_formats)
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

fn has_password(run: &Run) -> bool {
    run.statement.secrecy != Secrecy::None
        || run.parameters().0.iter().filter_map(|it| it.text()).any(|text| holds_password(&text))
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").field("node", &self.node).finish_non_exhaustive()
    }
}
