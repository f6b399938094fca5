//! A table's rows after each order, in a few lines.

use super::literals::literal;
use crate::database::{Column, Table, TableId};
use crate::outcome::{Lens, Outcome, Row, cells};
use std::collections::{BTreeSet, HashMap};

/// How many rows of a table are shown, and how many columns of a row.
const ROWS: usize = 4;
const COLUMNS: usize = 4;

/// What an order did to a table.
#[derive(Default)]
struct Changes {
    /// Each old row, and what it became. `None` if it is gone.
    old: Vec<(Row, Option<Row>)>,
    new: Vec<Row>,
}

impl Changes {
    fn of(lens: &Lens<'_>, id: TableId, outcome: &Outcome) -> Self {
        let table = lens.start.catalog.table(id);
        let all = lens.raw_mismatches(lens.start, &outcome.state);
        let Some(mismatch) = all.into_iter().find(|it| it.table == id) else {
            return Self::default();
        };
        let mut new = mismatch.theirs;
        // Without a key, rows have no identity.
        let is_same = |a: &Row, b: &Row| !a.key(table).is_empty() && a.key(table) == b.key(table);
        let with_successor = |old: Row| {
            let successor = new.iter().position(|row| is_same(&old, row)).map(|at| new.remove(at));
            (old, successor)
        };
        Self { old: mismatch.ours.into_iter().map(with_successor).collect(), new }
    }
}

/// For each outcome its lines, on the same rows and columns. `telling` are the columns that went wrong.
pub fn describe(
    lens: &Lens<'_>,
    id: TableId,
    outcomes: &[&Outcome],
    telling: &BTreeSet<usize>,
) -> Vec<Vec<String>> {
    let table = lens.start.catalog.table(id);
    let changes = Vec::from_iter(outcomes.iter().map(|outcome| Changes::of(lens, id, outcome)));
    let mut old_rows = Vec::from_iter(changes.iter().flat_map(|it| &it.old).map(|(old, _)| old));
    // Keys may be random, and the order in which the rows lie is not.
    let places: HashMap<_, _> =
        lens.start.tables[id.0].iter().map(|row| cells(row)).zip(0..).collect();
    old_rows.sort_by_key(|row| places.get(&row.cells));
    old_rows.dedup_by_key(|row| &row.cells);

    let updates =
        changes.iter().flat_map(|it| &it.old).filter_map(|(old, new)| Some((old, new.as_ref()?)));
    let changed =
        updates.flat_map(|(old, new)| lens.differing_paths(id, old, new)).map(|path| path.column);
    let changed: BTreeSet<usize> = changed.collect();
    let of_old_rows = first_columns(telling, changed.iter().copied());
    // A generated key says nothing, unless the row has nothing else.
    let is_generated = |column: &Column| column.is_key && column.sequence.is_some();
    let has_others = !table.columns.iter().all(is_generated);
    let is_plain = |&at: &usize| !(has_others && is_generated(&table.columns[at]));
    let of_new_rows = first_columns(telling, (0..table.columns.len()).filter(is_plain));

    let lines = |changes: &Changes| {
        let name = &table.name;
        let old = old_rows.iter().map(|old| {
            let key = (0..table.columns.len()).filter(|&at| table.columns[at].is_key);
            let key = Some(Vec::from_iter(key)).filter(|key| !key.is_empty());
            let row =
                format!("{name} ({})", values(table, old, key.as_ref().unwrap_or(&of_new_rows)));
            match changes.old.iter().find(|(other, _)| other.cells == old.cells) {
                Some((_, None)) => format!("{row} is deleted"),
                None if of_old_rows.is_empty() => format!("{row} is unchanged"),
                Some(_) if of_old_rows.is_empty() => format!("{row} is updated"),
                Some((_, Some(new))) => {
                    format!("{row} has {}", values(table, new, &of_old_rows))
                }
                None => format!("{row} has {}", values(table, old, &of_old_rows)),
            }
        });
        let new = changes
            .new
            .iter()
            .map(|row| format!("{name} gains ({})", values(table, row, &of_new_rows)));
        let mut lines = Vec::new();
        for all in [Vec::from_iter(old), Vec::from_iter(new)] {
            let more = all.len().saturating_sub(ROWS);
            lines.extend(all.into_iter().take(ROWS));
            lines.extend((more > 0).then(|| format!("and {more} more")));
        }
        lines.extend(lines.is_empty().then(|| format!("{name} is unchanged")));
        lines
    };
    changes.iter().map(lines).collect()
}

/// The telling ones and, while there is room, others.
fn first_columns(telling: &BTreeSet<usize>, others: impl Iterator<Item = usize>) -> Vec<usize> {
    let others = others.filter(|column| !telling.contains(column));
    let mut columns = Vec::from_iter(telling.iter().copied().chain(others).take(COLUMNS));
    columns.sort_unstable();
    columns
}

fn values(table: &Table, row: &Row, columns: &[usize]) -> String {
    let value = |&at: &usize| {
        let value = match row.cells.get(at).and_then(Option::as_deref) {
            Some("t") if table.columns[at].is_bool => Some("true"),
            Some("f") if table.columns[at].is_bool => Some("false"),
            other => other,
        };
        format!("{} = {}", table.columns[at].name, literal(value))
    };
    columns.iter().map(value).collect::<Vec<_>>().join(", ")
}
