//! A connection's search path and isolation level, kept as PostgreSQL keeps them.
//!
//! `None` is the default of the server, the database or the role, which is not on the wire.

use crate::run::Run;
use crate::startup::Startup;
use crate::statement::{Argument, Change};
use causal_sql::Value;
use std::sync::Arc;

pub(crate) const SEARCH_PATH: &str = "search_path";
pub(crate) const ISOLATION: &str = "transaction_isolation";
pub(crate) const DEFAULT_ISOLATION: &str = "default_transaction_isolation";

const READ_COMMITTED: &str = "read committed";
const LEVELS: [&str; 4] = ["read uncommitted", READ_COMMITTED, "repeatable read", "serializable"];
/// PostgreSQL cuts a longer name.
const MAX_NAME_BYTES: usize = 63;
/// A longer path is unknown.
const MAX_PATH_BYTES: usize = 2048;

pub(crate) type Level = Option<&'static str>;

pub(crate) fn is_followed(name: &str) -> bool {
    [SEARCH_PATH, ISOLATION, DEFAULT_ISOLATION].iter().any(|own| own.eq_ignore_ascii_case(name))
}

/// The settings that outlast a transaction.
const KEPT: [&str; 2] = [SEARCH_PATH, DEFAULT_ISOLATION];

#[derive(Clone, Default)]
enum Setting {
    /// It has the value that it had at startup.
    #[default]
    Reset,
    Set(Option<Arc<str>>),
}

/// In the order of [`KEPT`].
type Values = [Setting; 2];

/// What a rollback to a savepoint puts back.
#[derive(Clone, Default)]
struct State {
    in_force: Values,
    /// The same without what `SET LOCAL` did.
    after_commit: Values,
}

pub(crate) struct Settings {
    /// What `RESET` goes back to.
    at_startup: [Option<Arc<str>>; 2],
    committed: Values,
    state: State,
    savepoints: Vec<(String, State)>,
    isolation: Level,
    /// The level that the transaction had before any statement chose one.
    first_isolation: Level,
    is_aborted: bool,
}

impl Settings {
    pub fn new(startup: &Startup) -> Self {
        let at_startup = KEPT.map(|name| Some(spelling(name, startup.get(name)?)));
        let isolation = at_startup[1].as_deref().and_then(level);
        Self {
            at_startup,
            committed: Values::default(),
            state: State::default(),
            savepoints: Vec::new(),
            isolation,
            first_isolation: isolation,
            is_aborted: false,
        }
    }

    fn in_force(&self, name: &str) -> Option<Arc<str>> {
        let at = KEPT.iter().position(|kept| *kept == name)?;
        match &self.state.in_force[at] {
            Setting::Reset => self.at_startup[at].clone(),
            Setting::Set(value) => value.clone(),
        }
    }

    pub fn search_path(&self) -> Option<Arc<str>> {
        self.in_force(SEARCH_PATH)
    }

    /// That of the transaction under way, or else of the next.
    pub fn isolation(&self) -> Level {
        self.isolation
    }

    pub fn savepoints(&self) -> usize {
        self.savepoints.len()
    }

    /// For a statement that has succeeded.
    pub fn apply(&mut self, run: &Run) {
        for change in &run.statement.changes {
            match change {
                // A query that gives no row has called nothing.
                Change::Set { .. } if run.statement.is_query() && run.returned == 0 => {}
                Change::Set { name, value, is_local } => self.set(run, name, value, is_local),
                Change::ResetAll => {
                    let State { in_force, after_commit } = &mut self.state;
                    // It passes over a setting that is reset, even if only by `SET LOCAL`.
                    for (now, later) in in_force.iter_mut().zip(after_commit) {
                        if matches!(now, Setting::Set(_)) {
                            (*now, *later) = (Setting::Reset, Setting::Reset);
                        }
                    }
                }
                Change::Savepoint(name) => {
                    self.savepoints.push((cut(name).to_owned(), self.state.clone()));
                }
                Change::Release(name) => {
                    self.savepoints.truncate(self.savepoint(name).unwrap_or(usize::MAX));
                }
                Change::RollbackTo(name) => {
                    if let Some(at) = self.savepoint(name) {
                        self.savepoints.truncate(at + 1);
                        self.state = self.savepoints[at].1.clone();
                    }
                }
                Change::Chain => {}
            }
        }
    }

