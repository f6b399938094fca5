//! The job's summary. The input's text is always code in it, where GitHub makes no links, mentions or
//! emoji either.

use crate::commands::check::text;
use crate::output::escaped;
use causal_cli::report::{Censor, Section, Summary};

/// GitHub drops the whole of a step's summary if that passes 1 MiB.
const MAX_BYTES: usize = 1_000_000;

/// `taken` is how many bytes the step's summary has already.
pub(super) fn of(summary: &Summary<'_>, censor: &mut Censor, taken: usize) -> String {
    let mut markdown = match &summary.unchecked {
        Some(why) => format!("\n## causal: Nothing was checked\n\n{}\n\n", code(why)),
        None => format!("\n## causal: {}\n\n", summary.headline()),
    };
    let mut blocks = Vec::from_iter(summary.failure_of_command());
    for section in Section::ALL {
        let entries = summary.entries(section);
        if !entries.is_empty() {
            blocks.push(format!("### {}", summary.heading(section).trim_end_matches(':')));
        }
        for entry in entries {
            let times = entry.times().map(|times| format!(" ({times})")).unwrap_or_default();
            let title = format!("{}{times}", code(&entry.to_string()));
            let body = fenced(&text::plain(&censor.case(summary.example(entry))));
            blocks.push(match summary.fails_on(section) {
                true => format!("{title}\n\n{body}"),
                false => format!(
                    "{title}\n\n<details><summary>Details</summary>\n\n{body}\n\n</details>"
                ),
            });
        }
    }
    for list in summary.lists() {
        let list = censor.list(list, summary.report);
        blocks.push(format!("### {}", list.heading.trim_end_matches(':')));
        let items = list.lines.iter().map(|line| format!("- {}", code(line)));
        blocks.push(Vec::from_iter(items).join("\n"));
    }

    // A block that is too long may be followed by short ones, such as what was not seen.
    let mut is_cut = false;
    for block in blocks {
        if taken.saturating_add(markdown.len() + block.len()) > MAX_BYTES {
            is_cut = true;
        } else {
            markdown.extend([&block, "\n\n"]);
        }
    }
    if is_cut {
        markdown += "**Some of the report does not fit a summary.** `--page` writes all of it.\n";
    }
    markdown
}

/// More backticks than stand in a row in the text.
fn delimiter(text: &str, least: usize) -> String {
    let longest = text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    "`".repeat(least.max(longest + 1))
}

fn code(text: &str) -> String {
    format!("{0} {1} {0}", delimiter(text, 1), escaped(text.to_owned()))
}

fn fenced(text: &str) -> String {
    format!("{0}text\n{text}\n{0}", delimiter(text, 3))
}
