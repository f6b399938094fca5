//! B decided on a read that A's write had outdated.

use super::fixes::take_turns;
use crate::questions::activity::sql::words::rows_of;
use crate::questions::activity::sql::{Op, Role, Stored, rows};
use crate::questions::check::diagnostic::FindingKind::StaleCheck;
use crate::questions::check::sql::case::{Case, Caveat, Harm, Sign};
use crate::questions::check::sql::graph::Dependency::{ReadWrite, WriteRead};
use causal_sql::Value;

/// How many of a request's other writes are compared.
const COMPARED: usize = 32;

/// B's write failed after A deleted the row that it refers to. That does harm if B left other writes.
pub(super) fn parent_deleted<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    (case.was_stopped() && case.other.is_delete())
        .then(|| Sign::new(&PARENT_DELETED, (!case.left_writes()).then_some(Caveat::Stopped)))
}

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

/// Both took a step that is to be taken once, such as using a token, and did what goes with it.
pub(super) fn repeated_step<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { history, read, other, write, .. } = case;
    if !write.is_write() || !rows::same_row(write, other) {
        return None;
    }
    let unless = |is_shown: bool| (!is_shown).then_some(Caveat::NoHarmShown);
    if case.cycle.back.kind == WriteRead {
        return Some(Sign::new(&MET_NO_ROW, unless(!case.is_copy() && case.both_did_more(false))));
    }
    let is_same = |(column, own): (&str, Stored<'g>)| {
        own.known().is_some() && other.stored(column) == Some(own)
    };
    let mut steps = write.stored_columns().filter(|&(column, own)| {
        let seen = history.seen(read, write, column);
        other.stored(column).is_some() && (seen.is_none() || seen != own.known())
    });
    if !write.is_update() || steps.clone().next().is_none() || !write.changes().all(is_same) {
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
    let caveat = match (was_tested, may_be_tested && !case.is_copy()) {
        (true, _) => unless(case.both_did_more(false)),
        (false, true) => unless(case.both_did_more(true)).or(Some(Caveat::Inferred)),
        (false, false) => Some(Caveat::NoHarmShown),
    };
    Some(Sign::new(&SAME_STEP, caveat))
}

static MET_NO_ROW: Harm = Harm::new(
    StaleCheck,
    32,
    |case| {
        format!(
            "Both read {}. A's write left no row for B's to meet, and B went on with its other writes.",
            rows_of(case.other)
        )
    },
    |_| "Go on only if the write changed a row, and roll back if it did not.".to_owned(),
);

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
    /// Whether both also added to one counter, or inserted rows in one table, which may have to be alike.
    fn both_did_more(&self, must_be_alike: bool) -> bool {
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
            Some((insert, _)) => {
                !insert.is_upsert && a.table == b.table && (!must_be_alike || self.are_alike(a, b))
            }
            None => adds(a) && adds(b) && rows::same_row(a, b),
        };
        own.iter().any(|a| theirs.iter().any(|b| is_repeated(a, b)))
    }
}
