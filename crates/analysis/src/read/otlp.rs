//! Spans in OTLP JSON.

use super::Reader;
use super::database::DatabaseFields;
use super::scalar::Scalar;
use super::stamp::Fields;
use crate::error::excerpt;
use crate::spelling::{exported_id, hex_id, whole_number};
use crate::store::keys::{
    ENVIRONMENT, ERROR_MESSAGE, LANGUAGE, METHOD, NAMESPACE, PATH, QUERY, RPC_SYSTEM, STATUS,
};
use crate::store::{Kind, Language, Origin, Original, SpanData, TextIndex};
use causal_clock::attributes::{
    CORRECTED_FROM, END, FINDING, NODE, QUERY_IDS, REJECTED, REPLAY, REPLAYED, STAMPS, START,
};
use serde::Deserialize;
use serde_json::{Value, json};
use std::sync::Arc;

const UNKNOWN_SERVICE: &str = "unknown_service";

/// Something wrong with a span, and its id as written, by which its line is found.
pub(super) struct Problem {
    pub span_id: String,
    pub what: String,
}

#[derive(Deserialize)]
pub(super) struct ResourceSpans<'a> {
    #[serde(borrow)]
    resource: Option<Resource<'a>>,
    #[serde(rename = "scopeSpans", alias = "instrumentationLibrarySpans")]
    scopes: Option<Vec<ScopeSpans<'a>>>,
}

#[derive(Deserialize)]
struct Resource<'a> {
    #[serde(borrow)]
    attributes: Option<Vec<Attribute<'a>>>,
}

#[derive(Deserialize)]
struct ScopeSpans<'a> {
    #[serde(borrow, default)]
    scope: Scalar<'a>,
    spans: Option<Vec<Span<'a>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Span<'a> {
    #[serde(borrow)]
    trace_id: Scalar<'a>,
    span_id: Scalar<'a>,
    parent_span_id: Scalar<'a>,
    name: Scalar<'a>,
    kind: Scalar<'a>,
    start_time_unix_nano: Scalar<'a>,
    end_time_unix_nano: Scalar<'a>,
    attributes: Option<Vec<Attribute<'a>>>,
    status: Option<Status<'a>>,
    /// Only `why` needs them, so links in any other form are no error.
    links: Scalar<'a>,
}

#[derive(Deserialize)]
struct Status<'a> {
    #[serde(borrow, default)]
    code: Scalar<'a>,
    #[serde(default)]
    message: Scalar<'a>,
}

#[derive(Deserialize)]
struct Attribute<'a> {
    #[serde(borrow, default)]
    key: Scalar<'a>,
    value: Option<AnyValue<'a>>,
}

#[derive(Deserialize)]
struct AnyValue<'a> {
    #[serde(
        borrow,
        default,
        rename = "stringValue",
        alias = "intValue",
        alias = "boolValue",
        alias = "doubleValue"
    )]
    #[serde(alias = "arrayValue", alias = "kvlistValue", alias = "bytesValue")]
    value: Scalar<'a>,
}

fn pairs<'s, 'a>(
    attributes: &'s Option<Vec<Attribute<'a>>>,
) -> impl Iterator<Item = (&'s str, &'s Scalar<'a>)> {
    attributes.iter().flatten().filter_map(|attribute| match (&attribute.key, &attribute.value) {
        (Scalar::Text(key), Some(any)) => Some((&**key, &any.value)),
        _ => None,
    })
}

/// Protobuf's JSON gives an enum as its number or its name.
fn is_variant(value: &Scalar<'_>, number: u64, name: &str) -> bool {
    value.whole().map_or_else(|| value.text() == name, |found| found == number)
}

