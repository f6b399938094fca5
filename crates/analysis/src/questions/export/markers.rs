//! Findings as spans, to be added to the traces that they are about.

use super::causes;
use crate::questions::activity::timeline::duration;
use crate::store::SpanIndex;
use crate::{Cause, Finding, FindingKind, Graph, Report, SkewedHop, Span, Step};
use causal_clock::attributes::FINDING;
use foldhash::HashMap;
use serde_json::{Value, json};

const SERVICE: &str = "causal";
const MARKERS_IN_A_REQUEST: usize = 512;
/// A span also gets at most one marker for a skewed clock, and one for history.
const FINDINGS_ON_A_SPAN: usize = 3;
/// Ids end in the marker's kind, so that those which a span already has can be counted.
const KIND_BITS: u64 = 3;

/// A child for a span, from the service `causal`, that says what happened and links to the other
/// span involved. Its attribute `causal.finding` is a [`FindingKind`], a
/// [`Precedence`](crate::Precedence), `skew` or `history`.
#[derive(Clone, Debug)]
pub struct Marker<'g> {
    span: Span<'g>,
    other: Span<'g>,
    about: About<'g>,
}

#[derive(Clone, Debug)]
enum About<'g> {
    Finding(Box<Finding<'g>>),
    Skew(SkewedHop<'g>),
    History,
    Cause(Box<RankedCause<'g>>),
}

#[derive(Clone, Debug)]
struct RankedCause<'g> {
    cause: Cause<'g>,
    /// Its place among its siblings, which Jaeger shows by their start.
    rank: i64,
    unseen: String,
}

impl Graph {
    /// Markers for both spans of each finding, for the receiver of each skewed hop, and for each
    /// access of a [`history`](Self::history), which may be empty.
    ///
    /// A span gets at most three for findings, the worst first, and one of each other kind. The
    /// markers in the input count towards that, and are not made again.
    pub fn markers<'g>(
        &'g self,
        report: &Report<'g>,
        history: &[(Span<'g>, Span<'g>)],
    ) -> Vec<Marker<'g>> {
        let findings =
            report.findings.iter().flat_map(|group| group.findings()).flat_map(|finding| {
                [(finding.a, finding.b), (finding.b, finding.a)].map(|(span, other)| Marker {
                    span,
                    other,
                    about: About::Finding(Box::new(finding.clone())),
                })
            });
        let hops = report.skewed_hops.iter().filter_map(|&hop| {
            Some(Marker {
                span: hop.received.span()?,
                other: hop.sent.span()?,
                about: About::Skew(hop),
            })
        });
        let history =
            history.iter().map(|&(span, other)| Marker { span, other, about: About::History });
        self.without_repeats(findings.chain(hops).chain(history))
    }

    /// Leaves out the markers that the input has, and those that a span has no room for.
    pub(super) fn without_repeats<'g>(
        &self,
        markers: impl Iterator<Item = Marker<'g>>,
    ) -> Vec<Marker<'g>> {
        let mut made = HashMap::<(SpanIndex, u64), usize>::default();
        let is_new = |marker: &Marker<'_>| {
            let (id, kind) = (marker.span_id(), marker.kind());
            let present =
                || self.markers_on(marker.span.key()).filter(|other| other & KIND_BITS == kind);
            let limit = match marker.about {
                About::Finding(_) => FINDINGS_ON_A_SPAN,
                About::Cause(_) => causes::ON_A_SPAN,
                About::Skew(_) | About::History => 1,
            };
            let count = made.entry((marker.span.key(), kind)).or_insert_with(|| present().count());
            let is_new = *count < limit && !present().any(|other| other == id);
            *count += usize::from(is_new);
            is_new
        };
        markers.filter(is_new).collect()
    }
}

