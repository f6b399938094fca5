//! The cycles that are named by their edges alone.

use super::fixes::{lock_row, serializable, take_turns};
use crate::questions::activity::sql::words::rows_of;
use crate::questions::activity::sql::{Op, Stored, rows};
use crate::questions::check::diagnostic::FindingKind::{Deadlock, Race, StaleCheck};
use crate::questions::check::sql::case::{Case, Caveat, Harm, Sign};
use crate::questions::check::sql::graph::Dependency::{ReadWrite, Waits, WriteRead, WriteWrite};
use crate::questions::check::sql::graph::Edge;

pub(crate) fn shape<'g>(case: &Case<'_, 'g>) -> Sign<'g> {
    let is_one_cell = || {
        case.write.stored_columns().any(|(column, _)| case.other.stored(column).is_some())
            && rows::same_row(case.write, case.other)
    };
    let harm = match (case.cycle.out.kind, case.cycle.back.kind) {
        (Waits, _) => return Sign::new(&DEADLOCK, None),
        _ if !case.cycle.is_of_two() => &LONG_CYCLE,
        (ReadWrite, ReadWrite | WriteWrite) if is_one_cell() => &BOTH_CHANGED,
        (ReadWrite, ReadWrite) => &WRITE_SKEW,
        (ReadWrite, _) => &READ_SKEW,
        _ => &CROSSED,
    };
    Sign::new(harm, Some(Caveat::NoHarmShown))
}

static DEADLOCK: Harm = Harm {
    subject: |case| case.other,
    ..Harm::new(Deadlock, 0, deadlock, |_| {
        "Take the locks in one order in both, as by sorting the rows by their keys.".to_owned()
    })
};

fn deadlock(&Case { read, other, cause, write, .. }: &Case<'_, '_>) -> String {
    let [b_wanted, a_held, a_wanted, b_held] = [read, other, cause, write].map(rows_of);
    if read.owner == other.owner {
        format!(
            "The database ended B as it waited for {b_wanted}. The other party is not in the input."
        )
    } else if read.is_unknown() || cause.is_unknown() {
        "Each waited for a lock that the other held, and the database ended B. The statements do not show which locks, and A is the request that ran beside B.".to_owned()
    } else {
        format!(
            "A locked {a_held} and then waited for {a_wanted}. B locked {b_held} and then waited for {b_wanted}, and the database ended B."
        )
    }
}

static BOTH_CHANGED: Harm = Harm::new(
    StaleCheck,
    40,
    |case| {
        format!(
            "B read {}, A changed it, and B then changed it too, on the strength of its read.",
            rows_of(case.other)
        )
    },
    |case| format!("Repeat the test in the write's WHERE, or {}.", lock_row(case)),
);

static WRITE_SKEW: Harm =
    Harm::new(StaleCheck, 41, |case| format!("Write skew: {}.", edges(case)), take_turns);

static READ_SKEW: Harm = Harm {
    shown: unseen_changes,
    ..Harm::new(StaleCheck, 42, |case| format!("Read skew: {}.", edges(case)), one_view)
};

/// One view of the database is no help to a request that goes on to lock or change what it read.
fn one_view(case @ Case { history, read, write, .. }: &Case<'_, '_>) -> String {
    if !write.is_write() && write.lock().is_some() && write.table == read.table {
        "Take the lock at the first read, or repeat the test on what the locking read gives."
            .to_owned()
    } else if write.is_write() || history.after(read).iter().any(|op| op.lock().is_some()) {
        take_turns(case)
    } else {
        "Read in one REPEATABLE READ transaction, and have A write in one transaction.".to_owned()
    }
}

/// The columns that A's writes are known to have changed from what B's read returned.
fn unseen_changes<'g>(Case { history, read, other, cause, .. }: &Case<'_, 'g>) -> Vec<&'g str> {
    let changed = |write: &Op<'g>| {
        let differs = |&(column, new): &(&str, Stored<'g>)| {
            history.seen(read, write, column).is_some_and(|old| new.known() != Some(old))
        };
        write.stored_columns().filter(differs).map(|(column, _)| column).collect::<Vec<_>>()
    };
    [other, cause]
        .into_iter()
        .filter(|write| write.table == read.table)
        .flat_map(|write| changed(write))
        .collect()
}

/// Their writes are interleaved, although no read missed one.
static CROSSED: Harm =
    Harm::new(Race, 43, |case| format!("Their statements crossed: {}.", edges(case)), take_turns);

static LONG_CYCLE: Harm = Harm::new(StaleCheck, 44, long_cycle, serializable);

fn long_cycle(case: &Case<'_, '_>) -> String {
    let out = edge(case, case.cycle.out, ["B", "A"]);
    let back = edge(case, case.cycle.back, ["C", "B"]);
    format!(
        "No order of three or more requests explains them: {out}, C had to come after A, and {back}."
    )
}

fn edges(case: &Case<'_, '_>) -> String {
    let out = edge(case, case.cycle.out, ["B", "A"]);
    format!("{out}, and {}", edge(case, case.cycle.back, ["A", "B"]))
}

/// Why the first of two requests has to come before the second.
fn edge(case: &Case<'_, '_>, edge: Edge, [first, second]: [&str; 2]) -> String {
    let from = rows_of(&case.history.ops[edge.from]);
    match edge.kind {
        ReadWrite => format!("{first} read {from} without seeing {second}'s write"),
        WriteWrite => format!("{second} overwrote {first}'s write to {from}"),
        WriteRead => format!("{second} saw {first}'s write to {from}"),
        Waits => format!("{first} waited for {from}"),
    }
}
