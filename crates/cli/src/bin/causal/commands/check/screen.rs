//! A check as one screen.

use super::{Outcome, replayed};
use crate::colour;
use crate::output::{Out, count, millis};
use causal_analysis::{BlindSpot, FindingGroup, Prediction, Report, SkewedHop, Span};
use std::collections::BTreeMap;
use std::io;

/// How many groups are shown with an example, and how many lines each later list may take.
const IN_FULL: usize = 4;
const LISTED: usize = 3;

pub(super) fn print(
    out: &mut Out,
    Outcome {
        report,
        new,
        accepted,
        predicted,
        accepted_predictions,
        fails_on_predictions,
        possible,
        fails_on_possible,
    }: &Outcome<'_, '_>,
    all: bool,
) -> io::Result<()> {
    let found = match new.len() as u64 {
        0 => "No findings".to_owned(),
        found => count(found, "finding"),
    };
    let besides = match accepted.len() + accepted_predictions.len() {
        0 => String::new(),
        accepted => format!(", besides {accepted} accepted"),
    };
    let besides = match predicted.len() {
        0 => besides,
        races => format!("{besides}; {} predicted", count(races as u64, "race")),
    };
    let failing = if *fails_on_possible { possible.len() } else { 0 };
    let besides = if failing > 0 { format!("{besides}; {failing} possible") } else { besides };
    let [requests, writes, statements] =
        [(report.requests, "request"), (report.writes, "write"), (report.statements, "statement")]
            .map(|(number, noun)| count(number as u64, noun));
    let among = match (report.requests, report.statements) {
        (_, 0) => format!("{requests} ({writes})"),
        (0, _) => statements,
        _ => format!("{requests} ({writes}) and {statements}"),
    };
    let is_incomplete =
        new.is_empty() && report.unseen().any(|it| matches!(it, BlindSpot::Incomplete(_)));
    let besides = if is_incomplete { format!("{besides}; the run is incomplete") } else { besides };
    let style = match (new.is_empty() && failing == 0, predicted.is_empty()) {
        (true, true) if is_incomplete => colour::DOUBTFUL,
        (true, true) => colour::GOOD,
        (true, false) if !fails_on_predictions => colour::DOUBTFUL,
        _ => colour::BAD,
    };
    out.styled(style, format_args!("{found} among {among}{besides}"))?;

    // Showing a confirmed race again would take another run of the tests.
    let confirmed = new.iter().take_while(|group| group.example().replayed.is_some()).count();
    let shown = if all { new.len() } else { new.len().min(IN_FULL).max(confirmed) };
    let (in_full, rest) = new.split_at(shown);
    in_full.iter().try_for_each(|group| print_group(out, group, colour::BAD))?;
    if new.iter().any(|group| group.table.is_none()) {
        out.line("")?;
        out.styled(colour::ADVICE, "If one is harmless, declare its route --read-only or --per-caller, or list it in --accepted.")?;
    }
    let room = if all { usize::MAX } else { IN_FULL.saturating_sub(in_full.len()) };
    let (told, other_predictions) = predicted.split_at(predicted.len().min(room));
    if !told.is_empty() {
        let unless =
            if *fails_on_predictions { "" } else { " They fail only with --fail-on predicted." };
        out.line("")?;
        out.styled(
            colour::HEADING,
            format_args!("Predicted from single requests, and not observed.{unless}"),
        )?;
    }
    told.iter().try_for_each(|prediction| print_prediction(out, prediction))?;
    let (explained, possible) =
        possible.split_at(if all { possible.len() } else { failing.min(IN_FULL) });
    let of_possible =
        if *fails_on_possible { "Possible:" } else { "Possible, and no reason to fail:" };
    if !explained.is_empty() {
        out.line("")?;
        out.styled(colour::HEADING, of_possible)?;
    }
    explained.iter().try_for_each(|group| print_group(out, group, colour::DOUBTFUL))?;
    let mut list = |heading: &str, lines: Vec<String>, room: usize| {
        if lines.is_empty() {
            return Ok(());
        }
        let shown =
            if all || lines.len() == room + 1 { lines.len() } else { lines.len().min(room) };
        out.line("")?;
        out.styled(colour::HEADING, heading)?;
        lines[..shown].iter().try_for_each(|line| out.line(format_args!("  {line}")))?;
        match lines.len() - shown {
            0 => Ok(()),
            more => out.line(format_args!("  and {more} more; --all shows them")),
        }
    };
    list(
        "Other findings, which --all shows in full:",
        rest.iter().map(|group| heading(group)).collect(),
        LISTED,
    )?;
    list(
        "Predicted, which --all shows in full:",
        other_predictions.iter().map(ToString::to_string).collect(),
        LISTED,
    )?;
    list(of_possible, possible.iter().map(|group| heading(group)).collect(), LISTED - 1)?;
    list("Clocks that are off:", clocks(report), LISTED)?;
    let incomplete =
        report.unseen().filter(|spot| matches!(spot, BlindSpot::Incomplete(_))).count();
    list("Not seen:", report.unseen().map(ToString::to_string).collect(), incomplete + LISTED + 1)?;
    report.coverage.iter().try_for_each(|coverage| replayed::print_coverage(out, coverage))
}

