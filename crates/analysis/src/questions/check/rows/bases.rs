//! Which of its owner's reads a write was based on.

use super::access::{Access, Outcome, Stored};
use super::log::Log;
use super::names;
use causal_sql::Purpose;

/// How far back and ahead an owner's accesses are searched.
pub(super) const NEARBY: usize = 256;

/// A read of the row that a write then changed.
#[derive(Clone, Copy)]
pub(super) struct Basis<'a, 'g> {
    pub read: &'a Access<'g>,
    /// Whether values show that it is the same row. If not, the read is where the key came from.
    pub is_by_value: bool,
}

impl<'g> Log<'g> {
    /// Its owner's reads before it, the last first.
    fn reads_before(&self, write: &Access<'_>) -> impl Iterator<Item = &Access<'g>> + Clone {
        let nearby = self.before(write).iter().rev().take(NEARBY);
        nearby.filter(|access| access.read().is_some() && access.outcome == Outcome::Done)
    }

    /// For an `UPDATE` or a `DELETE`, the last read of its row.
    ///
    /// A row is often read by one key and written by another. The client then had the second key
    /// from a read of that table which returned it.
    pub(super) fn basis(&self, write: &Access<'g>) -> Option<Basis<'_, 'g>> {
        let reads = self.reads_before(write).filter(|read| {
            read.table == write.table
                && read.statement != write.statement
                && read.read().is_some_and(|read| read.purpose == Purpose::Rows)
        });
        let may_be_of_row = |read: &&Access<'g>| {
            (read.rows != Some(0) || read.selects(write))
                && !read.keys().any(|key| {
                    write.stored(key.column).is_none()
                        && write.term(key.column).is_some_and(|own| !own.meets(key))
                })
        };
        let gives_key = |read: &Access<'_>| write.keys().any(|key| read.returns(key.column));
        let by_value = |read: &Access<'g>| read.selects(write);
        let sure = |read: &&Access<'g>| by_value(read) || read.lock().is_some() && gives_key(read);
        // A later read of other columns, such as a timestamp, does not renew what the write stores.
        let gives_data = |read: &&Access<'g>| {
            let mut constants =
                write.changes().filter(|(_, new)| matches!(new, Stored::Constant(_)));
            read.lock().is_some() || constants.any(|(column, _)| read.returns(column))
        };
        let read = reads.clone().filter(gives_data).filter(may_be_of_row).find(sure);
        let reads = reads.filter(may_be_of_row);
        let read = read.or_else(|| reads.clone().find(sure));
        let read = read.or_else(|| reads.clone().find(|it| gives_key(it)))?;
        Some(Basis { read, is_by_value: by_value(read) })
    }

    /// The read of the same row before a basis that took no lock. An ORM may read a row again as it
    /// saves it, and then store what came from the first read.
    pub(super) fn read_before(
        &self,
        basis: Basis<'_, 'g>,
        write: &Access<'g>,
    ) -> Option<&Access<'g>> {
        let mut on_table = self.before(basis.read).iter().rev().take(NEARBY);
        let previous =
            on_table.find(|it| it.table == write.table && it.statement != basis.read.statement)?;
        let is_same = previous.read().is_some_and(|it| it.purpose == Purpose::Rows)
            && previous.selects(write);
        (is_same && basis.read.lock().is_none()).then_some(previous)
    }

    /// For an `UPDATE`, the last count or sum over the rows that refer to its row.
    pub(super) fn total_before(&self, write: &Access<'g>) -> Option<&Access<'g>> {
        self.reads_before(write).find(|read| {
            let is_total = |purpose| matches!(purpose, Purpose::Count | Purpose::Total);
            let refers = |key| read.keys().any(|it| names::is_id(it.column) && it.meets(key));
            read.statement != write.statement
                && read.read().is_some_and(|read| is_total(read.purpose))
                && write.keys().any(refers)
        })
    }

    /// For an `INSERT`, the reads, `DELETE`s and empty `UPDATE`s that would have found its row. Of
    /// those that look for the same, the last.
    pub(super) fn lookups(&self, insert: &Access<'g>) -> Vec<&Access<'g>> {
        let mut lookups: Vec<&Access<'g>> = Vec::new();
        let looks = |it: &&Access<'g>| {
            it.outcome != Outcome::Failed
                && (it.read().is_some() || it.is_delete() || it.is_empty_update())
        };
        let nearby = self.before(insert).iter().rev().take(NEARBY).filter(looks);
        for read in nearby.filter(|read| read.selects_new(insert)).take(8) {
            if !lookups.iter().any(|later| has_same_keys(later, read)) {
                lookups.push(read);
            }
        }
        lookups
    }

    /// Whether the owner went on to write, without reading the same again first.
    pub(super) fn decides(&self, read: &Access<'g>) -> bool {
        let later = || self.after(read).iter().take(NEARBY);
        let is_again = |other: &Access<'g>| {
            other.read().is_some()
                && other.statement != read.statement
                && (other.lock().is_some() || has_same_keys(other, read) && !other.excludes(read))
        };
        let mut on_table = later().filter(|other| other.table == read.table);
        let next = on_table.find(|other| other.is_write() || is_again(other));
        let is_replaced = next.is_some_and(|next| {
            !next.is_write() && self.after(next).iter().take(NEARBY).any(Access::is_write)
        });
        read.read().is_some()
            && read.outcome == Outcome::Done
            && later().any(|other| other.took_effect() || other.outcome == Outcome::Failed)
            && !is_replaced
    }
}

/// Whether two filters single rows out by the same columns.
pub(super) fn has_same_keys<'g>(a: &Access<'g>, b: &Access<'g>) -> bool {
    let [a, b] =
        [a, b].map(|it| it.conditions().filter(|term| term.is_key()).map(|key| key.column));
    a.eq(b)
}
