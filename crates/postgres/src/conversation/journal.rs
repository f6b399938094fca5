//! What a conversation tells a [tap](crate::tap).

use super::{Conversation, Pending, Session};
use crate::run::Run;
use crate::tap::{Answer, Journal, Progress};
use std::sync::Arc;

#[cfg_attr(not(feature = "relay"), expect(dead_code))]
impl Conversation {
    pub(crate) fn database(&self) -> &str {
        self.session.as_ref().map_or("", |session| session.transactions.database())
    }

    /// Starts the journal if need be. Until the next call, statements get spans only if `is_recorded`.
    pub(crate) fn keep_journal(&mut self, is_recorded: bool) {
        if let Some(session) = &mut self.session {
            session.journal.get_or_insert_default().is_muted = !is_recorded;
        }
    }

    pub(crate) fn take_sent(&mut self) -> Vec<Arc<str>> {
        self.journal().map(|journal| std::mem::take(&mut journal.sent)).unwrap_or_default()
    }

    pub(crate) fn take_progress(&mut self) -> Progress {
        let Some(Session { journal: Some(journal), pending, transactions, .. }) = &mut self.session
        else {
            return Progress::default();
        };
        Progress {
            answers: std::mem::take(&mut journal.answers),
            is_running: pending.iter().any(|pending| matches!(pending, Pending::Run(_))),
            is_in_transaction: !transactions.is_idle(),
            backend: journal.backend,
        }
    }

    fn journal(&mut self) -> Option<&mut Journal> {
        self.session.as_mut()?.journal.as_mut()
    }
}

impl Session {
    /// Every run ends here. `tag` is that of `CommandComplete`, or empty.
    pub(super) fn finish_run(&mut self, run: Run, tag: &[u8]) {
        if let Some(journal) = &mut self.journal {
            journal.answers.push(Answer {
                text: run.statement.text.clone(),
                parameters: self.recorder.parameters(&run).0,
                error: run.error.as_ref().map(|failure| failure.code.clone()),
                returned: run.returned,
                changed: run.changed,
            });
        }
        self.transactions.add(run, tag);
    }
}
