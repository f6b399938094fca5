//! The requests, by the resource that they access.

use super::resources::{Parameters, Resources};
use super::sorting::{self, Sorted};
use crate::questions::check::environments::Deployment;
use crate::questions::check::query::CheckQuery;
use crate::questions::check::routing::{RouteIndex, Router};
use crate::questions::check::timeline::Timeline;
use crate::questions::requests::Use;
use crate::store::{EventIndex, SpanIndex, Table, TextIndex};
use crate::{Error, Graph};
use foldhash::HashMap;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    /// The resource is the same for every caller.
    Shared,
    /// It is taken to be the caller's own, since the request has no id.
    Assumed,
    /// It is known to be the caller's own.
    Personal,
}

/// A span with stamps that accesses a resource.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub span: SpanIndex,
    pub events: (EventIndex, EventIndex),
    /// Its start and end in real time, as well as that is known.
    pub times: (i64, i64),
    pub kind: Use,
    pub caller: Option<TextIndex>,
    pub deployment: Deployment,
    pub route: RouteIndex,
    pub place: Place,
}

#[derive(Clone, Copy)]
pub(super) struct Place {
    pub scope: Scope,
    pub resource: u32,
    /// The resource that it would be if it were shared.
    pub name: u32,
    /// `None` for a resource that the user's keys name.
    pub path: Option<u32>,
    /// Whether it is all that its path names, and not a part that a query or an operation picks.
    pub is_whole_path: bool,
    /// Whether its route was guessed from its path.
    pub is_guess: bool,
    /// The parameters of its query that may or may not single out something else.
    pub unclear: Parameters,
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

/// What was passed over.
#[derive(Default)]
pub(super) struct Skipped {
    pub unstamped_writes: Vec<SpanIndex>,
    /// Those that may write.
    pub graphql: Vec<SpanIndex>,
    pub grpc_calls: usize,
    pub without_path: usize,
    /// Requests that write, and lack one of the user's keys.
    pub without_key: usize,
    pub declarations: Vec<String>,
}

pub(super) struct Accesses<'g> {
    /// By name, by resource, and then by start.
    pub all: Vec<Access>,
    /// For each span that is an access, its place in `all`.
    places: Table<SpanIndex, Option<u32>>,
    /// The attributes that name the resource. With none, it goes by the path.
    pub keys: Vec<String>,
    pub skipped: Skipped,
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
    ) -> Result<Self, Error> {
        query.selection.check_kept(graph)?;
        let keys = query.selection.keys.clone();
        let Sorted { mut all, resources, skipped, keyed_below } =
            sorting::sort(graph, query, timeline, router);
        all.sort_unstable_by_key(|Access { place, times, events, span, .. }| {
            (place.name, place.resource, times.0, events.0, *span)
        });
        let mut places: Table<SpanIndex, _> = vec![None; graph.spans().len()].into();
        (0..).zip(&all).for_each(|(at, access)| places[access.span] = Some(at));
        Ok(Self { all, places, keys, skipped, keyed_below, resources })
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
        let names_a_tree =
            |Access { kind, place, .. }: &&Access| *kind == Use::Delete && place.is_whole_path;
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
        trees.iter_mut().for_each(|tree| tree.sort_by_key(|(access, _)| access.times.0));
        trees
    }
}
