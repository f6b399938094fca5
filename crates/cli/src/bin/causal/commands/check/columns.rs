//! A finding's statements in two columns, in their order.

use crate::output::{Out, escaped};
use causal_analysis::Finding;
use std::io;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Two of these fit a terminal of 100 columns.
const WIDTH: usize = 46;

pub(super) fn print(out: &mut Out, finding: &Finding<'_>) -> io::Result<()> {
    let [a, b] = &finding.routes;
    let name = |route: &causal_analysis::Route<'_>| {
        if a.service == b.service { route.name.clone() } else { route.to_string() }
    };
    row(out, [format!("A: {}", name(a)), format!("B: {}", name(b))])?;
    // A replay's traces are made up for the report, and differ from run to run.
    if finding.replayed.is_none() {
        row(out, [finding.a, finding.b].map(|span| format!("trace {}", span.trace_id())))?;
    }
    out.line(format_args!("    {0}-+-{0}", "-".repeat(WIDTH)))?;
    finding.steps().into_iter().try_for_each(|step| {
        row(
            out,
            if step.is_of_b { [String::new(), step.brief] } else { [step.brief, String::new()] },
        )
    })
}

fn row(out: &mut Out, cells: [String; 2]) -> io::Result<()> {
    let [left, right] = cells.map(|cell| wrap(&escaped(cell)));
    (0..left.len().max(right.len())).try_for_each(|at| {
        let [left, right] = [&left, &right].map(|lines| lines.get(at).map_or("", String::as_str));
        let padding = " ".repeat(WIDTH.saturating_sub(left.width()));
        out.line(format!("    {left}{padding} | {right}").trim_end())
    })
}

/// Breaks at spaces where it can, and indents the lines after the first.
fn wrap(text: &str) -> Vec<String> {
    let (mut lines, mut line) = (Vec::new(), String::new());
    for word in text.split_inclusive(' ') {
        let fits_a_line = word.width() <= WIDTH - 2;
        for (at, c) in word.char_indices() {
            let needs = if at == 0 && fits_a_line {
                word.trim_end().width()
            } else {
                c.width().unwrap_or(0)
            };
            if c != ' ' && line.width() + needs > WIDTH {
                lines.push(std::mem::replace(&mut line, "  ".to_owned()).trim_end().to_owned());
            }
            line.push(c);
        }
    }
    lines.push(line.trim_end().to_owned());
    lines
}
