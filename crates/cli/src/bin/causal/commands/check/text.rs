//! A finding as lines of text, the same on the screen and in CI's reports.

use super::columns;
use crate::colour;
use crate::output::escaped;
use anstyle::Style;
use causal_analysis::{Replayed, Span};
use causal_cli::report::Case;

pub(super) fn lines(case: &Case<'_>) -> Vec<(Style, String)> {
    let mut story = vec![format!("  {}", case.what_happened)];
    story.extend(case.grounds.iter().map(|grounds| format!("  {grounds}")));
    match &case.requests[..] {
        requests if case.table.is_none() => {
            story.extend(requests.iter().map(|it| request(it.span)))
        }
        [a, b] => story.extend(columns::lines(case, [a, b])),
        _ => story.extend(case.statements.iter().map(|it| format!("    {}", it.brief))),
    }
    story.extend(case.replayed.into_iter().flat_map(outcomes));

    let plain = |line| (colour::PLAIN, line);
    let fix = case.fix.iter().map(|fix| (colour::ADVICE, format!("  Fix: {fix}")));
    let origin = origin(case).into_iter().map(|line| plain(format!("  {line}")));
    story.into_iter().map(plain).chain(fix).chain(origin).collect()
}

/// The same without colours, and with no control character but the line breaks.
pub(super) fn plain(case: &Case<'_>) -> String {
    Vec::from_iter(lines(case).into_iter().map(|(_, line)| escaped(line))).join("\n")
}

/// Where the finding came from, and how to see it again.
pub(super) fn origin(case: &Case<'_>) -> Vec<String> {
    let mut lines = Vec::from_iter(case.also.iter().map(|route| format!("Same cause: {route}")));
    let places =
        Vec::from_iter(case.places().iter().map(|(place, what)| format!("{place} ({what})")));
    if !places.is_empty() {
        lines.push(format!("Source: {}", places.join(", ")));
    }
    lines.extend(case.tests().iter().map(|test| format!("Test: {test}")));
    lines.extend(case.replayed.map(|replayed| format!("Repeat: {}", replayed.command)));
    lines
}

/// The statuses and rows in turn, above those at once.
fn outcomes(replayed: &Replayed) -> impl Iterator<Item = String> {
    replayed.outcomes.iter().flat_map(|outcome| {
        outcome.lines().enumerate().map(|(at, line)| {
            let label = if at == 0 { format!("{}:", outcome.order) } else { String::new() };
            format!("  {label:<10}{line}")
        })
    })
}

fn request(span: Span<'_>) -> String {
    let start = jiff::Timestamp::from_microsecond(span.start_wall_us());
    let start = start.map_or_else(|_| "-".to_owned(), |start| format!("{start:.3}"));
    let took = (span.end_wall_us() - span.start_wall_us()) as f64 / 1000.0;
    let method = span.attribute("http.request.method").unwrap_or_default();
    format!("    {method:<6} {start} {took:>7.1} ms  {}  trace {}", span.node(), span.trace_id())
}
