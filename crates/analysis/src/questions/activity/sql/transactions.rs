//! Which transaction each statement ran in, and how that ended. No convention says so, and each
//! instrumentation records other parts of it.

use super::op::{Op, Outcome};
use crate::Graph;
use crate::store::{Relayed, SpanIndex, TextIndex};
use causal_sql::{Action, Command, Dialect, Isolation};
use foldhash::HashMap;

/// How much of its transactions a service records.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Recorded {
    /// Any of an owner's statements may be in one, which lasts up to the owner's end.
    Nothing,
    /// One is taken to begin with the first statement after the last one's end.
    Ends,
    Everything,
    /// The relay says of each statement which transaction it is in, and whether it ends that.
    ByRelay,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Transaction {
    /// Its first statement with an operation, which tells it from the owner's others.
    pub first: SpanIndex,
    /// The statement that committed it, or `None` if that was not recorded.
    pub commit: Option<SpanIndex>,
    /// Whether it is known to have stayed open from one statement to the next, by this one.
    pub is_open: bool,
    pub isolation: Option<Isolation>,
}

impl Transaction {
    /// That of a statement which commits by itself.
    pub fn of_one(statement: SpanIndex) -> Self {
        Self { first: statement, commit: Some(statement), is_open: false, isolation: None }
    }
}

/// For each service.
pub fn what_is_recorded(graph: &Graph) -> HashMap<TextIndex, Recorded> {
    let mut seen = HashMap::<TextIndex, (bool, bool)>::default();
    for span in graph.spans() {
        let Some(statement) = &span.data().statement else { continue };
        let (begins, ends) = seen.entry(span.data().service).or_default();
        let commands = graph.commands(span.key()).unwrap_or_default();
        let all = statement.instrumentation.records_begin();
        *begins |= all || commands.iter().any(|it| matches!(it, Command::Begin(_)));
        *ends |= all || commands.contains(&Command::Commit);
    }
    let recorded = |seen| match seen {
        (true, true) => Recorded::Everything,
        (false, true) => Recorded::Ends,
        (_, false) => Recorded::Nothing,
    };
    seen.into_iter().map(|(service, seen)| (service, recorded(seen))).collect()
}

/// Follows one owner's statements, and settles the outcome of each op once that is known.
pub(crate) struct Session<'g> {
    recorded: Recorded,
    settled: Vec<Op<'g>>,
    pending: Vec<Op<'g>>,
    /// `BEGIN`s that have not ended. Statements with one start may come with the second too early.
    begun: u32,
    /// Whether a savepoint or a lock has shown that a transaction is open.
    shown_open: bool,
    isolation: Option<Isolation>,
    /// Each with how many accesses were pending.
    savepoints: Vec<(&'g str, usize)>,
    /// Whether a failure has doomed the transaction, as in PostgreSQL.
    aborted: bool,
    /// The relay's number for the transaction of the last statement.
    relayed: u64,
}

impl<'g> Session<'g> {
    pub fn new(recorded: Recorded) -> Self {
        Self {
            recorded,
            settled: Vec::new(),
            pending: Vec::new(),
            begun: 0,
            shown_open: false,
            isolation: None,
            savepoints: Vec::new(),
            aborted: false,
            relayed: 0,
        }
    }

    pub fn add(&mut self, mut op: Op<'g>) {
        // Outside a transaction such a lock would be useless, and some ORMs refuse it.
        self.shown_open |= self.recorded == Recorded::Nothing
            && matches!(op.sql.action, Action::Read(_) | Action::Lock(_))
            && op.lock().is_some()
            && !op.is_unknown();
        op.transaction.is_open = self.begun > 0 || self.shown_open;
        self.pending.push(op);
    }