impl<'g> Marker<'g> {
    pub(super) fn of_cause(span: Span<'g>, cause: Cause<'g>, rank: i64, unseen: &[String]) -> Self {
        let (other, unseen) = (cause.write().span, unseen.join("\n"));
        Self { span, other, about: About::Cause(Box::new(RankedCause { cause, rank, unseen })) }
    }

    /// The span that it is a child of.
    pub fn span(&self) -> Span<'g> {
        self.span
    }

    /// The span that it links to.
    pub fn other(&self) -> Span<'g> {
        self.other
    }

    /// Its own id. The same finding gives the same id in every run and every release.
    pub fn span_id(&self) -> u64 {
        let [own, other] = [self.span, self.other].map(|span| span.data());
        let words = [own.id, own.trace as u64, other.id, other.trace as u64];
        let bytes = words.into_iter().flat_map(u64::to_be_bytes).chain(self.finding().into_bytes());
        let table = if let About::Finding(finding) = &self.about { finding.table } else { None };
        let bytes = bytes.chain(table.unwrap_or_default().bytes());
        // FNV-1a, whose low bits are its weakest.
        let hash = bytes.fold(0xcbf2_9ce4_8422_2325, |hash: u64, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        hash & !KIND_BITS | self.kind()
    }

    /// The value of its `causal.finding`.
    pub fn finding(&self) -> String {
        match &self.about {
            About::Finding(finding) => finding.kind.to_string(),
            About::Skew(_) => "skew".to_owned(),
            About::History => "history".to_owned(),
            About::Cause(ranked) => ranked.cause.write().precedence.to_string(),
        }
    }

    /// OTLP JSON export requests, each on one line, and the markers that each holds.
    pub fn requests(markers: &[Self]) -> impl Iterator<Item = (String, &[Self])> {
        markers.chunks(MARKERS_IN_A_REQUEST).map(|markers| {
            let resource = json!({ "attributes": [attribute("service.name", SERVICE)] });
            let spans: Value =
                markers.iter().flat_map(|it| it.with_causes(it.span.data().id)).collect();
            let scope = json!({ "scope": { "name": SERVICE }, "spans": spans });
            (
                json!({ "resourceSpans": [{ "resource": resource, "scopeSpans": [scope] }] })
                    .to_string(),
                markers,
            )
        })
    }

    fn kind(&self) -> u64 {
        match self.about {
            About::Cause(_) => 0,
            About::Finding(_) => 1,
            About::Skew(_) => 2,
            About::History => 3,
        }
    }

    /// Jaeger keeps a list of each service's span names, so a name holds no id, path or figure.
    fn name(&self) -> String {
        let name = match &self.about {
            About::Cause(ranked) => return causes::name(&ranked.cause),
            About::Finding(finding) => match (finding.kind, self.span == finding.a) {
                (FindingKind::Race, _) => "race: ran at once with another write",
                (FindingKind::StaleWrite, true) => "stale write: overwritten unseen",
                (FindingKind::StaleWrite, false) => "stale write: overwrote another caller's",
                (FindingKind::Reversed, true) => "reversed: earlier write, later wall clock",
                (FindingKind::Reversed, false) => "reversed: later write, earlier wall clock",
                (FindingKind::LostUpdate, true) => "lost update: overwritten unseen",
                (FindingKind::LostUpdate, false) => {
                    "lost update: overwrote a change it had not read"
                }
                (FindingKind::Duplicate, _) => "duplicate: another inserted the same row",
                (FindingKind::StaleCheck, _) => "stale check: another write outdated its read",
                (FindingKind::Deadlock, _) => "deadlock: each waited for the other's lock",
                (FindingKind::ServerError, _) => "server error: one failed because of the other",
                (FindingKind::AcceptedTwice, _) => "accepted twice: in turn, one is refused",
            },
            About::Skew(_) => "skew: this clock is behind the sender's",
            About::History => "history: follows the linked write",
        };
        name.to_owned()
    }

    /// Its span, and for a cause those of its own causes below that.
    fn with_causes(&self, parent: u64) -> Vec<Value> {
        let mut spans = vec![self.to_otlp(parent)];
        if let About::Cause(ranked) = &self.about {
            for (rank, cause) in (ranked.rank..).zip(&ranked.cause.causes) {
                let below = Self::of_cause(self.span, cause.clone(), rank, &[]);
                spans.extend(below.with_causes(self.span_id()));
            }
        }
        spans
    }

    fn attributes(&self) -> Vec<Value> {
        let Self { span, other, .. } = self;
        let mut attributes = vec![attribute(FINDING, &self.finding())];
        let message = match &self.about {
            About::Cause(ranked) => {
                attributes.extend(causes::attributes(&ranked.cause));
                let unseen = Some(&ranked.unseen).filter(|unseen| !unseen.is_empty());
                attributes.extend(unseen.map(|unseen| attribute("causal.unseen", unseen)));
                return attributes;
            }
            About::Finding(finding) => {
                attributes.push(attribute("causal.evidence", &finding.evidence.to_string()));
                attributes.push(attribute("causal.resource", &finding.resource));
                if let Some(replayed) = finding.replayed {
                    let outcomes = replayed.outcomes.iter().map(|outcome| {
                        format!("{}: {}", outcome.order, Vec::from_iter(outcome.lines()).join("; "))
                    });
                    attributes
                        .push(attribute("causal.outcomes", &Vec::from_iter(outcomes).join("\n")));
                    attributes.push(attribute("causal.command", &replayed.command));
                }
                let mut message = format!("{} {}", finding.what_happened(), finding.grounds());
                if let Some((table, fix)) = finding.table.zip(finding.fix()) {
                    let letter = |is_b| if is_b { 'B' } else { 'A' };
                    let line = |step: Step<'_>| format!("{}: {}", letter(step.is_of_b), step.brief);
                    let lines: Vec<String> = finding.steps().into_iter().map(line).collect();
                    attributes.push(attribute("causal.table", table));
                    attributes.push(attribute("causal.statements", &lines.join("\n")));
                    attributes.push(attribute("causal.fix", &fix));
                    message = format!("This is {}. {message}", letter(*span == finding.b));
                }
                message
            }
            About::Skew(SkewedHop { sent, received, behind_us, uncertainty_us }) => {
                attributes.push(json!({ "key": "causal.offset_us", "value": { "intValue": (-behind_us).to_string() } }));
                let doubt = uncertainty_us
                    .map_or("or more".to_owned(), |us| format!("give or take {}", duration(us)));
                format!(
                    "The clock of {} is behind that of {} by {}, {doubt}.",
                    received.node(),
                    sent.node(),
                    duration(*behind_us)
                )
            }
            About::History => format!(
                "The last write known to precede this is {} on {}.",
                other.name(),
                other.node()
            ),
        };
        attributes.push(attribute("causal.message", &message));
        attributes
    }

    fn to_otlp(&self, parent: u64) -> Value {
        let Self { span, other, .. } = self;
        let rank = if let About::Cause(ranked) = &self.about { ranked.rank } else { 0 };
        let nanos = |micros: i64| (i128::from(micros) * 1000).to_string();
        json!({
            "traceId": span.trace_id(),
            "spanId": format!("{:016x}", self.span_id()),
            "parentSpanId": format!("{parent:016x}"),
            "name": self.name(),
            "kind": 1,
            // Jaeger warns of a child that starts before its parent, even by nanoseconds.
            "startTimeUnixNano": nanos(span.data().start_wall + rank + 1),
            // A long child would take the critical path from the real ones.
            "endTimeUnixNano": nanos(span.data().start_wall + rank + 2),
            "attributes": self.attributes(),
            "links": [{ "traceId": other.trace_id(), "spanId": other.id() }],
        })
    }
}

pub(super) fn attribute(key: &str, value: &str) -> Value {
    json!({ "key": key, "value": { "stringValue": value } })
}
