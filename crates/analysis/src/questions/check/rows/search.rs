//! Bringing accesses to the same rows together, in time that grows with their number.

use super::super::Evidence;
use super::super::race::PARTNERS;
use super::access::{Access, Equality, Outcome, is_key};
use super::bases::Basis;
use super::conflict::{Conflict, Doubt};
use super::log::Log;
use super::stale_check::{self, Outdated};
use super::{duplicate, lost_update};
use causal_sql::Value;
use foldhash::fast::FixedState;
use foldhash::{HashMap, HashSet};
use std::hash::BuildHasher;

#[derive(Default)]
pub(in super::super) struct Found {
    pub conflicts: Vec<Conflict>,
    /// Whether more writes to a row ran at once than were compared.
    pub crowded: bool,
}

/// The writes by each value that singles out their rows, and then by when they could be seen.
struct Index(HashMap<u64, Vec<Entry>>);

/// When a write could be seen, and its place in the log.
type Entry = (i64, u32);

/// Values that differ only in case, or collide, come together here. The rules tell them apart.
fn key(table: u32, column: &str, value: &Value) -> u64 {
    let hasher = FixedState::default();
    match value {
        Value::Text(text) if text.chars().any(char::is_uppercase) => {
            hasher.hash_one((table, column, Value::Text(text.to_lowercase().into())))
        }
        value => hasher.hash_one((table, column, value)),
    }
}

fn keys_of<'g>(table: u32, terms: impl Iterator<Item = Equality<'g>>) -> impl Iterator<Item = u64> {
    terms.flat_map(move |term| term.values().map(move |value| key(table, term.column, value)))
}

impl Index {
    fn new(log: &Log<'_>) -> Self {
        let mut index = HashMap::<u64, Vec<_>>::default();
        for write in log.accesses.iter().filter(|access| access.took_effect()) {
            let stored = write.all_stored().filter_map(|(column, stored)| {
                let value = stored.known().filter(|value| is_key(value))?;
                log.key_columns
                    .contains(&(write.table, column))
                    .then(|| key(write.table, column, value))
            });
            let basis = write.is_update().then(|| log.basis(write)).flatten();
            let read_by = basis.into_iter().flat_map(|basis| basis.read.keys());
            let entry = (log.visible_at(write), write.place);
            for key in keys_of(write.table, write.keys().chain(read_by)).chain(stored) {
                let writes = index.entry(key).or_default();
                if writes.last() != Some(&entry) {
                    writes.push(entry);
                }
            }
        }
        index.values_mut().for_each(|writes| writes.sort_unstable());
        Self(index)
    }

    /// The writes with that key that could be seen before the time, and the others.
    fn split(&self, key: u64, time: i64) -> (&[Entry], &[Entry]) {
        let writes = self.0.get(&key).map_or(&[][..], Vec::as_slice);
        writes.split_at(writes.partition_point(|write| write.0 < time))
    }
}

struct Search<'a, 'g> {
    log: &'a Log<'g>,
    index: Index,
    found: Found,
    /// For a reader and a writer, the most telling read that the writer outdated.
    outdated: HashMap<(u32, u32), Outdated>,
}

pub(in super::super) fn search(log: &Log<'_>) -> Found {
    let mut search = Search {
        log,
        index: Index::new(log),
        found: Found::default(),
        outdated: HashMap::default(),
    };
    for owner in &log.owners {
        // For each read, the first write that was based on it.
        let mut written = HashMap::<u32, &Access<'_>>::default();
        for write in log.of(owner).iter().filter(|access| access.is_write()) {
            if write.insert().is_some() {
                search.duplicates(write);
            } else if let Some(read) = search.lost_updates(write) {
                written.entry(read).or_insert(write);
            }
        }
        for read in log.of(owner).iter().filter(|read| read.read().is_some() && log.decides(read)) {
            search.outdating(read, written.get(&read.place).copied());
        }
    }
    search.stale_checks();
    search.finish()
}

