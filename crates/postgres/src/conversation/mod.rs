//! Following one connection. The server answers messages in their order, so what the client has
//! sent is a queue, and each reply belongs to its front.

mod client;
mod journal;
mod server;

use crate::frames::{Frames, Lost};
use crate::kept::{Account, Kept};
use crate::record::Recorder;
use crate::run::{Bound, Failure, PortalId, Run};
use crate::startup::Startup;
use crate::statement::Statement;
use crate::tap::Journal;
use crate::transaction::Transactions;
use causal_clock::{EventId, Reason, Stamp};
use opentelemetry::trace::SpanContext;
use std::collections::{HashMap, VecDeque};
use std::fmt;
use std::sync::Arc;

const CONFORMING_STRINGS: &str = "standard_conforming_strings";

type Name = Box<[u8]>;

struct Portal {
    id: PortalId,
    statement: Arc<Statement>,
    /// `None` once it has run.
    bound: Option<Bound>,
    _name: Kept,
}

/// A message that has not been answered.
enum Pending {
    /// With the statement that had the name, which keeps it if this fails.
    Parse(Name, Option<Arc<Statement>>),
    /// Each with the portal that it ends, if any.
    Bind(Option<PortalId>),
    Close(Option<PortalId>),
    Describe(Option<Arc<Statement>>),
    /// An `Execute`, or one statement of a query.
    Run(Box<Run>),
    /// An `Execute` of a portal that has run before.
    Resume(Option<PortalId>),
    Marker(Box<Marker>),
    /// The `ReadyForQuery` for a `Sync`, and that for anything else.
    Sync,
    EndOfQuery,
}

struct Marker {
    receipt: Stamp,
    refused: Option<Reason>,
    parent: Option<SpanContext>,
    answer: Option<Stamp>,
}

/// What the relay knows of one connection, from its startup message on. It does no I/O.
pub struct Conversation {
    client: Frames,
    server: Frames,
    /// `None` once the connection cannot be followed.
    session: Option<Session>,
}

struct Session {
    recorder: Arc<Recorder>,
    transactions: Transactions,
    pending: VecDeque<Pending>,
    statements: HashMap<Name, Arc<Statement>>,
    /// Those that have not run, or were asked for only some of their rows.
    portals: HashMap<Name, Portal>,
    binds: u64,
    account: Arc<Account>,
    owner: Option<(EventId, Option<SpanContext>)>,
    /// Whether nothing has been sent since the last `Sync` or query.
    is_synced: bool,
    /// After an error the server drops messages up to a `Sync`. During `COPY FROM` it drops `Sync`s.
    is_skipping: bool,
    is_copying: bool,
    /// Whether the client sent all of a `COPY`'s data before the server asked for it.
    has_copied_early: bool,
    /// Whether `standard_conforming_strings` is off.
    has_escapes: bool,
    /// Whether a message that is under way may turn it off.
    may_get_escapes: bool,
    /// Only for a connection that is tapped.
    journal: Option<Journal>,
}

impl Conversation {
    /// `startup` is the startup message after its length and version.
    pub fn new(recorder: Arc<Recorder>, startup: &[u8]) -> Self {
        let startup = Startup::new(startup);
        let session = Session {
            transactions: Transactions::new(recorder.clone(), &startup),
            account: Account::new(recorder.kept.clone()),
            recorder,
            pending: VecDeque::from([Pending::EndOfQuery]),
            statements: HashMap::new(),
            portals: HashMap::new(),
            binds: 0,
            owner: None,
            is_synced: true,
            is_skipping: false,
            is_copying: false,
            has_copied_early: false,
            has_escapes: false,
            may_get_escapes: startup.get(CONFORMING_STRINGS).is_some(),
            journal: None,
        };
        Self { client: Frames::default(), server: Frames::default(), session: Some(session) }
    }

    /// Reads bytes from the client, which must then be forwarded as they are.
    pub fn client_sent(&mut self, mut input: &[u8]) {
        while let Some(session) = self.session.as_mut().filter(|_| !input.is_empty()) {
            let limit = client::bytes_needed(self.client.tag(input));
            let outcome = self.client.take(input, limit).and_then(|(taken, message)| {
                input = &input[taken..];
                message.map_or(Ok(()), |message| session.client_sent(message))
            });
            outcome.unwrap_or_else(|why| self.give_up(&why));
        }
    }

    /// Reads bytes from the server, and appends to `out` those that the client is to get.
    pub fn server_sent(&mut self, mut input: &[u8], out: &mut Vec<u8>) {
        while let Some(session) = self.session.as_mut().filter(|_| !input.is_empty()) {
            // A message is changed only if it has come whole, so no byte is ever held back.
            let (start, was_between) = (out.len(), self.server.is_between_messages());
            let limit = session.bytes_needed(self.server.tag(input));
            let outcome = self.server.take(input, limit).and_then(|(taken, message)| {
                out.extend(input.split_off(..taken).unwrap_or_default());
                let Some(message) = message else { return Ok(()) };
                if let Some(body) = session.replacement(&message).filter(|_| was_between) {
                    out.truncate(start);
                    crate::frames::write(out, message.tag, &body);
                }
                session.server_sent(message)
            });
            outcome.unwrap_or_else(|why| self.give_up(&why));
        }
        out.extend(input);
    }

    /// Whether the connection is known to be outside any transaction, with nothing under way.
    pub fn is_idle(&self) -> bool {
        let is_idle = |session: &Session| {
            session.pending.is_empty() && session.is_synced && session.transactions.is_idle()
        };
        self.client.is_between_messages()
            && self.server.is_between_messages()
            && self.session.as_ref().is_some_and(is_idle)
    }

    /// Whether its statements are still being recorded.
    pub fn is_followed(&self) -> bool {
        self.session.is_some()
    }

    fn give_up(&mut self, Lost(why): &Lost) {
        tracing::warn!("a connection is forwarded but no longer recorded, since {why}");
        if let Some(session) = self.session.take() {
            session.recorder.lost_connection();
        }
    }
}

impl Session {
    /// For a message that the server will never answer.
    fn abandon(&mut self, pending: Pending, failure: &Failure) {
        match pending {
            Pending::Parse(name, Some(replaced)) if !name.is_empty() => {
                self.statements.insert(name, replaced);
            }
            Pending::Parse(name, _) => drop(self.statements.remove(&name)),
            Pending::Run(mut run) => {
                run.error = Some(failure.clone());
                run.portal = None;
                self.finish_run(*run, b"");
            }
            Pending::Marker(marker) => self.finish_marker(*marker),
            _ => {}
        }
    }

    fn finish_marker(&mut self, Marker { receipt, refused, parent, answer }: Marker) {
        self.transactions.forget_parent();
        let end = answer.unwrap_or_else(|| self.recorder.clock.tick());
        self.recorder.marker([&receipt, &end], refused, parent.as_ref());
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let (code, detail) = ("unanswered".to_owned(), "no answer was seen".to_owned());
        let failure = Failure { code, detail, is_malformed: false };
        while let Some(pending) = self.pending.pop_front() {
            self.abandon(pending, &failure);
        }
        self.transactions.flush(None);
    }
}

impl fmt::Debug for Conversation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Conversation").field("is_idle", &self.is_idle()).finish_non_exhaustive()
    }
}
