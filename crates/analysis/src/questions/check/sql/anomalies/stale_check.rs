//! B decided on a read that A's write had outdated.

use super::fixes::take_turns;
use crate::questions::activity::sql::words::rows_of;
use crate::questions::activity::sql::{Op, Outcome, Role, Stored, rows};
use crate::questions::check::diagnostic::FindingKind::StaleCheck;
use crate::questions::check::sql::case::{Case, Caveat, Harm, Sign};
use crate::questions::check::sql::graph::Dependency::{ReadWrite, WriteRead};
use crate::store::OpId;
use causal_sql::{Purpose, Value};

/// How many of a request's other writes are compared.
const COMPARED: usize = 32;

/// The database turned B's write away because of A's, and B failed. That does harm if B left other writes.
pub(super) fn write_failed<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    if !case.was_stopped() || case.write.insert().and(case.other.insert()).is_some() {
        return None;
    }
    let harm = if case.other.is_delete() { &PARENT_DELETED } else { &WRITE_FAILED };
    Some(Sign::new(
        harm,
        (!case.left_writes() || !case.other.is_delete()).then_some(Caveat::Stopped),
    ))
}

static WRITE_FAILED: Harm = Harm::new(
    StaleCheck,
    34,
    |case| {
        format!(
            "B read {} and A changed it. B's own write then failed, {}.",
            rows_of(case.other),
            case.failure()
        )
    },
    take_turns,
);

static PARENT_DELETED: Harm = Harm::new(
    StaleCheck,
    30,
    |case| {
        let (row, table) = (rows_of(case.other), &case.write.sql.table);
        format!(
            "B read {row} and A deleted it. B's write to {table} then failed, {}.",
            case.failure()
        )
    },
    take_turns,
);

/// One deleted a row while the other added a row that refers to it.
pub(super) fn orphan<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let refers_to = |child: &Op<'g>, delete: &Op<'g>| {
        let is_deleted = |value| delete.keys().any(|key| key.allows(value));
        let mut stored =
            child.stored_columns().filter_map(|(column, new)| Some((column, new.known()?)));
        delete.is_delete()
            && stored.any(|(column, value)| {
                is_deleted(value) && case.history.role(child, column, value) == Role::Reference
            })
    };
    let is_mutual = case.cycle.back.kind == ReadWrite && !case.is_copy();
    (is_mutual && (refers_to(case.write, case.other) || refers_to(case.other, case.write)))
        .then(|| Sign::new(&ORPHAN, None))
}

static ORPHAN: Harm = Harm::new(
    StaleCheck,
    31,
    |case| {
        format!(
            "One deleted a row while the other added a row that refers to it. Each had checked first, and B missed A's write to {}.",
            rows_of(case.read)
        )
    },
    take_turns,
);

/// B's write met no row after A's, and B made the writes that go with it all the same.
pub(super) fn met_no_row<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { history, other, write, .. } = case;
    if case.cycle.back.kind != WriteRead
        || !write.is_write()
        || write.outcome == Outcome::Failed
        || history.is_upsert(write)
        || !rows::same_row(write, other)
    {
        return None;
    }
    // What a request writes once it knows that it is refused may be a record of that.
    let is_refused = history.owner(write).was_refused;
    let repeated =
        case.repeated(|own, _| !is_refused || own.id < write.id).filter(|_| !case.is_copy());
    let caveat = match repeated {
        Some(_) => is_refused.then_some(Caveat::Inferred),
        None => Some(Caveat::NoHarmShown),
    };
    Some(Sign { repeated, ..Sign::new(&MET_NO_ROW, caveat) })
}

static MET_NO_ROW: Harm = Harm::new(
    StaleCheck,
    32,
    |case| {
        let rest = match case.history.owner(case.write).was_refused {
            true => "B was refused, and yet its other writes were committed",
            false => "B went on with its other writes",
        };
        format!(
            "Both read {}. A's write left no row for B's to meet, and {rest}.",
            rows_of(case.other)
        )
    },
    |case| match case.has_committed_before() {
        true => "Make all the writes in one transaction, and roll back if this one changed no row."
            .to_owned(),
        false => "Go on only if the write changed a row, and roll back if it did not.".to_owned(),
    },
);

/// Each summed up some rows, and then added one to them. The statements are the same whether or not
/// that broke a limit, but a request that does so has the bug either way.
pub(super) fn over_limit<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { read, other, cause, write, .. } = case;
    let sums_up = |op: &Op<'g>| {
        op.read().is_some_and(|it| matches!(it.purpose, Purpose::Count | Purpose::Total))
    };
    let is_mutual = case.cycle.back.kind == ReadWrite
        && sums_up(read)
        && sums_up(cause)
        && write.insert().and(other.insert()).is_some()
        && write.table == other.table;
    let is_predicted =
        case.is_copy() && read.sql.tested.is_empty() && read.statement != write.statement;
    is_mutual.then(|| {
        Sign::new(&OVER_LIMIT, Some(if is_predicted { Caveat::Inferred } else { Caveat::Intended }))
    })
}

