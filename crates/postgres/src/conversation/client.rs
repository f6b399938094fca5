//! The client's messages.

use super::{CONFORMING_STRINGS, Marker, Pending, Portal, Session};
use crate::frames::{Fields, Lost, Message};
use crate::run::{Bound, PortalId, Run};
use crate::statement::Statement;
use causal_sql::MAX_BYTES;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// The most prepared statements, portals, savepoints or unanswered messages that a connection may have.
const MAX_KEPT: usize = 100_000;
/// Parameters that lie past this in a `Bind` are unknown.
const MAX_BIND_BYTES: usize = 1 << 20;

/// How much of a message's body is read. A password and `COPY`'s data are not.
pub(super) fn bytes_needed(tag: u8) -> usize {
    match tag {
        b'Q' | b'P' => MAX_BYTES,
        b'B' => MAX_BIND_BYTES,
        b'C' | b'D' | b'E' => 1024,
        _ => 0,
    }
}

impl Session {
    pub(super) fn client_sent(
        &mut self,
        Message { tag, body, is_whole }: Message<'_>,
    ) -> Result<(), Lost> {
        let counts = [
            self.pending.len(),
            self.statements.len(),
            self.portals.len(),
            self.transactions.kept(),
        ];
        if counts.iter().any(|&count| count > MAX_KEPT) {
            return Err(Lost("it has too many prepared statements or messages under way"));
        } else if self.account.is_over_limit() {
            return Err(Lost(
                "its prepared statements and messages under way take too much memory",
            ));
        }
        let read = match tag {
            b'S' if self.is_copying => Some(()),
            b'S' => {
                // This is how sqlx pings a connection that it takes back.
                self.owner.take_if(|_| self.is_synced);
                (self.is_synced, self.is_skipping) = (true, false);
                self.pending.push_back(Pending::Sync);
                Some(())
            }
            b'c' | b'f' => {
                self.has_copied_early =
                    !self.is_copying && self.pending.iter().any(|it| matches!(it, Pending::Run(_)));
                // The `Sync` that follows an extended `COPY` is no ping.
                (self.is_copying, self.is_synced) = (false, self.is_in_query());
                Some(())
            }
            b'd' | b'p' | b'H' | b'X' => Some(()),
            _ if self.is_skipping => Some(()),
            b'Q' | b'F' => {
                let all = if tag == b'Q' {
                    self.statements_of(&mut { body }, is_whole)
                } else {
                    Vec::new()
                };
                for statement in all {
                    self.run(self.keep(statement, size_of::<Run>()), Bound::default(), None);
                }
                self.pending.push_back(Pending::EndOfQuery);
                self.is_synced = true;
                Some(())
            }
            b'P' | b'B' | b'D' | b'E' | b'C' => {
                self.is_synced = false;
                self.extended(tag, body, is_whole)
            }
            _ => return Err(Lost("its client sent a message that the relay does not know")),
        };
        read.ok_or(Lost("its client sent a message that the relay cannot read"))
    }

    /// Whether the front of the queue is a part of a simple query.
    pub(super) fn is_in_query(&self) -> bool {
        let is_statement =
            |it: &&Pending| matches!(it, Pending::Run(run) if run.bound.bytes.is_empty());
        let mut rest = self.pending.iter().skip_while(is_statement);
        matches!(rest.find(|it| !matches!(it, Pending::Marker(_))), Some(Pending::EndOfQuery))
    }

    /// Counts the statement, and `more` bytes that last as long, against the connection's limit.
    fn keep(&self, mut statement: Statement, more: usize) -> Arc<Statement> {
        statement.kept = Some(self.account.keep(statement.bytes() + more));
        Arc::new(statement)
    }

    fn statements_of(&mut self, body: &mut Fields<'_>, is_whole: bool) -> Vec<Statement> {
        let text = body.string().filter(|_| is_whole);
        let has_escapes = self.has_escapes || self.may_get_escapes;
        let mut words = text.unwrap_or_default().windows(CONFORMING_STRINGS.len());
        self.may_get_escapes |=
            words.any(|it| it.eq_ignore_ascii_case(CONFORMING_STRINGS.as_bytes()));
        match text {
            // A quote could be taken for a string's end, and the rest of the value for code.
            Some(text)
                if text.contains(&b'\\') && (has_escapes || str::from_utf8(text).is_err()) =>
            {
                vec![Statement::unknown("/* backslashes that the relay cannot read */ ...")]
            }
            Some(text) => Statement::all_of(&String::from_utf8_lossy(text), &self.recorder.mask),
            None => vec![Statement::unknown("/* longer than the relay reads */ ...")],
        }
    }

