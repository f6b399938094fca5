//! Each decided on a read that the other's write outdated: stock, a quota, a parent row.

use super::super::Evidence;
use super::access::{Access, Outcome, Stored};
use super::bases::NEARBY;
use super::conflict::{Conflict, Doubt, Harm};
use super::duplicate::are_alike;
use super::log::Log;
use super::names;
use super::order::Missed;
use causal_sql::Isolation;

/// A read that returns no more columns than this was made for them.
const FEW_COLUMNS: usize = 3;

/// A read that an owner went on to act on, and another's write that it missed.
#[derive(Clone, Copy)]
pub(super) struct Outdated {
    pub read: u32,
    pub by: u32,
    pub missed: Missed,
    /// Whether the reader then made the very same change.
    pub is_same_step: bool,
    /// Whether the reader's own write to the row tests what the other changed.
    pub repeats_test: bool,
}

/// `own` is the reader's write to the row that it read, if it made one.
pub(super) fn outdated<'g>(
    log: &Log<'g>,
    read: &Access<'g>,
    own: Option<&Access<'g>>,
    other: &Access<'g>,
) -> Option<Outdated> {
    let own = own.filter(|own| own.shares_row_with(other));
    let is_upsert = other.insert().is_some_and(|insert| insert.is_upsert);
    if is_upsert || own.is_none() && !read.selects(other) {
        return None;
    }
    let repeats_test = own.is_some_and(|own| other.all_stored().any(|it| own.tests(it.0)));
    let is_same_step = own.is_some_and(|own| {
        let is_same = |(column, new): (&str, Stored<'_>)| {
            new.known().is_some() && other.stored(column) == Some(new)
        };
        own.is_update() && own.changes().next().is_some() && own.changes().all(is_same)
    });
    let few = has_few_columns(read);
    // Of a whole row that was read, only a counter or a status is likely to have decided anything.
    let may_decide = |(column, new): (&str, Stored<'_>)| {
        read.tests(column)
            || read.returns(column) && (few || is_same_step || new == Stored::Computed)
    };
    if other.is_update() && !other.changes().any(may_decide) {
        return None;
    }
    let missed = log.missed(read, other).filter(|it| it.evidence() != Evidence::Possible)?;
    Some(Outdated { read: read.place, by: other.place, missed, is_same_step, repeats_test })
}

/// For two owners of which each missed a write of the other's.
pub(super) fn judge(log: &Log<'_>, one: Outdated, back: Outdated) -> Option<Conflict> {
    // The owner whose write was committed last is the one that acted too late.
    let is_later = log.visible_at(log.get(back.by)) >= log.visible_at(log.get(one.by));
    let (one, back) = if is_later { (one, back) } else { (back, one) };
    let [read, other, other_read, write] =
        [one.read, one.by, back.read, back.by].map(|place| log.get(place));
    let is_serializable = |read: &Access<'_>, write: &Access<'_>| {
        read.transaction.first == write.transaction.first
            && write.transaction.isolation == Some(Isolation::Serializable)
    };
    if one.repeats_test
        || write.place < read.place
        || other.place < other_read.place
        || is_serializable(read, write) && is_serializable(other_read, other)
        || write.is_delete() && other.is_delete() && write.shares_row_with(other)
    {
        return None;
    }

    let (harm, is_shown) = if one.is_same_step && back.is_same_step {
        let was_asked = has_few_columns(read) && write.changes().any(|it| read.returns(it.0));
        let leaves_filter = |(column, new): (&str, Stored<'_>)| {
            read.term(column).zip(new.known()).is_some_and(|(term, new)| !term.allows(new))
        };
        let was_tested = was_asked || write.changes().any(leaves_filter);
        let did_the_same = both_did_more(log, write, other);
        (did_the_same || was_tested && both_inserted(log, write, other)).then_some(())?;
        (Harm::SameStep, did_the_same && was_tested)
    } else if refers_to(write, other) || refers_to(other, write) {
        (Harm::Orphan, true)
    } else {
        (Harm::Unknown, false)
    };
    let conflict = Conflict::new(log, harm, one.missed.max(back.missed), [read, write, other])
        .doubted_if(!is_shown, Doubt::Harmless);
    Some(Conflict { other_read: Some(other_read.place), ..conflict })
}

/// A row that the owner had read was deleted, and its write that refers to the row failed.
pub(super) fn judge_failure(log: &Log<'_>, outdated: Outdated) -> Option<Conflict> {
    let (read, delete) = (log.get(outdated.read), log.get(outdated.by));
    if !log.owner(read).failed || !delete.is_delete() {
        return None;
    }
    let mut later = log.after(read).iter().take(NEARBY);
    let failed = later.find(|it| it.outcome == Outcome::Failed && refers_to(it, delete))?;
    let left_writes = log.left_writes(failed);
    let harm = Harm::ParentDeleted { left_writes };
    let conflict = Conflict::new(log, harm, outdated.missed, [read, failed, delete]);
    Some(conflict.doubted_if(!left_writes, Doubt::Harmless))
}

/// Whether the write stored the id of a row that the other deleted.
fn refers_to(write: &Access<'_>, delete: &Access<'_>) -> bool {
    let is_deleted = |value| delete.keys().any(|key| names::is_id(key.column) && key.allows(value));
    delete.is_delete()
        && write.changes().any(|(column, new)| {
            names::is_id(column)
                && !names::is_own_id(column, &write.sql.table)
                && new.known().is_some_and(is_deleted)
        })
}

fn has_few_columns(read: &Access<'_>) -> bool {
    read.read().and_then(|it| it.columns.as_ref()).is_some_and(|it| it.len() <= FEW_COLUMNS)
}

fn both_inserted<'g>(log: &Log<'g>, a: &Access<'g>, b: &Access<'g>) -> bool {
    let is_new_row =
        |it: &&Access<'g>| it.took_effect() && it.insert().is_some_and(|it| !it.is_upsert);
    let tables = |of| log.beside(of).iter().filter(is_new_row).take(32).map(|it| it.table);
    tables(a).any(|a| tables(b).any(|b| a == b))
}

/// Whether, besides that change, both inserted the same row or added to the same counter.
fn both_did_more<'g>(log: &Log<'g>, a: &Access<'g>, b: &Access<'g>) -> bool {
    let writes = |of| log.beside(of).iter().filter(|it| it.took_effect()).take(32);
    let adds = |write: &Access<'_>| write.changes().any(|(_, new)| new == Stored::Computed);
    writes(a).any(|a| {
        writes(b).any(|b| match (a.insert(), b.insert()) {
            (Some(insert), Some(_)) => !insert.is_upsert && are_alike(a, b),
            _ => adds(a) && adds(b) && a.shares_row_with(b),
        })
    })
}
