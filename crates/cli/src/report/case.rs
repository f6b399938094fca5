//! One finding or prediction, with its tests and its places in the source.

use causal_analysis::{Diagnostic, FindingKind, Prediction, Replayed, Route, Span, Step};
use std::fmt;
use std::panic::RefUnwindSafe;

/// A line of the service's source. It is shown as `file:line`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub file: String,
    pub line: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// Finds the code behind a span. It answers only when it is sure.
// A `Page` holds one, and may be sent to another thread or across `catch_unwind`.
pub trait Locate: fmt::Debug + Sync + RefUnwindSafe {
    fn statement(&self, step: &Step<'_>, request: Span<'_>) -> Option<Place>;
    fn request(&self, request: Span<'_>) -> Option<Place>;
}

#[derive(Clone, Debug)]
pub struct Case<'g> {
    /// As a finding's, or `predicted`.
    pub evidence: String,
    pub resource: String,
    pub table: Option<&'g str>,
    pub what_happened: String,
    pub grounds: Option<String>,
    /// A and B if it has statements, and a single request if it is predicted.
    pub requests: Vec<Request<'g>>,
    pub statements: Vec<Statement<'g>>,
    pub fix: Option<String>,
    /// The other routes that go wrong for the same cause.
    pub also: Vec<String>,
    pub replayed: Option<&'g Replayed>,
}

#[derive(Clone, Debug)]
pub struct Request<'g> {
    /// What it did in the finding, or else `A` or `B`.
    pub role: &'static str,
    /// With its service, if the other request's differs.
    pub route: String,
    pub span: Span<'g>,
    pub test: Option<&'g str>,
    pub place: Option<Place>,
}

#[derive(Clone, Debug)]
pub struct Statement<'g> {
    pub is_of_b: bool,
    pub span: Span<'g>,
    pub brief: String,
    pub sql: String,
    pub place: Option<Place>,
}

impl<'g> Case<'g> {
    pub(super) fn of_finding(finding: &Diagnostic<'g>, locator: Option<&dyn Locate>) -> Self {
        let statements = Vec::from_iter(finding.steps().into_iter().map(|step| {
            let request = if step.is_of_b { finding.b } else { finding.a };
            Statement::new(step, request, locator)
        }));
        let [route_of_a, route_of_b] = &finding.routes;
        let name = |route: &Route<'_>| match route_of_a.service == route_of_b.service {
            true => route.name.clone(),
            false => route.to_string(),
        };
        let [role_of_a, role_of_b] = match finding.kind {
            _ if finding.table.is_some() => ["A", "B"],
            FindingKind::StaleWrite => ["overwritten", "stale write"],
            FindingKind::Reversed => ["earlier write", "later write"],
            _ => ["first write", "second write"],
        };
        let test = finding.replayed.and_then(|replayed| replayed.test.as_deref());
        let read = finding.read.map(|span| {
            let name = if span.path().is_some() { span.summary() } else { span.name().to_owned() };
            ("read", name, span)
        });
        let writes =
            [(role_of_a, name(route_of_a), finding.a), (role_of_b, name(route_of_b), finding.b)];
        let requests = read.into_iter().chain(writes).map(|(role, route, span)| {
            let request = Request::new(role, route, span, locator);
            Request { test: test.or(request.test), ..request }
        });
        Self {
            evidence: finding.evidence.to_string(),
            resource: finding.resource.clone(),
            table: finding.table,
            what_happened: finding.what_happened(),
            grounds: Some(finding.grounds()),
            requests: requests.collect(),
            statements,
            fix: finding.fix(),
            also: finding.replayed.map(|replayed| replayed.also.clone()).unwrap_or_default(),
            replayed: finding.replayed,
        }
    }

    pub(super) fn of_prediction(prediction: &Prediction<'g>, locator: Option<&dyn Locate>) -> Self {
        let Prediction { span, route, steps, .. } = prediction;
        let statement = |step: &Step<'g>| Statement::new(step.clone(), *span, locator);
        Self {
            evidence: "predicted".to_owned(),
            resource: prediction.table.to_owned(),
            table: Some(prediction.table),
            what_happened: prediction.text.clone(),
            grounds: None,
            requests: vec![Request::new("request", route.name.clone(), *span, locator)],
            statements: steps.iter().map(statement).collect(),
            fix: Some(prediction.fix.clone()),
            also: prediction.also.iter().map(ToString::to_string).collect(),
            replayed: None,
        }
    }

    /// The tests of its requests, each once.
    pub fn tests(&self) -> Vec<&'g str> {
        let mut tests = Vec::from_iter(self.requests.iter().filter_map(|request| request.test));
        tests.sort_unstable();
        tests.dedup();
        tests
    }

    /// Each place once, with what stands there: those of its statements, or else of its requests.
    pub fn places(&self) -> Vec<(&Place, &str)> {
        let of_statements = self.statements.iter().map(|it| (&it.place, it.verb()));
        let of_requests = self.requests.iter().map(|it| (&it.place, it.role));
        let has_statements = self.statements.iter().any(|statement| statement.place.is_some());
        let mut places: Vec<(&Place, &str)> = Vec::new();
        for (place, what) in of_statements.chain(of_requests.filter(|_| !has_statements)) {
            if let Some(place) = place
                && places.iter().all(|(known, _)| *known != place)
            {
                places.push((place, what));
            }
        }
        places
    }

    /// The one place to point at. At best it is the write that failed, or else the last to the table.
    pub fn place(&self) -> Option<&Place> {
        let table = self.table.and_then(|table| table.rsplit('.').next()).unwrap_or_default();
        let located = self.statements.iter().filter(|statement| statement.place.is_some());
        let best = located.max_by_key(|it| (it.span.has_failed(), it.names(table), it.is_write()));
        let of_request = || self.requests.iter().rev().find_map(|request| request.place.as_ref());
        best.and_then(|statement| statement.place.as_ref()).or_else(of_request)
    }
}

impl<'g> Request<'g> {
    fn new(
        role: &'static str,
        route: String,
        span: Span<'g>,
        locator: Option<&dyn Locate>,
    ) -> Self {
        let place = locator.and_then(|locator| locator.request(span));
        Self { role, route, span, test: span.test(), place }
    }
}

impl<'g> Statement<'g> {
    fn new(step: Step<'g>, request: Span<'g>, locator: Option<&dyn Locate>) -> Self {
        let place = locator.and_then(|locator| locator.statement(&step, request));
        Self { is_of_b: step.is_of_b, span: step.span, brief: step.brief, sql: step.sql, place }
    }

    fn verb(&self) -> &str {
        self.brief.split_whitespace().next().unwrap_or_default()
    }

    fn names(&self, table: &str) -> bool {
        self.sql.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == table)
    }

    fn is_write(&self) -> bool {
        ["INSERT", "UPDATE", "DELETE"].iter().any(|verb| verb.eq_ignore_ascii_case(self.verb()))
    }
}