    pub fn control(&mut self, command: &'g Command, statement: SpanIndex, failed: bool) {
        match command {
            Command::Begin(_) | Command::Commit | Command::Rollback
                if self.recorded == Recorded::ByRelay => {}
            Command::Begin(isolation) => {
                if self.begun == 0 {
                    self.autocommit();
                }
                (self.begun, self.isolation) = (self.begun + 1, *isolation);
            }
            Command::SetIsolation(isolation) => self.isolation = Some(*isolation),
            Command::Commit if !failed && !self.aborted => self.end(Some(statement), Outcome::Done),
            Command::Commit | Command::Rollback => self.end(Some(statement), Outcome::Undone),
            Command::Savepoint(name) => {
                self.shown_open = true;
                self.savepoints.push((name, self.pending.len()));
            }
            Command::RollbackTo(name) => {
                let at = self.savepoints.iter().rposition(|(known, _)| known == name);
                self.savepoints.truncate(at.map_or(usize::MAX, |at| at + 1));
                let from = at.map_or(self.pending.len(), |at| self.savepoints[at].1);
                self.pending[from..].iter_mut().for_each(|it| settle(it, Outcome::Undone));
                self.aborted = false;
            }
            _ => {}
        }
    }

    pub fn start_statement(&mut self, relayed: Option<&Relayed>) {
        if let Some(relayed) = relayed {
            if std::mem::replace(&mut self.relayed, relayed.transaction) != relayed.transaction {
                self.end(None, Outcome::Doubtful);
            }
            self.isolation = relayed.isolation;
        }
    }

    pub fn end_statement(&mut self, graph: &Graph, statement: SpanIndex) {
        let (data, failed) = (graph.statement(statement), graph.span_data(statement).failed);
        let dialect = graph.templates().dialect(data.template);
        if let Some(commits) = data.relayed.as_ref().and_then(|relayed| relayed.commits) {
            self.end(Some(statement), if commits { Outcome::Done } else { Outcome::Undone });
        } else if self.recorded == Recorded::Everything && self.begun == 0 {
            self.autocommit();
        } else if failed && dialect == Dialect::Postgres {
            self.aborted = true;
            // What comes next can only be in another transaction.
            if self.recorded == Recorded::Nothing && self.savepoints.is_empty() {
                self.end(None, Outcome::Doubtful);
            }
        }
    }

    /// Settles what is left.
    pub fn finish(mut self, owner_failed: bool) -> Vec<Op<'g>> {
        match self.recorded {
            Recorded::Nothing if !owner_failed && !self.aborted => self.end(None, Outcome::Done),
            Recorded::Ends if !self.shown_open => self.autocommit(),
            _ => self.end(None, Outcome::Doubtful),
        }
        self.settled
    }

    fn autocommit(&mut self) {
        for mut op in self.pending.drain(..) {
            op.transaction = Transaction::of_one(op.statement);
            self.settled.push(op);
        }
        (self.shown_open, self.aborted) = (false, false);
        self.savepoints.clear();
    }

    fn end(&mut self, commit: Option<SpanIndex>, outcome: Outcome) {
        // `LOCK TABLE` takes no snapshot.
        let is_table_lock =
            |it: &&Op<'_>| matches!(it.sql.action, Action::Lock(_)) && !it.sql.table.is_empty();
        let first = self
            .pending
            .iter()
            .find(|it| !is_table_lock(it))
            .map(|it| it.statement)
            .unwrap_or_default();
        for mut op in self.pending.drain(..) {
            let is_open = op.transaction.is_open || commit.is_some_and(|last| last != first);
            op.transaction = Transaction { first, commit, is_open, isolation: self.isolation };
            settle(&mut op, outcome);
            self.settled.push(op);
        }
        (self.begun, self.isolation) = (self.begun.saturating_sub(1), None);
        self.autocommit();
    }
}

/// A read happened, whatever became of its transaction.
fn settle(op: &mut Op<'_>, outcome: Outcome) {
    let stands = matches!(op.outcome, Outcome::Done | Outcome::Doubtful);
    if op.is_write() && stands && outcome != Outcome::Done {
        op.outcome = outcome;
    }
}
