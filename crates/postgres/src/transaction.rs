//! Which transaction each statement of a connection is in, and how that ends.
//!
//! A success tag is not a commit: the rest of a pipeline or a deferred constraint can still undo it.
//! So outside `BEGIN` a statement's span waits for the next statement, or for `ReadyForQuery`.

use crate::record::{Place, Recorder, Run};
use crate::statement::Statement;
use causal_clock::attributes::db::{COMMIT, ROLLBACK};
use opentelemetry::trace::SpanContext;
use std::sync::Arc;

struct Open {
    id: u64,
    isolation: Option<&'static str>,
    /// From a comment on one of its statements.
    parent: Option<SpanContext>,
    /// Its first span, below which those that have no other parent go.
    first: Option<SpanContext>,
}

pub(crate) struct Transactions {
    recorder: Arc<Recorder>,
    connection: u64,
    database: Arc<str>,
    /// As far as the connection shows it. The server's own default is not on the wire.
    default_isolation: Option<&'static str>,
    open: Option<Open>,
    is_explicit: bool,
    has_failed: bool,
    waiting: Option<Run>,
}

/// The level that a statement or a setting names, in upper case.
fn level(has: impl Fn(&str) -> bool) -> Option<&'static str> {
    let levels = [
        ("SERIALIZABLE", "serializable"),
        ("REPEATABLE", "repeatable read"),
        ("COMMITTED", "read committed"),
    ];
    levels.into_iter().find(|level| has(level.0)).map(|level| level.1)
}

impl Transactions {
    /// `settings` are those of the startup message.
    pub fn new(recorder: Arc<Recorder>, settings: &[(String, String)]) -> Self {
        let get = |name: &str| settings.iter().find(|it| it.0 == name).map(|it| &*it.1);
        let in_options =
            get("options").and_then(|it| it.split_once("default_transaction_isolation="));
        let isolation = get("default_transaction_isolation").or(in_options.map(|it| it.1));
        let isolation = isolation.unwrap_or_default().to_ascii_uppercase();
        Self {
            connection: recorder.new_id(),
            recorder,
            database: get("database").or(get("user")).unwrap_or_default().into(),
            default_isolation: level(|word| isolation.contains(word)),
            open: None,
            is_explicit: false,
            has_failed: false,
            waiting: None,
        }
    }

    pub fn database(&self) -> &str {
        &self.database
    }

    pub fn is_idle(&self) -> bool {
        self.open.is_none()
    }

    /// `tag` is that of `CommandComplete`, or empty.
    pub fn add(&mut self, run: Run, tag: &[u8]) {
        self.release(None);
        let open = self.open.get_or_insert_with(|| Open {
            id: self.recorder.new_id(),
            isolation: self.default_isolation,
            parent: None,
            first: None,
        });
        open.parent = run.parent.clone().or(open.parent.take());
        if matches!(tag, b"BEGIN" | b"START TRANSACTION" | b"SET" | b"RESET" | b"DISCARD ALL") {
            self.change_isolation(&run.statement);
        }
        let ends = match tag {
            b"COMMIT" => Some(COMMIT),
            b"ROLLBACK" if !run.statement.has("TO") => Some(ROLLBACK),
            _ => None,
        };
        self.is_explicit |= matches!(tag, b"BEGIN" | b"START TRANSACTION");
        self.has_failed = run.error.is_some();
        self.waiting = Some(run);
        if ends.is_some() || self.is_explicit && !self.has_failed {
            self.release(ends);
        }
    }

    fn change_isolation(&mut self, statement: &Statement) {
        let named = level(|word| statement.has(word));
        if ["CHARACTERISTICS", "DEFAULT_TRANSACTION_ISOLATION", "ALL"]
            .iter()
            .any(|it| statement.has(it))
        {
            if !statement.has("LOCAL") {
                self.default_isolation = named;
            }
        } else if let Some(open) = &mut self.open
            && (statement.has("ISOLATION") || statement.has("TRANSACTION_ISOLATION"))
        {
            open.isolation = named;
        }
    }

    /// For an error that belongs to no statement.
    pub fn fail(&mut self) {
        self.has_failed = true;
    }

    /// A pool may hand on a connection whose transaction was left open.
    pub fn forget_parent(&mut self) {
        self.open.iter_mut().for_each(|open| open.parent = None);
    }

    /// For `ReadyForQuery`.
    pub fn ready(&mut self, is_in_transaction: bool) {
        let how = if std::mem::take(&mut self.has_failed) { ROLLBACK } else { COMMIT };
        self.release((!is_in_transaction).then_some(how));
        self.open.take_if(|_| !is_in_transaction);
        self.is_explicit = is_in_transaction;
    }

    /// Ends the span that waits, if there is one.
    pub fn release(&mut self, ends: Option<&'static str>) {
        let (Some(mut run), Some(open)) = (self.waiting.take(), &mut self.open) else { return };
        let place = Place {
            connection: self.connection,
            database: &self.database,
            transaction: open.id,
            isolation: open.isolation,
            ends,
        };
        // A comment speaks of the statement itself, so it overrules the marker.
        run.marker.take_if(|_| open.parent.is_some());
        let of_marker = run.marker.as_mut().and_then(|marker| marker.1.take());
        let parent = open.parent.as_ref().or(of_marker.as_ref()).or(open.first.as_ref());
        let has_parent = parent.is_some();
        let span = self.recorder.statement(run, &place, parent);
        if !has_parent {
            open.first = span;
        }
        if ends.is_some() {
            (self.open, self.is_explicit) = (None, false);
        }
    }
}
