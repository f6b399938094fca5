//! Which transaction each statement of a connection is in, and how that ends.
//!
//! A success tag is not a commit: the rest of a pipeline or a deferred constraint can still undo it.
//! So outside `BEGIN` a statement's span waits for the next statement, or for `ReadyForQuery`.
//! The span of a statement whose rows are read in batches waits for the last of them.

use crate::record::{Place, Recorder};
use crate::run::{PortalId, Run};
use crate::settings::{Level, Settings};
use crate::startup::Startup;
use crate::statement::Change;
use causal_clock::attributes::db::{COMMIT, ROLLBACK};
use opentelemetry::trace::SpanContext;
use std::collections::BTreeMap;
use std::sync::Arc;

struct Open {
    id: u64,
    /// From a comment on one of its statements.
    parent: Option<SpanContext>,
    /// Its first span, below which those that have no other parent go.
    first: Option<SpanContext>,
}

/// A run whose place in its transaction is settled.
struct Placed {
    run: Run,
    isolation: Level,
    parent: Option<SpanContext>,
}

pub(crate) struct Transactions {
    recorder: Arc<Recorder>,
    connection: u64,
    database: Arc<str>,
    settings: Settings,
    open: Option<Open>,
    is_explicit: bool,
    has_failed: bool,
    waiting: Option<Run>,
    suspended: BTreeMap<PortalId, Placed>,
}

impl Transactions {
    pub fn new(recorder: Arc<Recorder>, startup: &Startup) -> Self {
        Self {
            connection: recorder.new_id(),
            recorder,
            database: startup.database().into(),
            settings: Settings::new(startup),
            open: None,
            is_explicit: false,
            has_failed: false,
            waiting: None,
            suspended: BTreeMap::new(),
        }
    }

    pub fn database(&self) -> &str {
        &self.database
    }

    pub fn is_idle(&self) -> bool {
        self.open.is_none()
    }

    /// How many savepoints and suspended portals it keeps.
    pub fn kept(&self) -> usize {
        self.settings.savepoints() + self.suspended.len()
    }

    fn begin(&mut self) -> &mut Open {
        self.open.get_or_insert_with(|| Open {
            id: self.recorder.new_id(),
            parent: None,
            first: None,
        })
    }

    /// `tag` is that of `CommandComplete`, or empty.
    pub fn add(&mut self, mut run: Run, tag: &[u8]) {
        self.release(None);
        let open = self.begin();
        open.parent = run.parent.clone().or(open.parent.take());
        run.search_path = self.settings.search_path();
        self.has_failed = run.error.is_some();
        if !self.has_failed {
            self.settings.apply(&run);
        }
        let change = run.statement.changes.first();
        let is_chained = matches!(change, Some(Change::Chain));
        let ends = match tag {
            b"COMMIT" => Some(COMMIT),
            b"ROLLBACK" if !matches!(change, Some(Change::RollbackTo(_))) => Some(ROLLBACK),
            _ => None,
        };
        self.is_explicit |= matches!(tag, b"BEGIN" | b"START TRANSACTION");
        self.waiting = Some(run);
        if let Some(how) = ends {
            self.end(how, is_chained);
        } else if self.is_explicit && !self.has_failed {
            self.release(None);
        }
    }

    /// For any error, also one that belongs to no statement.
    pub fn fail(&mut self) {
        self.has_failed = true;
        self.settings.fail();
    }

    /// A pool may hand on a connection whose transaction was left open.
    pub fn forget_parent(&mut self) {
        self.open.iter_mut().for_each(|open| open.parent = None);
    }

    /// For `ReadyForQuery`.
    pub fn ready(&mut self, is_in_transaction: bool) {
        let how = if std::mem::take(&mut self.has_failed) { ROLLBACK } else { COMMIT };
        if is_in_transaction {
            self.release(None);
            self.is_explicit = true;
        } else {
            self.end(how, false);
        }
    }

    /// The run to which more rows of this portal belong.
    pub fn run_of(&mut self, portal: PortalId) -> Option<&mut Run> {
        let waiting = self.waiting.as_mut().filter(|run| run.portal == Some(portal));
        waiting.or(self.suspended.get_mut(&portal).map(|placed| &mut placed.run))
    }

    /// The portal gives no more rows.
    pub fn close(&mut self, portal: PortalId) {
        if let Some(run) = self.run_of(portal) {
            run.portal = None;
        }
        if let Some(placed) = self.suspended.remove(&portal) {
            self.record(placed, None);
        }
    }

    /// Ends every span that waits, and the transaction with the last of them if `ends` says how.
    pub fn flush(&mut self, ends: Option<&'static str>) {
        for placed in std::mem::take(&mut self.suspended).into_values() {
            self.record(placed, None);
        }
        self.waiting.iter_mut().for_each(|run| run.portal = None);
        self.release(ends);
    }

    fn end(&mut self, how: &'static str, is_chained: bool) {
        self.flush(Some(how));
        self.settings.end(how == COMMIT, is_chained);
        self.open = None;
        self.is_explicit = is_chained;
        if is_chained {
            self.begin();
        }
    }

    /// Ends the run that waits, if there is one.
    fn release(&mut self, ends: Option<&'static str>) {
        let (Some(mut run), Some(open)) = (self.waiting.take(), &self.open) else { return };
        // A comment speaks of the statement itself, so it overrules the marker.
        run.marker.take_if(|_| open.parent.is_some());
        let of_marker = run.marker.as_mut().and_then(|marker| marker.1.take());
        let parent = open.parent.clone().or(of_marker);
        let mut placed = Placed { run, isolation: self.settings.isolation(), parent };
        let Some(portal) = placed.run.portal else { return self.record(placed, ends) };
        // Every batch comes from the snapshot that the first did.
        placed.run.end = placed.run.start.is_some().then(|| self.recorder.clock.tick());
        self.suspended.insert(portal, placed);
    }

    fn record(&mut self, Placed { run, isolation, parent }: Placed, ends: Option<&'static str>) {
        let Some(open) = &mut self.open else { return };
        let place = Place {
            connection: self.connection,
            database: &self.database,
            transaction: open.id,
            isolation,
            ends,
        };
        match parent.as_ref().or(open.first.as_ref()) {
            Some(parent) => drop(self.recorder.statement(run, &place, Some(parent))),
            None => open.first = self.recorder.statement(run, &place, None),
        }
    }
}