/// What such problems are called when there are many, and one of them.
pub(super) type Warning = (&'static str, Problem);

impl Reader {
    /// Adds the spans, and returns those whose stamps could not be used. `original` is the
    /// same list as plain JSON.
    pub(super) fn add_otlp(
        &mut self,
        resources: &[ResourceSpans<'_>],
        original: Option<&Value>,
    ) -> Result<Vec<Warning>, Problem> {
        let mut unusable = Vec::new();
        for (at, resource) in resources.iter().enumerate() {
            let find = |key| {
                pairs(&resource.resource.as_ref()?.attributes)
                    .find(|(k, _)| *k == key)
                    .map(|(_, v)| v.text())
            };
            let service = find("service.name").unwrap_or(UNKNOWN_SERVICE.into());
            let instance =
                ["service.instance.id", "host.name", "hostname"].into_iter().find_map(find);
            let host = self
                .store
                .texts
                .add(&instance.map_or(service.clone(), |at| format!("{service}@{at}").into()));
            let service = self.store.texts.add(&service);
            let [namespace, environment] =
                [find(NAMESPACE), ENVIRONMENT.into_iter().find_map(find)]
                    .map(|name| Some(self.store.texts.add(&name.filter(|it| !it.is_empty())?)));
            let sdk = find(LANGUAGE).unwrap_or_default();

            let original = original.map(|all| (&all[at], Arc::new(object(&all[at]["resource"]))));
            for (at, scope) in resource.scopes.iter().flatten().enumerate() {
                let original = original.as_ref().map(|(all, resource)| {
                    let scope =
                        &all.get("scopeSpans").unwrap_or(&all["instrumentationLibrarySpans"])[at];
                    (&scope["spans"], resource, Arc::new(object(&scope["scope"])))
                });
                let scope_name = scope.scope.member("name").unwrap_or_default();
                let language = Language::new(&sdk, scope_name);
                for (at, span) in scope.spans.iter().flatten().enumerate() {
                    let problem =
                        |what| Problem { span_id: span.span_id.text().into_owned(), what };
                    let mut data = match self.span(span, service, host) {
                        Err(what) if self.skip_damaged => {
                            unusable.push(("damaged spans", problem(format!("skipped: {what}"))));
                            continue;
                        }
                        read => {
                            SpanData { namespace, environment, language, ..read.map_err(problem)? }
                        }
                    };
                    if pairs(&span.attributes).any(|(key, _)| key == FINDING) {
                        self.store.markers.insert((data.trace, data.parent_id, data.id));
                        continue;
                    }
                    self.add_links(&span.links, &data);
                    if let Err(what) = self.add_attributes(span, scope_name, &mut data) {
                        let what = format!("span {:016x} is read as unstamped: {what}", data.id);
                        unusable.push(("spans with damaged stamps", problem(what)));
                    }
                    data.original = original.as_ref().map(|(spans, resource, scope)| {
                        let span = in_plain_spelling(&spans[at]);
                        Box::new(Original {
                            resource: Arc::clone(resource),
                            scope: Arc::clone(scope),
                            span,
                        })
                    });
                    self.store.spans.push(data);
                }
            }
        }
        Ok(unusable)
    }

    fn span(
        &mut self,
        span: &Span<'_>,
        service: TextIndex,
        host: TextIndex,
    ) -> Result<SpanData, String> {
        let id = |what, id: &Scalar<'_>, digits| {
            exported_id(&id.text(), digits).ok_or_else(|| {
                format!("the {what} id {} is not up to {digits} hex digits", excerpt(&id.text()))
            })
        };
        let micros = |what, time: &Scalar<'_>| {
            let nanos = time.whole().or(time.is_null().then_some(0));
            nanos
                .map(|ns| (ns / 1000) as i64)
                .ok_or_else(|| format!("the {what} time {} is not a count", excerpt(&time.text())))
        };
        let is_root = span.parent_span_id.text().trim().is_empty();
        Ok(SpanData {
            trace: id("trace", &span.trace_id, 32)?,
            id: id("span", &span.span_id, 16)? as u64,
            parent_id: if is_root { 0 } else { id("parent", &span.parent_span_id, 16)? as u64 },
            corrected_from: None,
            service,
            host,
            namespace: None,
            environment: None,
            language: Language::Unknown,
            name: self.store.texts.add(&span.name.text()),
            kind: match &span.kind {
                kind if is_variant(kind, 2, "SPAN_KIND_SERVER") => Kind::Server,
                kind if is_variant(kind, 3, "SPAN_KIND_CLIENT") => Kind::Client,
                kind if is_variant(kind, 5, "SPAN_KIND_CONSUMER") => Kind::Consumer,
                _ => Kind::Other,
            },
            failed: span
                .status
                .as_ref()
                .is_some_and(|status| is_variant(&status.code, 2, "STATUS_CODE_ERROR")),
            rejected: false,
            is_from_browser: false,
            start_wall: micros("start", &span.start_time_unix_nano)?,
            end_wall: micros("end", &span.end_time_unix_nano)?,
            events: None,
            attributes: 0..0,
            statement: None,
            original: None,
        })
    }

    /// An error is about the stamps. Everything else has been added by then.
    fn add_attributes(
        &mut self,
        span: &Span<'_>,
        scope: &str,
        data: &mut SpanData,
    ) -> Result<(), String> {
        let (mut node, mut start, mut end, mut stamped) =
            (None, Fields::default(), Fields::default(), false);
        let (mut old_method, mut old_target, mut old_status, mut old_rpc) =
            (None, None, None, None);
        let mut is_replayed = false;
        let (mut compact, mut database) = (None, DatabaseFields::default());
        let first = self.store.attributes.len() as u32;
        for (key, value) in pairs(&span.attributes) {
            match key {
                NODE => node = node.or(Some(value)),
                STAMPS => compact = compact.or(Some(value)),
                QUERY_IDS => self.keep(QUERY, &value.text()),
                REJECTED => data.rejected = true,
                REPLAYED => is_replayed = true,
                REPLAY => self.add_replay(data.id, &value.text()),
                CORRECTED_FROM => data.corrected_from = hex_id(&value.text(), 32).map(Box::new),
                "http.method" => old_method = Some(value),
                "http.target" | "http.url" | "http.path" => old_target = Some(value),
                "http.status_code" => old_status = Some(value),
                "user_agent.original" | "http.user_agent" => {
                    data.is_from_browser = value.text().starts_with("Mozilla/")
                }
                "rpc.system" => old_rpc = Some(value),
                _ if key.starts_with("causal.") && !key.starts_with("causal.db.") => {
                    stamped |= start.offer(&START, key, value) || end.offer(&END, key, value)
                }
                _ => database.offer(key, value),
            }
            if self.store.keeps(key) {
                self.keep(key, &value.text());
            }
        }
        // The older conventions come last, so that the current ones win.
        for (key, old) in [(METHOD, old_method), (STATUS, old_status), (RPC_SYSTEM, old_rpc)] {
            old.into_iter().for_each(|value| self.keep(key, &value.text()));
        }
        if let Some(target) = old_target.map(Scalar::text) {
            self.keep(PATH, path_of(&target));
            target.split_once('?').into_iter().for_each(|(_, query)| self.keep(QUERY, query));
        }
        if is_replayed {
            // It keeps its stamps, or its node would seem to have lost spans, and nothing to judge.
            self.store.attributes.truncate(first as usize);
            (data.kind, data.failed) = (Kind::Other, false);
        } else {
            let message = span.status.as_ref().map(|status| status.message.text());
            if let Some(message) = message.filter(|message| !message.is_empty()) {
                database.offer_error(&message);
                self.keep(ERROR_MESSAGE, message.lines().next().unwrap_or_default());
            }
            data.statement = self.statement(&database, scope).map(Box::new);
        }
        data.attributes = first..self.store.attributes.len() as u32;

        let Some(node) = node.map(Scalar::text) else {
            return if stamped || compact.is_some() {
                Err(format!("{NODE} is missing"))
            } else {
                Ok(())
            };
        };
        if self.store.texts.get(data.service) == UNKNOWN_SERVICE {
            data.service =
                self.store.texts.add(node.rsplit_once('-').map_or(&*node, |(service, _)| service));
        }
        let [mut start_event, mut end_event] = match compact {
            Some(text) => self.compact_events(&node, &text.text(), [&start, &end])?,
            None => {
                let first = self.event(&node, &START, &start, Origin::NO_SPAN, None)?;
                let sibling = Some((&start, first.vector));
                [first, self.event(&node, &END, &end, Origin::NO_SPAN, sibling)?]
            }
        };
        start_event.wall = start_event.wall.or(Some(data.start_wall));
        end_event.wall = end_event.wall.or(Some(data.end_wall));
        let at = self.store.events.next_key();
        self.store.events.extend([start_event, end_event]);
        data.events = Some((at, at.plus(1)));
        Ok(())
    }

    fn add_links(&mut self, links: &Scalar<'_>, from: &SpanData) {
        let Scalar::Other(links) = links else { return };
        let target = |link: &Value| {
            let id = |key, digits| exported_id(link.get(key)?.as_str()?, digits);
            Some((id("traceId", 32)?, id("spanId", 16)? as u64))
        };
        let targets = links.as_array().into_iter().flatten().filter_map(target);
        self.store.span_links.extend(targets.map(|target| [(from.trace, from.id), target]));
    }

    fn add_replay(&mut self, span: u64, record: &str) {
        match serde_json::from_str(record) {
            Ok(record) if self.store.replay_ids.insert(span) => self.store.replays.push(record),
            Ok(_) => {}
            Err(why) => self.warnings.add("damaged replays", || {
                format!("{}: a replay's findings are damaged, and left out: {why}", self.source)
            }),
        }
    }

    pub(super) fn keep(&mut self, key: &str, value: &str) {
        let pair = (self.store.texts.add(key), self.store.texts.add(value));
        self.store.attributes.push(pair);
    }
}

fn path_of(target: &str) -> &str {
    let target = target.split(['?', '#']).next().unwrap_or_default();
    match target.split_once("://") {
        Some((_, rest)) if !target.starts_with('/') => rest.find('/').map_or("/", |at| &rest[at..]),
        _ => target,
    }
}

fn object(value: &Value) -> Value {
    if value.is_object() { value.clone() } else { json!({}) }
}

/// Collectors are stricter about ids and enums than this reader is.
fn in_plain_spelling(span: &Value) -> String {
    let mut span = object(span);
    for pointer in ["/kind", "/flags", "/status/code"] {
        if let Some(value) = span.pointer_mut(pointer)
            && let Some(number) = whole_number(value)
        {
            *value = number.into();
        }
    }
    for link in span.get_mut("links").and_then(Value::as_array_mut).into_iter().flatten() {
        for (key, digits) in [("traceId", 32), ("spanId", 16)] {
            if let Some(id) = link[key].as_str().and_then(|id| exported_id(id, digits)) {
                link[key] = format!("{id:0digits$x}").into();
            }
        }
    }
    span.to_string()
}
