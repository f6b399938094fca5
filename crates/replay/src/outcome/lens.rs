//! Comparing states, but for what varies by itself: random values, times and generated ids.
//!
//! To leave such columns out would hide races. So a number or a time is compared within its spread,
//! NULL stays apart, and a value that the table had at the start is no random one.

use super::row::{Leaf, Path, Row, only_in};
use crate::database::{SequenceId, State, TableId};
use crate::settings::Settings;
use crate::stage::SHIFT;
use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::OnceLock;
use std::time::Instant;

/// Two or three samples show only a part of a spread.
const SPREAD_MARGIN: f64 = 4.0;
/// A time may be rounded to whole seconds.
const SECONDS_MARGIN: f64 = 2.0;
/// How many rows are looked through for the one that corresponds to another.
const NEARBY_ROWS: usize = 64;

#[derive(Clone, Copy, Debug, Default)]
struct Variation {
    /// Of a number, or of a time in seconds.
    spread: f64,
    /// Integers from this on are generated ids.
    ids_from: Option<i64>,
    /// Values that the table did not have at the start are random.
    has_new_values: bool,
    /// It is any of the values that the table had, or its very form varies.
    is_arbitrary: bool,
}

pub struct Lens<'a> {
    pub start: &'a State,
    settings: &'a Settings,
    began: Instant,
    variations: HashMap<(TableId, Path), Variation>,
    /// By table, the values at the start.
    old_values: Vec<OnceLock<HashSet<(Path, Leaf)>>>,
}

/// A table's rows in one state that have no like in another, and the reverse.
pub struct Mismatch {
    pub table: TableId,
    pub ours: Vec<Row>,
    pub theirs: Vec<Row>,
}

impl<'a> Lens<'a> {
    pub fn new(start: &'a State, settings: &'a Settings) -> Self {
        let old_values = vec![OnceLock::new(); start.tables.len()];
        Self { start, settings, began: Instant::now(), variations: HashMap::new(), old_values }
    }

    /// Without the columns that the user ignores.
    pub fn row(&self, id: TableId, text: &str) -> Row {
        let table = self.start.catalog.table(id);
        let mut row = Row::new(table, text);
        row.leaves.retain(|path, _| {
            !self.settings.ignores(&table.name, &table.columns[path.column].name)
        });
        row
    }

    /// By table, the rows that are not the same to the letter.
    pub fn raw_mismatches(&self, ours: &State, theirs: &State) -> Vec<Mismatch> {
        let is_compared = |id: &TableId| !self.settings.ignores(&ours.catalog.table(*id).name, "*");
        let mismatch = |table: TableId| {
            let texts = only_in(&ours.tables[table.0], &theirs.tables[table.0]);
            let [ours, theirs] =
                texts.map(|texts| texts.iter().map(|it| self.row(table, it)).collect());
            Mismatch { table, ours, theirs }
        };
        let all = ours.differences(theirs).into_iter().filter(is_compared).map(mismatch);
        all.filter(|it| !it.ours.is_empty() || !it.theirs.is_empty()).collect()
    }

    pub fn mismatches(&self, ours: &State, theirs: &State) -> Vec<Mismatch> {
        let mut all = self.raw_mismatches(ours, theirs);
        for Mismatch { table, ours, theirs } in &mut all {
            let mut unmatched = VecDeque::from(std::mem::take(theirs));
            ours.retain(|row| {
                let like = unmatched.iter().position(|other| self.are_alike(*table, row, other));
                like.and_then(|at| unmatched.remove(at)).is_none()
            });
            *theirs = unmatched.into();
        }
        all.retain(|it| !it.ours.is_empty() || !it.theirs.is_empty());
        all
    }

    pub fn are_alike(&self, table: TableId, a: &Row, b: &Row) -> bool {
        self.differing_paths(table, a, b).next().is_none()
    }

