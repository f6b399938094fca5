//! The graph as the page's script reads it. `script/model.js` describes the shape.

use crate::report::Censor;
use causal_analysis::{Event, Graph, KeyReport, Order, Span};
use serde_json::{Value, json};
use std::collections::{BTreeSet, HashMap};

/// Names and statements repeat, so spans refer to them by number.
#[derive(Default)]
struct Texts(HashMap<String, usize>);

impl Texts {
    fn add(&mut self, text: String) -> usize {
        let next = self.0.len();
        *self.0.entry(text).or_insert(next)
    }

    fn into_list(self) -> Vec<String> {
        let mut texts = Vec::from_iter(self.0);
        texts.sort_unstable_by_key(|(_, number)| *number);
        texts.into_iter().map(|(text, _)| text).collect()
    }
}

pub(super) fn of(graph: &Graph, races: &[KeyReport<'_>], censor: &mut Censor) -> Value {
    let names: BTreeSet<&str> = graph.nodes().chain(graph.spans().map(Span::node)).collect();
    let lanes: Vec<&str> = names.into_iter().collect();
    let lane = |name: &str| lanes.partition_point(|other| *other < name);
    let (event_columns, span_columns) = columns(graph);

    let events = graph.events().map(|e| {
        json!([
            lane(e.node()),
            e.counter(),
            e.lamport(),
            e.time(),
            e.horizon(),
            e.wall_us(),
            event_columns[e.index()],
            e.is_contradicted()
        ])
    });
    let links = graph.links().map(|link| {
        json!([
            lane(link.node()),
            link.counter(),
            link.source().map(Event::index),
            link.to().index(),
            link.is_message()
        ])
    });
    let mut texts = Texts::default();
    let spans = Value::from_iter(graph.spans().map(|span| {
        json!([
            words(span, censor).map(|text| Some(texts.add(text?))),
            span.id(),
            span.trace_id(),
            lane(span.node()),
            span.parent().map(Span::index),
            span.start().zip(span.end()).map(|(start, end)| [start.index(), end.index()]),
            [span.start_wall_us(), span.end_wall_us()],
            span_columns[span.index()],
            span.status(),
            span.has_failed(),
            span.refused_a_stamp(),
        ])
    }));
    let lines = graph.events().filter(|event| event.span().is_none());
    let lines =
        Value::from_iter(lines.map(|event| json!([event.index(), censor.text(event.text())])));
    let mut pairs = Vec::new();
    for report in races {
        let key = censor.text(&report.key.join(" "));
        for (kind, found) in [("race", &report.race_pairs), ("reversed", &report.reversed_pairs)] {
            let pair = |(a, b): &(Span<'_>, Span<'_>)| json!({ "kind": kind, "key": key, "a": a.index(), "b": b.index() });
            pairs.extend(found.iter().map(pair));
        }
    }

    let mut data = json!({
        "lanes": lanes,
        "texts": texts.into_list(),
        "pairs": pairs,
        "pairCount": races.iter().map(|report| report.races + report.reversed).sum::<u64>(),
        "warnings": Value::from_iter(graph.warnings().iter().map(|warning| censor.text(warning))),
    });
    // `json!` would copy these.
    data["events"] = events.collect();
    data["links"] = links.collect();
    data["spans"] = spans;
    data["lines"] = lines;
    data
}

/// A span's name, its method with its path and with its route, its SQL, its test, and the type of its error.
fn words(span: Span<'_>, censor: &mut Censor) -> [Option<String>; 6] {
    let sql = censor.sql(span);
    // Some drivers name a span by its whole statement, values and all.
    let name = match sql.as_ref().and_then(|sql| sql.split(' ').next()) {
        Some(verb) => span.table().map_or(verb.to_owned(), |table| format!("{verb} {table}")),
        None => censor.text(span.name()),
    };
    let method = span.attribute("http.request.method").map(|method| format!("{method} "));
    let mut with_method = |path: &str| {
        let path = path.strip_prefix('/').unwrap_or(path);
        censor.text(&format!("{}/{path}", method.as_deref().unwrap_or_default()))
    };
    let path = span.path().map(&mut with_method);
    let route = span.attribute("http.route").map(with_method);
    let error = span.attribute("error.type").map(|name| censor.text(name));
    [Some(name), path, route, sql, span.test().map(String::from), error]
}

/// Places on the causal axis, for the events and for the spans without stamps. Events with
/// one Lamport time share a column, and times that no event has take no room.
fn columns(graph: &Graph) -> (Vec<usize>, Vec<Option<usize>>) {
    let (mut events, mut spans) = (vec![0; graph.events().len()], vec![None; graph.spans().len()]);
    let (mut column, mut previous) = (0, None);
    for row in graph.order(Order::Lamport) {
        let lamport = row.event.map(Event::lamport);
        column += usize::from(lamport.is_none() || lamport != previous);
        previous = lamport;
        match (row.event, row.span) {
            (Some(event), _) => events[event.index()] = column,
            (None, Some(span)) => spans[span.index()] = Some(column),
            (None, None) => {}
        }
    }
    (events, spans)
}
