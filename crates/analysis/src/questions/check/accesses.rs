//! The requests, by the resource that they access.

use super::routing::{Http, RouteIndex, Routed, Router, sidecar_of};
use super::timeline::Timeline;
use super::{CheckQuery, callers, paths};
use crate::store::keys::PATH;
use crate::store::{EventIndex, Kind, SpanIndex, Table, TextIndex};
use crate::{Error, Graph};
use foldhash::HashMap;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Use {
    /// It showed the caller the resource.
    Read,
    Put,
    Delete,
    /// A POST that was answered with 201.
    Create,
    OtherWrite,
    /// It was refused, or is the likes of a preflight.
    Neither,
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
    /// Whether the resource is the caller's own, since the route has no parameter.
    pub is_personal: bool,
    resource: u32,
}

impl Access {
    pub fn writes(&self) -> bool {
        matches!(self.kind, Use::Put | Use::Delete | Use::Create | Use::OtherWrite)
    }

    /// Whether two writes to one resource leave the same whichever comes first.
    pub fn commutes_with(&self, other: &Self) -> bool {
        let are_two_callers = self.caller.zip(other.caller).is_some_and(|(a, b)| a != b);
        match (self.kind, other.kind) {
            _ if self.resource != other.resource => false,
            (Use::Delete, Use::Delete) => true,
            (Use::Create, Use::Create) => are_two_callers,
            _ => false,
        }
    }
}

#[derive(PartialEq, Eq, Hash)]
enum Resource {
    /// A service and a path.
    Shared(TextIndex, String),
    OfCaller(TextIndex, String, TextIndex),
    /// The caller is unknown, but the requests of one trace have the same.
    OfTrace(TextIndex, String, u128),
    Keyed(Vec<TextIndex>),
}

/// What was passed over.
#[derive(Default)]
pub(super) struct Skipped {
    pub unstamped_writes: Vec<SpanIndex>,
    pub grpc_calls: usize,
    pub without_path: usize,
}

pub(super) struct Accesses {
    /// By resource, and then by start.
    pub all: Vec<Access>,
    /// For each span that is an access, its route.
    pub route_of: Table<SpanIndex, Option<RouteIndex>>,
    /// The attributes that name the resource. With none, it goes by the path.
    pub keys: Vec<String>,
    pub skipped: Skipped,
}

fn use_of(method: &str, status: Option<&str>, is_write: bool) -> Use {
    let is = |name: &str| method.eq_ignore_ascii_case(name);
    match (status.and_then(|status| status.trim().parse::<u16>().ok()), is_write) {
        (Some(400..=499 | 307 | 308 | 503), _) => Use::Neither,
        (Some(201), true) if is("POST") => Use::Create,
        (_, true) if is("PUT") => Use::Put,
        (_, true) if is("DELETE") => Use::Delete,
        (_, true) => Use::OtherWrite,
        (None | Some(200..=299 | 304), false) if !is("OPTIONS") && !is("HEAD") && !is("TRACE") => {
            Use::Read
        }
        _ => Use::Neither,
    }
}

impl Accesses {
    pub fn new<'g>(
        graph: &'g Graph,
        query: &CheckQuery,
        timeline: &Timeline<'_>,
        router: &mut Router<'_, 'g>,
    ) -> Result<Self, Error> {
        query.selection.check_kept(graph)?;
        let keys = query.selection.keys.clone();
        let key_texts: Vec<_> = keys.iter().map(|key| graph.find_text(key)).collect();
        let route_of = vec![None; graph.spans().len()].into();
        let mut this = Self { all: Vec::new(), route_of, keys, skipped: Skipped::default() };
        let (callers, mut resources) = (callers::of_spans(graph), HashMap::default());

        for span in graph.spans() {
            let (data, Http { method, path, status, rpc, .. }) = (span.data(), router.http(span));
            let key: Option<Vec<TextIndex>> =
                key_texts.iter().map(|&key| span.attribute_id(key?)).collect();
            let Some(key) = key.filter(|key| !key.is_empty() || data.kind == Kind::Server) else {
                continue;
            };
            if key.is_empty() && sidecar_of(span).is_some() {
                continue;
            }
            if key.is_empty() && (rpc.is_some() || path.is_none()) {
                *(if rpc.is_some() {
                    &mut this.skipped.grpc_calls
                } else {
                    &mut this.skipped.without_path
                }) += 1;
                continue;
            }
            let text = |text: Option<TextIndex>| text.map(|text| graph.text(text));
            let kind = use_of(
                text(method).unwrap_or_default(),
                text(status),
                query.selection.is_write(span),
            );
            let Some(events) = graph.undisputed_events(span.key()) else {
                let writes = !matches!(kind, Use::Read | Use::Neither);
                this.skipped.unstamped_writes.extend(writes.then_some(span.key()));
                continue;
            };

            let Routed { route, has_parameter } = router.route(span);
            this.route_of[span.key()] = Some(route);

            let caller = callers[span.key()];
            let path = text(path).filter(|_| key.is_empty()).map(paths::normal);
            let resource = match (path, caller) {
                (None, _) => Resource::Keyed(key),
                (Some(path), _) if has_parameter => Resource::Shared(data.service, path),
                (Some(path), Some(caller)) => Resource::OfCaller(data.service, path, caller),
                (Some(path), None) => Resource::OfTrace(data.service, path, data.trace),
            };
            let is_personal = matches!(resource, Resource::OfCaller(..) | Resource::OfTrace(..));
            let next = resources.len() as u32;
            let resource = *resources.entry(resource).or_insert(next);
            let times = (timeline.at(events.0), timeline.at(events.1));
            this.all.push(Access {
                span: span.key(),
                events,
                times,
                kind,
                caller,
                is_personal,
                resource,
            });
        }
        this.all.sort_unstable_by_key(|access| {
            (access.resource, access.times.0, access.events.0, access.span)
        });
        Ok(this)
    }

    pub fn by_resource(&self) -> impl Iterator<Item = &[Access]> {
        self.all.chunk_by(|a, b| a.resource == b.resource)
    }

    /// For each path that is deleted: the DELETEs, marked true, and the writes below it, by start.
    pub fn below_deletes(&self, graph: &Graph) -> Vec<Vec<(&Access, bool)>> {
        let place = |access: &Access| {
            let span = graph.span(access.span);
            (span.data().service, paths::normal(span.attribute(PATH).unwrap_or_default()))
        };
        let mut trees = indexmap::IndexMap::<_, Vec<_>, foldhash::fast::RandomState>::default();
        for delete in
            self.all.iter().filter(|access| access.kind == Use::Delete && !access.is_personal)
        {
            trees.entry(place(delete)).or_default().push((delete, true));
        }
        if trees.is_empty() || !self.keys.is_empty() {
            return Vec::new();
        }
        for write in self.all.iter().filter(|access| access.writes()) {
            let (service, path) = place(write);
            // No real path is nested deeper, and each prefix is hashed whole.
            for (at, _) in path.match_indices('/').take(32) {
                trees
                    .entry((service, path[..at].to_owned()))
                    .and_modify(|tree| tree.push((write, false)));
            }
        }
        let mut trees: Vec<_> =
            trees.into_values().filter(|tree| tree.last().is_some_and(|last| !last.1)).collect();
        trees.iter_mut().for_each(|tree| tree.sort_by_key(|(access, _)| access.times.0));
        trees
    }
}
