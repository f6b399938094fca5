//! What a replay adds to the screen.

use crate::colour;
use crate::output::{Out, count};
use causal_analysis::{Coverage, Replayed};
use std::io;

/// The statuses and rows in turn, above those at once.
pub(super) fn print_outcomes(out: &mut Out, replayed: &Replayed) -> io::Result<()> {
    for outcome in &replayed.outcomes {
        for (at, line) in outcome.lines().enumerate() {
            let label = if at == 0 { format!("{}:", outcome.order) } else { String::new() };
            out.line(format_args!("  {label:<10}{line}"))?;
        }
    }
    Ok(())
}

pub(super) fn print_origin(out: &mut Out, replayed: &Replayed) -> io::Result<()> {
    replayed.also.iter().try_for_each(|pair| out.line(format_args!("  Same cause: {pair}")))?;
    replayed.test.iter().try_for_each(|test| out.line(format_args!("  Test: {test}")))?;
    out.line(format_args!("  Repeat: {}", replayed.command))
}

pub(super) fn print_coverage(out: &mut Out, coverage: &Coverage) -> io::Result<()> {
    let Coverage { pairs, orders, replayed, not_replayed, .. } = coverage;
    let [routes, pairs, orders] = [(replayed.len(), "route"), (*pairs, "pair"), (*orders, "order")]
        .map(|(number, noun)| count(number as u64, noun));
    out.line("")?;
    if replayed.is_empty() {
        out.styled(colour::DOUBTFUL, "No route was replayed.")?;
    } else {
        out.styled(colour::HEADING, format_args!("Replayed {routes}, as {pairs} in {orders}:"))?;
    }
    replayed.iter().try_for_each(|route| out.line(format_args!("  {route}")))?;
    if !not_replayed.is_empty() {
        out.styled(colour::DOUBTFUL, "Not replayed:")?;
    }
    not_replayed.iter().try_for_each(|(route, why)| out.line(format_args!("  {route}: {why}")))
}
