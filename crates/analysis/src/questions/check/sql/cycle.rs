//! The shortest cycles among the edges.

use super::graph::{Dependency, Edge};
use super::locks::{self, are_in_one_transaction};
use super::order::Order;
use crate::questions::activity::sql::rows::Overlap;
use crate::questions::activity::sql::{History, Op};
use crate::store::{OpId, OwnerId};
use causal_sql::Isolation;
use foldhash::{HashMap, HashSet};
use std::cmp::Reverse;
use std::collections::VecDeque;

/// How many edges back, on each side of the one to the same write, are tried with each edge.
const NEAREST: usize = 32;
/// How many requests are visited in search of a cycle of more than two, or of a deadlock's other party.
const VISITED: usize = 64;

/// Request B must come before request A, and A before B.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cycle {
    /// From B to A. Where a read missed a write, this is that edge.
    pub out: Edge,
    /// Back to B: from A, or from the last of the other requests that the cycle leads through.
    pub back: Edge,
    /// A's read that missed the write which `back` leads to, if there is one.
    pub other_read: Option<OpId>,
}

impl Cycle {
    pub fn is_of_two(&self) -> bool {
        self.out.owners[1] == self.back.owners[0]
    }
}

/// The cycles that an edge from B to A makes with the edges back, which are sorted by `from`. One
/// that can be told from either side is told from that of the request which acted last.
pub(super) fn through<'a>(
    history: &'a History<'_>,
    out: Edge,
    back: &'a [Edge],
) -> impl Iterator<Item = Cycle> + 'a {
    let middle = back.partition_point(|edge| edge.from < out.to);
    let near = &back[middle.saturating_sub(NEAREST)..back.len().min(middle + NEAREST)];
    let op = |id| &history.ops[id];
    let is_serializable = move |read, write| {
        are_in_one_transaction(op(read), op(write))
            && op(write).transaction.isolation == Some(Isolation::Serializable)
    };
    near.iter().filter_map(move |&(mut back)| {
        let acted_at = |edge: Edge| (history.visible_at(op(edge.to)), edge.to);
        let is_copy = out.owners[0] == out.owners[1];
        let is_ours = out.kind < back.kind
            || out.kind == back.kind && (is_copy || acted_at(back) > acted_at(out));
        // The database lets no cycle of serializable transactions commit.
        let is_impossible = back.kind == Dependency::ReadWrite
            && is_serializable(out.from, back.to)
            && is_serializable(back.from, out.to);
        if !is_ours || is_impossible {
            return None;
        }
        let mut mirrors =
            near.iter().filter(|it| it.kind == Dependency::ReadWrite && it.to == back.to);
        let mirror = if back.kind == Dependency::ReadWrite {
            Some(back)
        } else {
            mirrors.next_back().copied()
        };
        // If each missed the other's write, it does not matter which came last.
        back.order = mirror.map_or(back.order, |mirror| back.order.min(mirror.order));
        Some(Cycle { out, back, other_read: mirror.map(|edge| edge.from) })
    })
}

/// The cycles through three or more requests, of which none is `known` to be in one already.
pub(super) fn longer(
    history: &History<'_>,
    edges: &[Edge],
    mut known: HashSet<OwnerId>,
) -> Vec<Cycle> {
    let mut leaving = HashMap::<OwnerId, Vec<Edge>>::default();
    let edges = edges.iter().filter(|edge| !edge.owners.iter().any(|owner| known.contains(owner)));
    let edges: Vec<Edge> = edges.copied().collect();
    edges.iter().for_each(|edge| leaving.entry(edge.owners[0]).or_default().push(*edge));
    // Any cycle has an edge to a request that ended earlier.
    let end = |owner: OwnerId| (history.owners[owner].times.end, owner);
    let mut cycles = Vec::new();
    for out in edges.into_iter().filter(|edge| end(edge.owners[1]) < end(edge.owners[0])) {
        let [start, next] = out.owners;
        let (mut seen, mut queue) = (vec![next], VecDeque::from([next]));
        while let Some(owner) = queue.pop_front().filter(|_| !known.contains(&start)) {
            for &back in leaving.get(&owner).into_iter().flatten() {
                if back.owners[1] == start && owner != next && known.insert(start) {
                    known.extend([next, owner]);
                    cycles.push(Cycle { out, back, other_read: None });
                } else if back.owners[1] != start
                    && seen.len() < VISITED
                    && !seen.contains(&back.owners[1])
                {
                    seen.push(back.owners[1]);
                    queue.push_back(back.owners[1]);
                }
            }
        }
    }
    cycles
}

/// For each statement that the database ended as a deadlock, who waited for which lock. Where the
/// input does not show a lock or the other request, the operation that waited stands for it.
pub(super) fn deadlocks<'g>(history: &History<'g>) -> Vec<Cycle> {
    let statements = history.ops.raw.chunk_by(|a, b| a.statement == b.statement);
    let ended = statements.filter(|ops| history.graph.statement(ops[0].statement).is_deadlock);
    let victims: Vec<&Op<'g>> = ended.filter_map(|ops| ops.last()).collect();
    let may_wait = |op: &Op<'g>| op.is_write() || op.lock().is_some();
    let mut waits: Vec<&Op<'g>> =
        history.ops.iter().filter(|op| !victims.is_empty() && may_wait(op)).collect();
    waits.sort_by_key(|op| op.times.end);

    // The lock that `wait` wanted, of those that `holder` had by then, and whether values show it.
    let wanted = |wait: &Op<'g>, holder: &Op<'g>| {
        let earlier = history.before(holder).iter().rev().filter(|op| may_wait(op));
        let held = earlier.take_while(|op| op.transaction.first == holder.transaction.first);
        let is_same_insert = |op: &Op<'g>| {
            op.table == wait.table && op.insert().is_some() && op.values == wait.values
        };
        let ranked = held.map(|op| {
            (!locks::conflict(op, wait) && !is_same_insert(op), op.table != wait.table, op.id)
        });
        ranked.min().map_or((true, holder.id), |(is_guess, _, id)| (is_guess, id))
    };
    let cycle = |victim: &Op<'g>| {
        let database = |op: &Op<'g>| history.graph.statement(op.statement).database;
        // The other statement goes on once the victim's locks are gone, so it ends about then.
        let middle = waits.partition_point(|op| op.times.end < victim.times.end);
        let near = waits[middle.saturating_sub(VISITED)..].iter().take(4 * VISITED);
        let others = near.filter(|op| {
            op.owner != victim.owner
                && op.times.overlaps(victim.times)
                && database(op) == database(victim)
        });
        let guesses =
            |op: &&&Op<'g>| u8::from(wanted(victim, op).0) + u8::from(wanted(op, victim).0);
        let waited = |op: &Op<'g>| {
            op.times.end.min(victim.times.end) - op.times.start.max(victim.times.start)
        };
        let other = others.min_by_key(|op| (guesses(op), Reverse(waited(op))));
        let other = other.copied().unwrap_or(victim);
        let [out, back] = [(victim, other), (other, victim)].map(|(wait, holder)| {
            let (is_guess, lock) = wanted(wait, holder);
            let overlap = if is_guess { Overlap::Assumed } else { Overlap::Shown };
            Edge::new(Dependency::Waits, wait, &history.ops[lock], Order::ByStamps, overlap)
        });
        Cycle { out, back, other_read: None }
    };
    victims.into_iter().map(cycle).collect()
}