impl<'a, 'g> Search<'a, 'g> {
    /// Other owners' writes under these keys that the read may have missed: the first few of each key.
    fn rivals(
        &mut self,
        read: &Access<'g>,
        keys: impl Iterator<Item = u64>,
    ) -> Vec<&'a Access<'g>> {
        let (log, mut rivals) = (self.log, Vec::<&Access<'g>>::new());
        let since = log.times(log.snapshot(read)).0;
        let is_rival = |it: &&Access<'g>| it.owner != read.owner && log.owners_overlap(read, it);
        for key in keys {
            let (before, after) = self.index.split(key, since);
            // The clocks may be off, so the last that seem to be before it count too.
            let near = before.iter().rev().take(2).chain(after.iter().take(PARTNERS));
            rivals.extend(near.map(|write| log.get(write.1)).filter(is_rival));
            let next = after.get(PARTNERS).map(|write| log.get(write.1));
            self.found.crowded |= next.filter(is_rival).is_some_and(|next| read.selects(next));
        }
        rivals.sort_unstable_by_key(|write| write.place);
        rivals.dedup_by_key(|write| write.place);
        rivals
    }

    /// A write counts once, with the surest of its conflicts.
    fn keep_surest(&mut self, conflicts: impl Iterator<Item = Conflict>) {
        let mut surest: Option<Conflict> = None;
        for conflict in conflicts {
            surest = surest.filter(|it| it.evidence() <= conflict.evidence()).or(Some(conflict));
            if conflict.evidence() == Evidence::Proved {
                break;
            }
        }
        self.found.conflicts.extend(surest);
    }

    /// Returns the read that the write was based on.
    fn lost_updates(&mut self, write: &Access<'g>) -> Option<u32> {
        let (log, basis) = (self.log, self.log.basis(write));
        if !write.is_update() || !write.took_effect() {
            return basis.map(|basis| basis.read.place);
        }
        let keys = || keys_of(write.table, write.keys());
        let mut conflicts = Vec::new();
        if let Some(basis) = basis {
            let rivals =
                self.rivals(basis.read, keys().chain(keys_of(write.table, basis.read.keys())));
            // Without stamps nothing is proved, and on a hot row the other rivals are many.
            let has_stamps = log.graph.span_data(basis.read.statement).events.is_some();
            let surest = if has_stamps { Evidence::Proved } else { Evidence::Suggested };
            for other in rivals {
                let earlier = self.last_seen_by_both(write, other);
                conflicts.extend(lost_update::judge(log, basis, write, other, earlier));
                if conflicts.last().is_some_and(|it| it.evidence() <= surest) {
                    break;
                }
            }
            if let Some(read) = log.read_before(basis, write).filter(|_| conflicts.is_empty()) {
                let first = Basis { read, is_by_value: true };
                let rivals = self.rivals(read, keys()).into_iter();
                let found =
                    rivals.filter_map(|other| lost_update::judge(log, first, write, other, None));
                conflicts.extend(found.map(|conflict| conflict.doubted_if(true, Doubt::ReadAgain)));
            }
        }
        if let Some(total) = log.total_before(write) {
            let rivals = self.rivals(total, keys()).into_iter();
            conflicts
                .extend(rivals.filter_map(|it| lost_update::judge_total(log, total, write, it)));
        }
        self.keep_surest(conflicts.into_iter());
        basis.map(|basis| basis.read.place)
    }

    /// The last write to the row before either owner began.
    fn last_seen_by_both(&self, write: &Access<'g>, other: &Access<'g>) -> Option<&'a Access<'g>> {
        let log = self.log;
        let start = log.owner(write).times.0.min(log.owner(other).times.0);
        let (before, _) = self.index.split(keys_of(write.table, write.keys()).next()?, start);
        let last = log.get(before.last()?.1);
        (last.outcome == Outcome::Done && write.selects_new(last)).then_some(last)
    }

    fn duplicates(&mut self, insert: &Access<'g>) {
        let (log, mut conflicts) = (self.log, Vec::new());
        for lookup in log.lookups(insert).into_iter().filter(|_| insert.outcome != Outcome::Undone)
        {
            let keys = lookup.keys().filter_map(|term| {
                Some(key(insert.table, term.column, insert.value(term.column)?))
            });
            let rivals = self.rivals(lookup, keys).into_iter();
            conflicts
                .extend(rivals.filter_map(|other| duplicate::judge(log, lookup, insert, other)));
        }
        self.keep_surest(conflicts.into_iter());
    }

    fn outdating(&mut self, read: &Access<'g>, own: Option<&Access<'g>>) {
        let log = self.log;
        let terms = read.keys().chain(own.into_iter().flat_map(Access::keys));
        for other in self.rivals(read, keys_of(read.table, terms)) {
            let Some(new) = stale_check::outdated(log, read, own, other) else { continue };
            self.found.conflicts.extend(stale_check::judge_failure(log, new));
            let rank = |it: &Outdated| {
                (!log.get(it.by).is_delete(), it.repeats_test, it.is_same_step, it.missed)
            };
            let kept = self.outdated.entry((read.owner, other.owner)).or_insert(new);
            if rank(&new) < rank(kept) {
                *kept = new;
            }
        }
    }

    /// Where another rule has named the owners and the table, this one has nothing to add.
    fn stale_checks(&mut self) {
        let log = self.log;
        let place = |write: u32| (log.get(write).owner, log.get(write).table);
        let named: HashSet<_> =
            self.found.conflicts.iter().flat_map(|it| [it.write, it.other].map(place)).collect();
        let pairs =
            self.outdated.iter().filter(|((a, b), _)| a < b).filter_map(|(&(a, b), &one)| {
                let back = *self.outdated.get(&(b, a))?;
                let is_named = [one.by, back.by].iter().all(|&write| named.contains(&place(write)));
                stale_check::judge(log, one, back).filter(|_| !is_named)
            });
        self.found.conflicts.extend(pairs);
    }

    /// Two owners have at most one conflict of a kind on a table.
    fn finish(mut self) -> Found {
        let log = self.log;
        let identity = |conflict: &Conflict| {
            let [a, b] = conflict.owners(log);
            (a.min(b), a.max(b), log.get(conflict.other).table, conflict.kind())
        };
        let conflicts = &mut self.found.conflicts;
        conflicts.sort_by_cached_key(|it| (identity(it), it.evidence(), it.harm, it.write));
        conflicts.dedup_by_key(|conflict| identity(conflict));
        self.found
    }
}
