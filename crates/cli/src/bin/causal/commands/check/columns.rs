//! A finding's statements in two columns, in their order.

use crate::output::escaped;
use causal_cli::report::{Case, Request};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Two of these fit a terminal of 100 columns.
const WIDTH: usize = 46;

pub(super) fn lines(case: &Case<'_>, requests: [&Request<'_>; 2]) -> Vec<String> {
    let mut lines = row(requests.map(|request| format!("{}: {}", request.role, request.route)));
    // A replay's traces are made up for the report, and differ from run to run.
    if case.replayed.is_none() {
        lines.extend(row(requests.map(|request| format!("trace {}", request.span.trace_id()))));
    }
    lines.push(format!("    {0}-+-{0}", "-".repeat(WIDTH)));
    for statement in &case.statements {
        let mut cells = [String::new(), String::new()];
        cells[usize::from(statement.is_of_b)].clone_from(&statement.brief);
        lines.extend(row(cells));
    }
    lines
}

fn row(cells: [String; 2]) -> Vec<String> {
    let [left, right] = cells.map(|cell| wrap(&escaped(cell)));
    let line = |at: usize| {
        let [left, right] = [&left, &right].map(|lines| lines.get(at).map_or("", String::as_str));
        let padding = " ".repeat(WIDTH.saturating_sub(left.width()));
        format!("    {left}{padding} | {right}").trim_end().to_owned()
    };
    (0..left.len().max(right.len())).map(line).collect()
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