    fn extended(&mut self, tag: u8, mut body: Fields<'_>, is_whole: bool) -> Option<()> {
        let pending = match tag {
            b'P' => {
                let name = body.string()?;
                let mut statement =
                    self.statements_of(&mut body, is_whole).pop().unwrap_or_default();
                statement.declared_types =
                    body.list(Fields::u32).filter(|_| is_whole).unwrap_or_default();
                let statement = self.keep(statement, 2 * name.len());
                Pending::Parse(name.into(), self.statements.insert(name.into(), statement))
            }
            b'B' => {
                let (portal, name) = (body.string()?, body.string()?);
                // SQL's own `PREPARE` shares the names.
                let unknown = || Arc::new(Statement::unknown("EXECUTE prepared"));
                let statement = self.statements.get(name).cloned().unwrap_or_else(unknown);
                let kept = self.account.keep(body.0.len() + size_of::<Run>());
                self.binds += 1;
                let new = Portal {
                    id: PortalId(self.binds),
                    statement,
                    bound: Some(Bound { bytes: body.0.to_vec(), _kept: Some(kept) }),
                    _name: self.account.keep(portal.len()),
                };
                Pending::Bind(self.portals.insert(portal.into(), new).map(|old| old.id))
            }
            b'D' => Pending::Describe(match (body.u8()?, body.string()?) {
                (b'S', name) => self.statements.get(name).cloned(),
                (_, name) => self.portals.get(name).map(|portal| portal.statement.clone()),
            }),
            b'C' => Pending::Close(match (body.u8()?, body.string()?) {
                (b'S', name) => self.statements.remove(name).and(None),
                (_, name) => self.portals.remove(name).map(|portal| portal.id),
            }),
            _ => return self.execute(body),
        };
        self.pending.push_back(pending);
        Some(())
    }

    fn execute(&mut self, mut body: Fields<'_>) -> Option<()> {
        let name = body.string()?;
        let wants_all_rows = body.u32().is_none_or(|rows| rows as i32 <= 0);
        let portal = self.portals.get_mut(name);
        let id = portal.as_ref().map(|portal| portal.id);
        match portal.and_then(|portal| Some((portal.bound.take()?, portal.statement.clone()))) {
            Some((bound, statement)) if !statement.text.is_empty() => {
                self.run(statement, bound, id)
            }
            _ => self.pending.push_back(Pending::Resume(id)),
        }
        if wants_all_rows {
            self.portals.remove(name);
        }
        Some(())
    }

    fn run(&mut self, statement: Arc<Statement>, bound: Bound, portal: Option<PortalId>) {
        let clock = &self.recorder.clock;
        if let Some(journal) = self.journal.as_mut().filter(|_| statement.marker.is_none()) {
            journal.sent.push(statement.text.clone());
        }
        // A tick with no span would read as a span that was lost.
        let pending = if self.journal.as_ref().is_some_and(|journal| journal.is_muted) {
            self.owner = None;
            Pending::Run(Box::new(Run::new(statement, None, bound)))
        } else if let Some(stamp) = &statement.marker {
            let sent = clock.parse(stamp.as_bytes());
            let is_fresh = !statement.has_run.swap(true, Relaxed);
            let owner = sent.as_ref().ok().filter(|_| is_fresh).map(|sent| sent.id());
            self.owner = owner.map(|owner| (owner, statement.parent.clone()));
            let receipt = sent.and_then(|sent| clock.receive(&sent));
            Pending::Marker(Box::new(Marker {
                refused: receipt.as_ref().err().map(|refusal| refusal.reason()),
                receipt: receipt.unwrap_or_else(|_| clock.tick()),
                parent: statement.parent.clone().filter(|_| is_fresh),
                answer: None,
            }))
        } else {
            let mut run = Run::new(statement, Some(clock.tick()), bound);
            run.marker = self.owner.clone();
            run.portal = portal;
            Pending::Run(Box::new(run))
        };
        self.pending.push_back(pending);
    }
}
