//! The requests, by the resource that they access.

use super::resources::Resources;
use super::sorting::{Skipped, Visits};
use super::visit::{Part, Place, Scope, Visit};
use crate::Graph;
use crate::questions::activity::environments::Deployment;
use crate::questions::activity::query::CheckQuery;
use crate::questions::activity::routing::{RouteIndex, Router};
use crate::questions::activity::timeline::{Interval, Timeline};
use crate::questions::requests::Use;
use crate::store::{EventIndex, SpanIndex, Table, TextIndex};
use foldhash::HashMap;

/// A [`Visit`] with stamps.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub span: SpanIndex,
    pub events: (EventIndex, EventIndex),
    /// Its start and end in real time, as well as that is known.
    pub times: Interval,
    pub kind: Use,
    pub caller: Option<TextIndex>,
    pub deployment: Deployment,
    pub route: RouteIndex,
    pub place: Place,
}

impl Access {
    pub fn writes(&self) -> bool {
        self.kind.writes()
    }

    /// Whether this DELETE takes away what a write below its path wrote. `None` if that depends on
    /// whose the two resources are, which is not known.
    pub fn covers(&self, below: &Self, in_one_trace: bool) -> Option<bool> {
        let are_one_callers = self.caller.zip(below.caller).map(|(a, b)| a == b);
        match (self.place.scope, are_one_callers) {
            (Scope::Shared, _) | (_, Some(true)) => Some(true),
            _ if in_one_trace => Some(true),
            (Scope::Personal, Some(false)) => Some(false),
            _ => None,
        }
    }

    /// Whether two writes to one resource leave the same whichever comes first.
    pub fn commutes_with(&self, other: &Self) -> bool {
        let are_two_callers = self.caller.zip(other.caller).is_some_and(|(a, b)| a != b);
        match (self.kind, other.kind) {
            _ if self.place.resource != other.place.resource => false,
            (Use::Delete, Use::Delete) => true,
            (Use::Create, Use::Create) => are_two_callers,
            _ => false,
        }
    }
}

pub(crate) struct Accesses<'g> {
    /// By name, by resource, and then by start.
    pub all: Vec<Access>,
    /// For each span that is an access, its place in `all`.
    places: Table<SpanIndex, Option<u32>>,
    /// The attributes that name the resource. With none, it goes by the path.
    pub keys: Vec<String>,
    pub skipped: Skipped,
    pub unstamped_writes: Vec<SpanIndex>,
    /// For a request, the spans without stamps below it that have the keys.
    pub keyed_below: HashMap<SpanIndex, Vec<SpanIndex>>,
    resources: Resources<'g>,
}

impl<'g> Accesses<'g> {
    pub fn new(
        graph: &'g Graph,
        query: &CheckQuery,
        timeline: &Timeline<'g>,
        router: &mut Router<'_, 'g>,
    ) -> Self {
        let keys = query.selection.keys.clone();
        let Visits { all: visits, resources, skipped, keyed_below } =
            Visits::new(graph, query, router);
        let (mut all, mut unstamped_writes) = (Vec::new(), Vec::new());
        for Visit { span, kind, caller, deployment, route, place } in visits {
            match graph.undisputed_events(span) {
                Some(events) => {
                    let times =
                        Interval { start: timeline.at(events.0), end: timeline.at(events.1) };
                    all.push(Access {
                        span,
                        events,
                        times,
                        kind,
                        caller,
                        deployment,
                        route,
                        place,
                    });
                }
                None => unstamped_writes.extend(kind.writes().then_some(span)),
            }
        }
        all.sort_unstable_by_key(|Access { place, times, events, span, .. }| {
            (place.name, place.resource, times.start, events.0, *span)
        });
        let mut places: Table<SpanIndex, _> = vec![None; graph.spans().len()].into();
        (0..).zip(&all).for_each(|(at, access)| places[access.span] = Some(at));
        Self { all, places, keys, skipped, unstamped_writes, keyed_below, resources }
    }

    pub fn of_span(&self, span: SpanIndex) -> Option<&Access> {
        Some(&self.all[self.places[span]? as usize])
    }

    /// In the normal spelling. Empty for a resource that the user's keys name.
    pub fn path(&self, access: &Access) -> &str {
        access.place.path.map_or("", |path| self.resources.path(path).1)
    }

    pub fn by_resource(&self) -> impl Iterator<Item = &[Access]> {
        self.all.chunk_by(|a, b| a.place.resource == b.place.resource)
    }

    /// The accesses that would be to one resource if it were shared.
    pub fn by_name(&self) -> impl Iterator<Item = &[Access]> {
        self.all.chunk_by(|a, b| a.place.name == b.place.name)
    }

    /// For each path that is deleted: the DELETEs, marked true, and the writes below it, by start.
    pub fn below_deletes(&self) -> Vec<Vec<(&Access, bool)>> {
        let mut trees = indexmap::IndexMap::<_, Vec<_>, foldhash::fast::RandomState>::default();
        let names_a_tree = |Access { kind, place, .. }: &&Access| {
            *kind == Use::Delete && place.part == Part::Whole
        };
        for delete in self.all.iter().filter(names_a_tree) {
            trees.entry((delete.deployment, self.path(delete))).or_default().push((delete, true));
        }
        if trees.is_empty() {
            return Vec::new();
        }
        for write in self.all.iter().filter(|access| access.writes()) {
            let path = self.path(write);
            // No real path is nested deeper, and each prefix is hashed whole.
            for (at, _) in path.match_indices('/').take(32) {
                let tree = trees.entry((write.deployment, &path[..at]));
                tree.and_modify(|tree| tree.push((write, false)));
            }
        }
        let mut trees: Vec<_> =
            trees.into_values().filter(|tree| tree.last().is_some_and(|last| !last.1)).collect();
        trees.iter_mut().for_each(|tree| tree.sort_by_key(|(access, _)| access.times.start));
        trees
    }
}
