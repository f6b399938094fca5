//! The server's messages.

use super::{Pending, Session};
use crate::frames::{Fields, Lost, Message};
use crate::run::Failure;
use crate::statement::KeyColumn;

/// A key that lies past this in its row is not recorded.
const MAX_ROW_BYTES: usize = 4096;
const AUTHENTICATION_SASL: u32 = 10;
/// A syntax error, and an unknown column. A value that was not quoted right gives one of them.
const MALFORMED: [&str; 2] = ["42601", "42703"];

impl Session {
    /// How much of a message's body is read.
    pub(super) fn bytes_needed(&self, tag: u8) -> usize {
        match (tag, self.pending.front()) {
            (b'D', Some(Pending::Run(run))) if run.wants_row() => MAX_ROW_BYTES,
            (b'D', Some(Pending::Resume(_))) => MAX_ROW_BYTES,
            (b'C' | b'E' | b'K' | b'R' | b'S' | b'Z', _) => 1024,
            (b'T' | b't', _) => 256 << 10,
            _ => 0,
        }
    }

    /// The body that the client is to get in place of this message's, if any.
    pub(super) fn replacement(&mut self, message: &Message<'_>) -> Option<Vec<u8>> {
        let mut body = message.body;
        match (message.tag, self.pending.front_mut()?) {
            (b'D', Pending::Marker(marker)) if marker.answer.is_none() => {
                let answer = marker.answer.insert(self.recorder.clock.tick()).to_string();
                Some(
                    [&[0, 1][..], &(answer.len() as u32).to_be_bytes(), answer.as_bytes()].concat(),
                )
            }
            // A client without TLS takes an offer of channel binding for an attack.
            (b'R', _) if message.is_whole && body.u32()? == AUTHENTICATION_SASL => {
                body.0.windows(6).find(|it| it == b"-PLUS\0")?;
                let offers =
                    std::iter::from_fn(|| body.string()).filter(|it| !it.ends_with(b"-PLUS"));
                let offers = offers.flat_map(|offer| offer.iter().copied().chain([0]));
                Some(AUTHENTICATION_SASL.to_be_bytes().into_iter().chain(offers).collect())
            }
            _ => None,
        }
    }

    pub(super) fn server_sent(
        &mut self,
        Message { tag, mut body, .. }: Message<'_>,
    ) -> Result<(), Lost> {
        match (tag, self.pending.front_mut()) {
            (b'1', Some(Pending::Parse(..))) | (b'n', Some(Pending::Describe(_))) => {
                self.pending.pop_front();
            }
            (b'2', Some(Pending::Bind(ended))) | (b'3', Some(Pending::Close(ended))) => {
                ended.inspect(|&portal| self.transactions.close(portal));
                self.pending.pop_front();
            }
            (b't', Some(Pending::Describe(statement))) => {
                if let Some((statement, types)) = statement.as_ref().zip(body.list(Fields::u32)) {
                    statement.described_types.get_or_init(|| types);
                }
            }
            (b'T', Some(Pending::Describe(statement))) => {
                statement.as_ref().map(|it| it.key.get_or_init(|| key_column(body)));
                self.pending.pop_front();
            }
            (b'T', Some(Pending::Run(run))) => drop(run.statement.key.set(key_column(body))),
            (b'D', Some(Pending::Run(run))) => run.add_row(body),
            (b'D', Some(Pending::Resume(Some(portal)))) => {
                self.transactions.run_of(*portal).into_iter().for_each(|run| run.add_row(body));
            }
            (
                b'C' | b'I' | b's',
                Some(Pending::Run(_) | Pending::Marker(_) | Pending::Resume(_)),
            ) => self.complete(body.string().unwrap_or_default(), tag == b's'),
            (
                b'T' | b'D' | b'C' | b'I',
                Some(Pending::Marker(_) | Pending::Resume(_) | Pending::EndOfQuery),
            ) => {}
            (b'G' | b'W', _) => {
                if matches!(self.pending.get(1), Some(Pending::Sync)) {
                    self.pending.remove(1);
                }
                self.is_copying = !std::mem::take(&mut self.has_copied_early);
            }
            (b'S', _) if body.0.starts_with(b"standard_conforming_strings\0") => {
                self.has_escapes = body.0.ends_with(b"off\0");
            }
            (b'K', _) => self.journal.iter_mut().for_each(|journal| journal.backend = body.u32()),
            (b'E', _) => self.error(body),
            (b'Z', Some(Pending::Sync | Pending::EndOfQuery)) => {
                self.pending.pop_front();
                let is_in_transaction = body.u8() != Some(b'I');
                self.transactions.ready(is_in_transaction);
                self.may_get_escapes &= !self.pending.is_empty();
                if !is_in_transaction && self.pending.is_empty() {
                    self.portals.clear();
                }
            }
            (b'A' | b'H' | b'N' | b'R' | b'S' | b'V' | b'c' | b'd' | b'v', _) => {}
            _ => return Err(Lost("a reply does not fit what its client asked")),
        }
        Ok(())
    }