    pub fn differing_paths<'r>(
        &'r self,
        table: TableId,
        a: &'r Row,
        b: &'r Row,
    ) -> impl Iterator<Item = &'r Path> {
        paths(a, b).filter(move |path| match (a.leaves.get(path), b.leaves.get(path)) {
            (Some(a), Some(b)) if a == b => false,
            _ if self.variation(table, &Path::of_column(path.column)).is_arbitrary => false,
            (Some(a), Some(b)) => !self.are_leaves_alike(table, path, [a, b]),
            _ => true,
        })
    }

    fn are_leaves_alike(&self, table: TableId, path: &Path, [a, b]: [&Leaf; 2]) -> bool {
        let variation = self.variation(table, path);
        if variation.is_arbitrary || [a, b].iter().all(|leaf| self.is_generated(table, path, leaf))
        {
            return true;
        }
        let spread = SPREAD_MARGIN * variation.spread;
        if let Some((a, b)) = a.time().zip(b.time()) {
            return (a - b).abs() <= spread + self.began.elapsed().as_secs_f64() + SECONDS_MARGIN;
        }
        // Large integers that differ can be one float.
        let is_near =
            |(x, y): (f64, f64)| (x - y).abs() <= spread && (spread > 0.0 || x.abs() < 1e15);
        a.number().zip(b.number()).is_some_and(is_near)
    }

    /// Whether it is an id or a random value that this order made.
    fn is_generated(&self, table: TableId, path: &Path, leaf: &Leaf) -> bool {
        let is_id = self.variation(table, path).ids_from.zip(leaf.integer());
        is_id.is_some_and(|(from, id)| id >= from) || self.is_random(table, path, leaf)
    }

    pub fn is_random(&self, table: TableId, path: &Path, leaf: &Leaf) -> bool {
        self.variation(table, path).has_new_values
            && leaf.0.is_some()
            && !self.is_old(table, path, leaf)
    }

    fn is_old(&self, table: TableId, path: &Path, leaf: &Leaf) -> bool {
        let old = self.old_values[table.0].get_or_init(|| {
            let leaves =
                self.start.tables[table.0].iter().flat_map(|it| self.row(table, it).leaves);
            leaves.map(|(path, leaf)| (path.without_places(), leaf)).collect()
        });
        old.contains(&(path.without_places(), leaf.clone()))
    }

    fn variation(&self, table: TableId, path: &Path) -> Variation {
        let learnt = self.variations.get(&(table, path.without_places())).copied();
        let column = &self.start.catalog.table(table).columns[path.column];
        let by_catalog = column.sequence.map(|sequence| self.start.sequences[sequence.0].next());
        let learnt = learnt.unwrap_or_default();
        Variation { ids_from: learnt.ids_from.or(by_catalog), ..learnt }
    }

    /// Takes what differs between two runs of one order for variation. A spread is learnt only from
    /// runs that followed each other, since a value that depends on the clock drifts.
    ///
    /// Fails with a table whose number of rows differs, and then learns nothing.
    pub fn learn(&mut self, a: &State, b: &State, learns_spreads: bool) -> Result<(), TableId> {
        let mismatches = self.raw_mismatches(a, b);
        if let Some(uneven) = mismatches.iter().find(|it| it.ours.len() != it.theirs.len()) {
            return Err(uneven.table);
        }
        for Mismatch { table, ours, theirs } in mismatches {
            let mut theirs = VecDeque::from(theirs);
            for row in ours {
                let other = take_closest(&row, &mut theirs);
                let differing = Vec::from_iter(self.differing_paths(table, &row, &other).cloned());
                for path in differing {
                    let leaves = [&row, &other].map(|row| row.leaves.get(&path));
                    self.learn_leaves(table, &path, leaves, learns_spreads);
                }
            }
        }
        Ok(())
    }

    fn learn_leaves(
        &mut self,
        table: TableId,
        path: &Path,
        leaves: [Option<&Leaf>; 2],
        spreads: bool,
    ) {
        let [Some(a), Some(b)] = leaves else {
            let whole = (table, Path::of_column(path.column));
            self.variations.entry(whole).or_default().is_arbitrary = true;
            return;
        };
        let ids_from =
            a.integer().zip(b.integer()).and_then(|(a, b)| self.first_id(a.min(b), a.abs_diff(b)));
        let distance =
            a.time().zip(b.time()).or(a.number().zip(b.number())).map(|(a, b)| (a - b).abs());
        let are_new = [a, b].iter().all(|leaf| leaf.0.is_some() && !self.is_old(table, path, leaf));
        let variation = self.variations.entry((table, path.without_places())).or_default();
        match (ids_from, distance) {
            (Some(from), _) => {
                variation.ids_from = Some(variation.ids_from.unwrap_or(from).min(from))
            }
            (None, Some(distance)) if spreads => variation.spread = variation.spread.max(distance),
            (None, Some(_)) => {}
            (None, None) if are_new => variation.has_new_values = true,
            (None, None) => variation.is_arbitrary = true,
        }
    }

    /// Where the sequence stood whose shift moves an id by this much.
    fn first_id(&self, id: i64, moved_by: u64) -> Option<i64> {
        let sequence = SequenceId(usize::try_from(moved_by.checked_sub(SHIFT as u64)?).ok()?);
        Some(self.start.sequences.get(sequence.0)?.next()).filter(|&first| id >= first)
    }
}

fn paths<'r>(a: &'r Row, b: &'r Row) -> impl Iterator<Item = &'r Path> {
    a.leaves.keys().chain(b.leaves.keys().filter(|path| !a.leaves.contains_key(path)))
}

/// Of rows that are equally close, the first. There must be one.
pub fn take_closest(row: &Row, others: &mut VecDeque<Row>) -> Row {
    let distance = |other: &Row| {
        paths(row, other).filter(|path| row.leaves.get(path) != other.leaves.get(path)).count()
    };
    let closest = (0..others.len().min(NEARBY_ROWS)).min_by_key(|&at| distance(&others[at]));
    closest.and_then(|at| others.remove(at)).unwrap_or_else(|| row.clone())
}
