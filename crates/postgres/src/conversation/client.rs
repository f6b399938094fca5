//! The client's messages.

use super::{Marker, Pending, Session};
use crate::frames::{Fields, Lost, Message};
use crate::record::Run;
use crate::statement::Statement;
use causal_sql::MAX_BYTES;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// The most prepared statements, portals or unanswered messages that a connection may have.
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
        if self.pending.len().max(self.statements.len()).max(self.portals.len()) > MAX_KEPT {
            return Err(Lost("it has too many prepared statements or messages under way"));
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
                all.into_iter().for_each(|statement| self.run(Arc::new(statement), Vec::new()));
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
        let is_statement = |it: &&Pending| matches!(it, Pending::Run(run) if run.bound.is_empty());
        let mut rest = self.pending.iter().skip_while(is_statement);
        matches!(rest.find(|it| !matches!(it, Pending::Marker(_))), Some(Pending::EndOfQuery))
    }

    fn statements_of(&self, body: &mut Fields<'_>, is_whole: bool) -> Vec<Statement> {
        match body.string().filter(|_| is_whole) {
            // A quote could be taken for a string's end, and the rest of the value for code.
            Some(text)
                if text.contains(&b'\\') && (self.has_escapes || str::from_utf8(text).is_err()) =>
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
                Pending::Parse(
                    name.into(),
                    self.statements.insert(name.into(), Arc::new(statement)),
                )
            }
            b'B' => {
                let (portal, name) = (body.string()?, body.string()?);
                // SQL's own `PREPARE` shares the names.
                let unknown = || Arc::new(Statement::unknown("EXECUTE prepared"));
                let statement = self.statements.get(name).cloned().unwrap_or_else(unknown);
                self.portals.insert(portal.into(), (statement, body.0.to_vec()));
                Pending::Bind
            }
            b'D' => Pending::Describe(match (body.u8()?, body.string()?) {
                (b'S', name) => self.statements.get(name).cloned(),
                (_, name) => self.portals.get(name).map(|portal| portal.0.clone()),
            }),
            b'C' => {
                match (body.u8()?, body.string()?) {
                    (b'S', name) => drop(self.statements.remove(name)),
                    (_, name) => drop(self.portals.remove(name)),
                }
                Pending::Close
            }
            _ => match self.portals.remove(body.string()?) {
                Some((statement, bound)) if !statement.text.is_empty() => {
                    self.run(statement, bound);
                    return Some(());
                }
                _ => Pending::Resume,
            },
        };
        self.pending.push_back(pending);
        Some(())
    }

    fn run(&mut self, statement: Arc<Statement>, bound: Vec<u8>) {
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
            Pending::Run(Box::new(run))
        };
        self.pending.push_back(pending);
    }
}
