//! A check as one screen.

use super::text;
use crate::colour;
use crate::output::Out;
use anstyle::Style;
use causal_analysis::BlindSpot;
use causal_cli::report::{Entry, List, Section, Summary, Tone};
use std::io;

/// How many groups are shown with an example, and how many lines each later list may take.
const IN_FULL: usize = 4;
const LISTED: usize = 3;

struct Screen<'a, 'g> {
    out: &'a mut Out,
    summary: &'a Summary<'g>,
    shows_all: bool,
}

pub(super) fn print(out: &mut Out, summary: &Summary<'_>, shows_all: bool) -> io::Result<()> {
    let style = match summary.tone() {
        Tone::Good => colour::GOOD,
        Tone::Doubtful => colour::DOUBTFUL,
        Tone::Bad => colour::BAD,
    };
    out.styled(style, summary.headline())?;

    let mut screen = Screen { out, summary, shows_all };
    screen.entries()?;
    screen.list(summary.clocks(), LISTED)?;
    let incomplete =
        summary.report.unseen().filter(|spot| matches!(spot, BlindSpot::Incomplete(_)));
    screen.list(summary.unseen(), incomplete.count() + LISTED + 1)?;
    screen.coverage()
}

impl<'g> Screen<'_, 'g> {
    fn entries(&mut self) -> io::Result<()> {
        let summary = self.summary;
        let findings = summary.entries(Section::Findings);
        // Showing a confirmed race again would take another run of the tests.
        let confirmed = findings.iter().take_while(|entry| entry.is_replayed()).count();
        let (told, other_findings) = self.split(&findings, IN_FULL.max(confirmed));
        self.in_full(told, colour::BAD)?;
        if let Some(advice) = summary.advice() {
            self.out.line("")?;
            self.out.styled(colour::ADVICE, advice)?;
        }

        let predicted = summary.entries(Section::Predicted);
        let (told, other_predictions) = self.split(&predicted, IN_FULL.saturating_sub(told.len()));
        self.heading(Section::Predicted, told.len())?;
        self.in_full(told, colour::DOUBTFUL)?;

        let possible = summary.entries_by_cause(Section::Possible);
        let room = if summary.fails_on(Section::Possible) { IN_FULL } else { 0 };
        let (told, other_possible) = self.split(&possible, room);
        self.heading(Section::Possible, told.len())?;
        for run in told {
            self.in_full(&run[..1], colour::DOUBTFUL)?;
            let others = run[1..].iter().map(|entry| format!("Same cause: {}", title(entry)));
            self.indented(&Vec::from_iter(others))?;
        }

        self.list(titles("Other findings, which --all shows in full:", other_findings), LISTED)?;
        self.list(titles("Predicted, which --all shows in full:", other_predictions), LISTED)?;
        let lines = other_possible.iter().map(|run| match run.len() - 1 {
            0 => title(&run[0]),
            others => format!("{}, and {others} with the same cause", title(&run[0])),
        });
        let heading = summary.heading(Section::Possible).to_owned();
        self.list(List { heading, lines: lines.collect() }, LISTED - 1)
    }

    /// Those that there is room for, and the rest.
    fn split<'e, T>(&self, all: &'e [T], room: usize) -> (&'e [T], &'e [T]) {
        all.split_at(if self.shows_all { all.len() } else { all.len().min(room) })
    }

    fn heading(&mut self, section: Section, entries: usize) -> io::Result<()> {
        if entries == 0 {
            return Ok(());
        }
        self.out.line("")?;
        self.out.styled(colour::HEADING, self.summary.heading(section))
    }

    fn in_full(&mut self, entries: &[Entry<'g>], style: Style) -> io::Result<()> {
        for entry in entries {
            self.out.line("")?;
            self.out.styled(style, title(entry))?;
            for (style, line) in text::lines(&self.summary.example(*entry)) {
                self.out.styled(style, line)?;
            }
        }
        Ok(())
    }

    fn list(&mut self, List { heading, lines }: List, room: usize) -> io::Result<()> {
        if lines.is_empty() {
            return Ok(());
        }
        // Saying that there is one more would take as much room as showing it.
        let (shown, rest) =
            self.split(&lines, if lines.len() == room + 1 { room + 1 } else { room });
        self.out.line("")?;
        self.out.styled(colour::HEADING, heading)?;
        self.indented(shown)?;
        match rest.len() {
            0 => Ok(()),
            more => self.out.line(format_args!("  and {more} more; --all shows them")),
        }
    }

    fn coverage(&mut self) -> io::Result<()> {
        let Some(replayed) = self.summary.replayed() else { return Ok(()) };
        let style = if replayed.lines.is_empty() { colour::DOUBTFUL } else { colour::HEADING };
        self.out.line("")?;
        self.out.styled(style, replayed.heading)?;
        self.indented(&replayed.lines)?;
        let skipped = self.summary.not_replayed();
        if !skipped.lines.is_empty() {
            self.out.styled(colour::DOUBTFUL, skipped.heading)?;
        }
        self.indented(&skipped.lines)
    }

    fn indented(&mut self, lines: &[String]) -> io::Result<()> {
        lines.iter().try_for_each(|line| self.out.line(format_args!("  {line}")))
    }
}

fn title(entry: &Entry<'_>) -> String {
    entry.times().map_or_else(|| entry.to_string(), |times| format!("{entry}  ({times})"))
}

fn titles(heading: &str, entries: &[Entry<'_>]) -> List {
    List { heading: heading.to_owned(), lines: entries.iter().map(title).collect() }
}