fn heading(group: &FindingGroup<'_>) -> String {
    if group.example().replayed.is_some() {
        return group.to_string();
    }
    format!("{group}  ({})", count(group.findings().len() as u64, "time"))
}

fn print_prediction(out: &mut Out, prediction: &Prediction<'_>) -> io::Result<()> {
    out.line("")?;
    out.styled(colour::DOUBTFUL, prediction)?;
    out.line(format_args!("  {}", prediction.text))?;
    prediction.steps.iter().try_for_each(|step| out.line(format_args!("    {}", step.brief)))?;
    out.styled(colour::ADVICE, format_args!("  Fix: {}", prediction.fix))?;
    prediction.also.iter().try_for_each(|route| out.line(format_args!("  Same cause: {route}")))
}

fn print_group(out: &mut Out, group: &FindingGroup<'_>, style: anstyle::Style) -> io::Result<()> {
    let finding = group.example();
    out.line("")?;
    out.styled(style, heading(group))?;
    out.line(format_args!("  {}", finding.what_happened()))?;
    out.line(format_args!("  {}", finding.grounds()))?;
    if let Some(fix) = finding.fix() {
        super::columns::print(out, &finding)?;
        finding.replayed.iter().try_for_each(|it| replayed::print_outcomes(out, it))?;
        out.styled(colour::ADVICE, format_args!("  Fix: {fix}"))?;
        return finding.replayed.iter().try_for_each(|it| replayed::print_origin(out, it));
    }
    let row = |span: Span<'_>| {
        let start = jiff::Timestamp::from_microsecond(span.start_wall_us());
        let start = start.map_or_else(|_| "-".to_owned(), |start| format!("{start:.3}"));
        let took = (span.end_wall_us() - span.start_wall_us()) as f64 / 1000.0;
        let method = span.attribute("http.request.method").unwrap_or_default();
        format!(
            "    {method:<6} {start} {took:>7.1} ms  {}  trace {}",
            span.node(),
            span.trace_id()
        )
    };
    finding.read.into_iter().chain([finding.a, finding.b]).try_for_each(|span| out.line(row(span)))
}

/// The worst hop between each two nodes whose messages go only one way, so that no offset is measured.
pub(super) fn unmeasured_hops<'g>(report: &Report<'g>) -> Vec<SkewedHop<'g>> {
    let mut worst = BTreeMap::new();
    for hop in report.skewed_hops.iter().filter(|hop| hop.uncertainty_us.is_none()) {
        let kept = worst.entry((hop.received.node(), hop.sent.node())).or_insert(*hop);
        if hop.behind_us > kept.behind_us {
            *kept = *hop;
        }
    }
    worst.into_values().collect()
}

fn clocks(report: &Report<'_>) -> Vec<String> {
    let measured = report.clocks.iter().map(|clock| {
        let offset = clock.offset_us.unwrap_or_default();
        let way = if offset < 0 { "behind" } else { "ahead of" };
        format!(
            "{} is {} {way} the average, give or take {}.",
            clock.node,
            millis(offset.saturating_abs()),
            millis(clock.uncertainty_us)
        )
    });
    let one_way = unmeasured_hops(report).into_iter();
    let one_way = one_way.map(|hop| {
        format!(
            "{} is at least {} behind {}.",
            hop.received.node(),
            millis(hop.behind_us),
            hop.sent.node()
        )
    });
    measured.chain(one_way).collect()
}
