//! Bringing operations on the same rows together, in time that grows with their number.

use crate::questions::activity::sql::rows::{self, Key, hash, sources, value_key};
use crate::questions::activity::sql::{Equality, History, Op, Owner};
use crate::questions::check::diagnostic::PARTNERS;
use crate::store::{OpId, Table, TableId};
use foldhash::{HashMap, HashSet};

/// How many of the writes just before an operation are compared with it.
const RECENT: usize = 4;
/// How many of a request's later operations with one key are taken to follow from a read.
const FOLLOWING: usize = 64;

pub(super) fn filter_keys<'g>(op: &Op<'g>) -> impl Iterator<Item = Key> + use<'g> {
    let table = op.table;
    let of_term =
        move |term: Equality<'g>| term.values().map(move |it| value_key(table, term.column, it));
    op.keys().flat_map(of_term)
}

/// The keys of the writes that a read may depend on.
pub(super) fn read_keys<'g>(read: &Op<'g>) -> impl Iterator<Item = Key> + use<'g> {
    let (table, is_broad) = (read.table, rows::is_broad(read));
    let kinds = [true, false].into_iter().filter(move |_| is_broad);
    filter_keys(read).chain(kinds.map(move |is_insert| hash((table, is_insert))))
}

pub(super) struct Index<'a, 'g> {
    history: &'a History<'g>,
    /// The columns by which some statement singles out rows of each table.
    key_columns: HashSet<(TableId, &'g str)>,
    /// For a write by a key that no read tested, the read that it has the key from.
    sources: Table<OpId, Option<OpId>>,
    /// The writes, by when they could be seen.
    writes: HashMap<Key, Vec<(i64, OpId)>>,
}

/// One request's operations by their keys.
pub(super) struct OwnIndex(Vec<(Key, OpId)>);

impl<'a, 'g> Index<'a, 'g> {
    pub fn new(history: &'a History<'g>) -> Self {
        let keys = history.ops.iter().flat_map(|op| op.keys().map(|key| (op.table, key.column)));
        let sources = history.owners.iter().flat_map(|owner| sources(history.of(owner))).collect();
        let mut key_columns = HashSet::default();
        keys.for_each(|column| _ = key_columns.insert(column));
        let mut index = Self { history, key_columns, sources, writes: HashMap::default() };
        let mut writes = HashMap::<Key, Vec<_>>::default();
        for write in history.ops.iter().filter(|op| op.took_effect()) {
            let entry = (history.visible_at(write), write.id);
            index.write_keys(write).for_each(|key| writes.entry(key).or_default().push(entry));
        }
        for entries in writes.values_mut() {
            entries.sort_unstable();
            entries.dedup();
        }
        index.writes = writes;
        index
    }

    pub fn source(&self, write: &Op<'_>) -> Option<&'a Op<'g>> {
        self.sources[write.id].map(|read| &self.history.ops[read])
    }

    fn write_keys(&self, write: &Op<'g>) -> impl Iterator<Item = Key> {
        let table = write.table;
        let stored = write.stored_columns().filter_map(move |(column, stored)| {
            let value = stored.known().filter(|_| self.key_columns.contains(&(table, column)))?;
            Some(value_key(table, column, value))
        });
        let of_source = self.source(write).into_iter().flat_map(filter_keys);
        filter_keys(write)
            .chain(stored)
            .chain(of_source)
            .chain([hash((table, write.insert().is_some()))])
    }

    /// The writes under these keys of other requests that ran beside this operation's: the last few
    /// that could be seen before the time, and then the next few. Also the first that was left out.
    pub fn rivals(
        &self,
        op: &Op<'g>,
        keys: impl Iterator<Item = Key>,
        time: i64,
    ) -> (Vec<&'a Op<'g>>, Option<&'a Op<'g>>) {
        let history = self.history;
        let (mut near, mut left_out) = (Vec::new(), None);
        let own = history.owner(op).times;
        let rival = |&(_, write): &(i64, OpId)| {
            Some(&history.ops[write])
                .filter(|it| it.owner != op.owner && history.owner(it).times.overlaps(own))
        };
        for writes in keys.filter_map(|key| self.writes.get(&key)) {
            let now = writes.partition_point(|write| write.0 < time);
            let next = if op.is_update() && op.rows != Some(0) { 0 } else { PARTNERS };
            near.extend_from_slice(
                &writes[now.saturating_sub(RECENT)..writes.len().min(now + next)],
            );
            left_out = left_out.or_else(|| writes.get(now + PARTNERS).and_then(rival));
        }
        near.sort();
        near.dedup();
        (near.iter().filter_map(rival).collect(), left_out)
    }

    pub fn of_owner(&self, owner: &Owner) -> OwnIndex {
        let mut entries = Vec::new();
        for op in self.history.of(owner) {
            if op.is_write() {
                let keys = self.write_keys(op).chain(self.sources[op.id].map(hash));
                entries.extend(keys.map(|key| (key, op.id)));
            } else {
                entries.extend(read_keys(op).map(|key| (key, op.id)));
            }
        }
        entries.sort_unstable();
        OwnIndex(entries)
    }

    /// The same request's later operations that may be on the read's rows, in their order.
    pub fn following(&self, own: &OwnIndex, read: &Op<'g>) -> Vec<&'a Op<'g>> {
        let with_key = |key: Key| {
            let later = &own.0[own.0.partition_point(|entry| *entry <= (key, read.id))..];
            later
                .iter()
                .take_while(move |entry| entry.0 == key)
                .map(|entry| &self.history.ops[entry.1])
        };
        let by_value = read_keys(read).flat_map(|key| with_key(key).take(FOLLOWING));
        let mut all: Vec<_> = by_value.chain(with_key(hash(read.id))).collect();
        all.sort_unstable_by_key(|op| op.id);
        all.dedup_by_key(|op| op.id);
        all
    }
}