    fn complete(&mut self, tag: &[u8], is_suspended: bool) {
        match self.pending.pop_front() {
            Some(Pending::Run(mut run)) => {
                if !is_suspended {
                    run.complete(tag);
                }
                match (tag, run.statement.text.rsplit(' ').next()) {
                    (b"DEALLOCATE ALL" | b"DISCARD ALL", _) => self.statements.clear(),
                    (b"DEALLOCATE", Some(name)) => {
                        drop(self.statements.remove(name.trim_matches('"').as_bytes()))
                    }
                    _ => {}
                }
                self.finish_run(*run, tag);
            }
            Some(Pending::Resume(Some(portal))) if !is_suspended => {
                self.transactions.run_of(portal).into_iter().for_each(|run| run.complete(tag));
                self.transactions.close(portal);
            }
            Some(Pending::Marker(marker)) => self.finish_marker(*marker),
            _ => {}
        }
    }

    /// The server drops the rest of the query, or all up to the next `Sync`.
    fn error(&mut self, mut body: Fields<'_>) {
        let (mut code, mut detail) = (String::new(), String::new());
        while let Some((field, text)) = body.u8().zip(body.string()) {
            match field {
                b'C' => code = String::from_utf8_lossy(text).into_owned(),
                b'M' => detail = String::from_utf8_lossy(text).into_owned(),
                _ => {}
            }
        }
        let is_in_query = self.is_in_query();
        let is_answered = |it: &mut Pending| {
            matches!(it, Pending::Sync) || is_in_query && matches!(it, Pending::EndOfQuery)
        };
        let mut failure = Failure { is_malformed: MALFORMED.contains(&&*code), code, detail };
        if let Some(&Pending::Resume(Some(portal))) = self.pending.front()
            && let Some(run) = self.transactions.run_of(portal)
        {
            run.error = Some(failure.clone());
        }
        while let Some(pending) = self.pending.pop_front_if(|it| !is_answered(it)) {
            // An error in `Parse` or `Bind` is that of the statement that they were for.
            let is_statement = matches!(pending, Pending::Run(_) | Pending::Resume(_));
            self.abandon(pending, &failure);
            if is_statement {
                failure.code = "skipped".to_owned();
                failure.detail = "an earlier statement failed".to_owned();
            }
        }
        self.transactions.fail();
        self.is_skipping = self.pending.is_empty();
        (self.is_copying, self.has_copied_early) = (false, false);
    }
}

/// In a result from one table, the column named `id`, or else the table's first.
fn key_column(mut description: Fields<'_>) -> Option<KeyColumn> {
    let columns = description.list(|field| {
        let (name, table, number, oid) =
            (field.string()?, field.u32()?, field.u16()?, field.u32()?);
        field.bytes(8).map(|_| (name, table, number, oid))
    })?;
    let of_tables = || columns.iter().enumerate().filter(|(_, column)| column.1 != 0);
    let table = of_tables().next()?.1.1;
    let key = of_tables().find(|it| it.1.0 == b"id").or_else(|| of_tables().find(|it| it.1.2 == 1));
    let (place, &(name, _, _, oid)) = key.filter(|_| of_tables().all(|it| it.1.1 == table))?;
    Some(KeyColumn { name: String::from_utf8_lossy(name).into_owned(), place, oid })
}