    fn savepoint(&self, name: &str) -> Option<usize> {
        self.savepoints.iter().rposition(|savepoint| savepoint.0 == cut(name))
    }

    fn set(&mut self, run: &Run, name: &Argument, value: &Argument, is_local: &Argument) {
        let name = run.argument(name).unwrap_or_default().to_ascii_lowercase();
        let text = run.argument(value);
        if name == ISOLATION {
            if !matches!(value, Argument::Current) {
                self.isolation = text.as_deref().map_or(Some(READ_COMMITTED), level);
            }
            return;
        }
        let Some(at) = KEPT.iter().position(|kept| *kept == name) else { return };
        let new = match (value, text) {
            (Argument::Current, _) => Setting::Set(self.in_force(&name)),
            (_, None) => Setting::Reset,
            (_, Some(text)) => Setting::Set(Some(spelling(&name, &text))),
        };
        if !run.argument(is_local).is_some_and(|text| is_true(&text)) {
            self.state.after_commit[at] = new.clone();
        }
        self.state.in_force[at] = new;
    }

    /// An error aborts the innermost savepoint, or else the transaction.
    pub fn fail(&mut self) {
        self.is_aborted |= self.savepoints.is_empty();
    }

    /// The transaction has ended.
    pub fn end(&mut self, is_committed: bool, is_chained: bool) {
        if is_committed {
            self.committed = self.state.after_commit.clone();
        }
        self.state =
            State { in_force: self.committed.clone(), after_commit: self.committed.clone() };
        self.savepoints.clear();
        self.isolation = match (is_chained, std::mem::take(&mut self.is_aborted)) {
            (false, _) => self.in_force(DEFAULT_ISOLATION).as_deref().and_then(level),
            (true, false) => self.isolation,
            // The abort has undone the choice of a level before the chain could take it over.
            (true, true) => self.first_isolation,
        };
        self.first_isolation = self.isolation;
    }
}

fn spelling(name: &str, value: &str) -> Arc<str> {
    if name == SEARCH_PATH { search_path(value) } else { level(value).unwrap_or_default().into() }
}

fn level(text: &str) -> Level {
    LEVELS.into_iter().find(|level| level.eq_ignore_ascii_case(text))
}

/// A boolean as text, or in binary with no type.
fn is_true(text: &str) -> bool {
    let text = text.trim().to_ascii_lowercase();
    text.starts_with(['t', 'y', '1', '\u{1}']) || text == "on"
}

fn cut(name: &str) -> &str {
    &name[..name.floor_char_boundary(MAX_NAME_BYTES)]
}

/// From the setting's text to the attribute's, in which a name has quotes only if it needs them to
/// be told from the next.
fn search_path(setting: &str) -> Arc<str> {
    if setting.len() > MAX_PATH_BYTES {
        return Value::UNKNOWN.into();
    }
    let mut is_quoted = false;
    let items = setting.split(|character| {
        is_quoted ^= character == '"';
        character == ',' && !is_quoted
    });
    let names = items.map(str::trim_ascii).map(|item| {
        let name = match item.strip_prefix('"').and_then(|name| name.strip_suffix('"')) {
            Some(name) => name.replace("\"\"", "\""),
            None => item.to_ascii_lowercase(),
        };
        match cut(&name) {
            name if name.contains([',', '"']) => format!("\"{}\"", name.replace('"', "\"\"")),
            name => name.to_owned(),
        }
    });
    names.filter(|name| !name.is_empty()).collect::<Vec<_>>().join(",").into()
}
