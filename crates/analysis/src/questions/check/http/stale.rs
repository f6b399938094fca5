//! One caller read a resource, another wrote it, and the first then PUT it without reading again.

use super::finding::{Basis, Pair};
use crate::Graph;
use crate::questions::activity::environments::Deployment;
use crate::questions::activity::http::{Access, Accesses};
use crate::questions::activity::sampling::unseen_requests;
use crate::questions::activity::timeline::{Stretches, Timeline};
use crate::questions::requests::Use;
use crate::store::{EventIndex, NodeIndex, SpanIndex, Table, TextIndex};
use foldhash::{HashMap, HashSet};
use std::cell::OnceCell;

pub(super) struct Search<'a, 'g> {
    graph: &'g Graph,
    timeline: &'a Timeline<'g>,
    accesses: &'a Accesses<'g>,
    times: OnceCell<Table<EventIndex, i64>>,
    /// For each service, the stretches of time in which it lacks requests.
    gaps: OnceCell<HashMap<Deployment, Stretches>>,
}

/// What a caller knows of the resource.
#[derive(Clone, Copy)]
struct Knowledge {
    read: SpanIndex,
    /// The end of its last read or PUT.
    until: i64,
}

impl<'a, 'g> Search<'a, 'g> {
    pub fn new(graph: &'g Graph, timeline: &'a Timeline<'g>, accesses: &'a Accesses<'g>) -> Self {
        Self { graph, timeline, accesses, times: OnceCell::new(), gaps: OnceCell::new() }
    }

    fn time(&self, event: EventIndex) -> i64 {
        self.times.get_or_init(|| self.timeline.in_causal_order())[event]
    }

    pub fn among(&self, resource: &[Access], pairs: &mut Vec<Pair>) {
        let named = || resource.iter().filter(|access| access.caller.is_some());
        if !named().any(|access| access.kind == Use::Put) {
            return;
        }
        let (start, end) = (|a: &Access| self.time(a.events.0), |a: &Access| self.time(a.events.1));
        let mut by_start: Vec<&Access> = named().collect();
        by_start.sort_by_cached_key(|access| start(access));
        let mut by_end: Vec<&Access> = named().filter(|access| access.writes()).collect();
        by_end.sort_by_cached_key(|access| end(access));
        let mut by_end = by_end.into_iter().peekable();

        // Of the writes that have ended: the one that started last, and that of any other caller.
        let mut newest: Vec<&Access> = Vec::new();
        let mut known = HashMap::<Option<TextIndex>, Knowledge>::default();
        for access in by_start {
            while let Some(write) = by_end.next_if(|write| end(write) < start(access)) {
                newest.push(write);
                newest.sort_by_key(|write| std::cmp::Reverse(start(write)));
                let first = newest[0];
                newest.retain(|other| std::ptr::eq(*other, first) || other.caller != first.caller);
                newest.truncate(2);
            }
            let before = known.get(&access.caller).copied();
            let read = match (access.kind, before) {
                (Use::Read, _) => access.span,
                (Use::Put, Some(Knowledge { read, until })) => {
                    let unseen = newest
                        .iter()
                        .find(|write| write.caller != access.caller && start(write) > until);
                    pairs.extend(unseen.map(|write| self.pair(read, write, access)));
                    read
                }
                _ => continue,
            };
            let until = before.map_or(end(access), |before| before.until.max(end(access)));
            known.insert(access.caller, Knowledge { read, until });
        }
    }

    fn pair(&self, read: SpanIndex, write: &Access, put: &Access) -> Pair {
        let graph = self.graph;
        // With a session cookie, a request names the caller's last response.
        let lacks_previous = graph.span_data(put.span).parent_id == 0
            && graph.data(put.events.0).from.is_some_and(|from| graph.exactly(from).is_none());
        let gaps = self.gaps.get_or_init(|| self.find_gaps()).get(&put.deployment);
        let between = (self.time(write.events.0), self.time(put.events.0));
        let has_gap = gaps.is_some_and(|gaps| gaps.touch(between.into()));
        let may_lack_a_read = lacks_previous || has_gap;
        Pair::new(write.span, put.span, Basis::Stale { read, may_lack_a_read })
    }

    fn find_gaps(&self) -> HashMap<Deployment, Stretches> {
        let graph = self.graph;
        let place = |access: &Access| (access.deployment, graph.data(access.events.0).dot.node);
        let mut all = HashMap::<_, Vec<_>>::default();
        for (service, node) in
            self.accesses.all.iter().map(place).collect::<HashSet<(Deployment, NodeIndex)>>()
        {
            let gaps = graph.events_of(node).filter(|&event| graph.missing_receipts(event) > 0);
            let stretch = |event| {
                (
                    graph.previous(event).map_or(i64::MIN, |before| self.time(before)),
                    self.time(event),
                )
            };
            let always = (unseen_requests(graph, node) > 0).then_some((i64::MIN, i64::MAX));
            all.entry(service).or_default().extend(gaps.map(stretch).chain(always));
        }
        all.into_iter().map(|(service, gaps)| (service, Stretches::new(gaps))).collect()
    }
}

/// The PUTs of known callers that would be stale writes if a read that names no caller was theirs.
pub(super) fn hidden_by_anonymous_reads(resource: &[Access]) -> impl Iterator<Item = &Access> {
    let is_read = |access: &&Access| access.kind == Use::Read && access.caller.is_none();
    let first_read = resource.iter().filter(is_read).map(|read| read.times.end).min();
    let mut readers = HashSet::default();
    let mut last_write: Option<&Access> = None;
    resource.iter().filter(move |access| {
        if access.kind == Use::Read {
            readers.insert(access.caller);
        }
        let previous = if access.writes() { last_write.replace(access) } else { None };
        access.kind == Use::Put
            && access.caller.is_some()
            && !readers.contains(&access.caller)
            && previous.zip(first_read).is_some_and(|(write, read_end)| {
                write.caller != access.caller && read_end < write.times.start
            })
    })
}