static OVER_LIMIT: Harm = Harm {
    what_could_happen: Some(|case| {
        format!(
            "It counts or sums {} and then adds a row, with no lock. If that guards a limit, two at once could both pass it.",
            rows_of(case.read)
        )
    }),
    ..Harm::new(
        StaleCheck,
        35,
        |case| {
            format!(
                "Write skew: each counted or summed {} without seeing the other's new row, and both added one. If that guards a limit, the two may have passed it.",
                rows_of(case.read)
            )
        },
        take_turns,
    )
};

/// Both took a step that is to be taken once, such as using a token, and did what goes with it.
pub(super) fn repeated_step<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { history, read, other, write, .. } = case;
    let is_same = |(column, own): (&str, Stored<'g>)| {
        own.known().is_some() && other.stored(column) == Some(own)
    };
    if !write.is_update() || case.cycle.back.kind == WriteRead || !write.changes().all(is_same) {
        return None;
    }
    let mut steps = write.stored_columns().filter(|&(column, own)| {
        let seen = history.seen(read, write, column);
        other.stored(column).is_some() && (seen.is_none() || seen != own.known())
    });
    if !rows::same_row(write, other) || steps.clone().next().is_none() {
        return None;
    }
    let was_tested = read.conditions().any(|term| write.leaves(term))
        || !case.is_copy()
            && case.is_narrow()
            && steps.clone().any(|(column, _)| read.returns(column));
    let may_be_tested = steps.any(|(column, own)| {
        let role = own.known().map(|value| case.history.role(write, column, value));
        let was_unset = history.seen(read, write, column) == Some(&Value::Null);
        read.returns(column) && (was_unset || matches!(role, Some(Role::Status | Role::Flag)))
    });
    let (repeated, caveat) = match (was_tested, may_be_tested && !case.is_copy()) {
        (true, _) => (case.repeated(|_, _| true), None),
        (false, true) => {
            (case.repeated(|a, b| a.is_update() || history.are_alike(a, b)), Some(Caveat::Inferred))
        }
        (false, false) => (None, None),
    };
    let caveat = if repeated.is_some() { caveat } else { Some(Caveat::NoHarmShown) };
    Some(Sign { repeated, ..Sign::new(&SAME_STEP, caveat) })
}

static SAME_STEP: Harm = Harm {
    what_could_happen: Some(|case| {
        format!(
            "It tests {}, changes it and writes more, with no lock or second test. Two at once could both do so.",
            rows_of(case.other)
        )
    }),
    ..Harm::new(
        StaleCheck,
        33,
        |case| {
            format!(
                "Both read {} before the other changed it, and both made the same change and any writes that go with it.",
                rows_of(case.other)
            )
        },
        |_| {
            "Test the old value in the UPDATE's WHERE, and go on only if it changed a row."
                .to_owned()
        },
    )
};

impl<'g> Case<'_, 'g> {
    /// Whether B's earlier writes are beyond the reach of a rollback by the time of this one.
    fn has_committed_before(&self) -> bool {
        let mut between =
            self.history.after(self.read).iter().take_while(|op| op.id < self.write.id);
        between.any(|op| op.took_effect() && op.transaction.first != self.write.transaction.first)
    }

    /// Two writes that count, by which B and A also added to one counter, or inserted rows in one table.
    fn repeated(&self, counts: impl Fn(&Op<'g>, &Op<'g>) -> bool) -> Option<[OpId; 2]> {
        let history = self.history;
        let writes = |ops: &'_ [Op<'g>], step: &Op<'g>| {
            let is_more = |op: &&Op<'g>| {
                op.id != step.id && (op.took_effect() || self.is_copy() && op.is_write())
            };
            ops.iter().filter(is_more).take(COMPARED).copied().collect::<Vec<_>>()
        };
        let own = writes(history.after(self.read), self.write);
        let theirs = writes(history.of(history.owner(self.other)), self.other);
        let adds = |write: &Op<'g>| {
            write.is_update() && write.stored_columns().any(|(_, new)| new == Stored::Computed)
        };
        let is_repeated = |a: &Op<'g>, b: &Op<'g>| match a.insert().zip(b.insert()) {
            Some((insert, _)) => !insert.is_upsert && a.table == b.table,
            None => adds(a) && adds(b) && rows::same_row(a, b),
        };
        own.iter().find_map(|a| {
            Some([a.id, theirs.iter().find(|b| is_repeated(a, b) && counts(a, b))?.id])
        })
    }
}
