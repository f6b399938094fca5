//! The workflow commands that put each finding beside its line.

use super::in_workspace;
use crate::commands::check::text;
use crate::output::escaped;
use causal_cli::report::{Case, Censor, Entry, List, Place, Section, Summary};

/// GitHub shows so many of a step's annotations at each level, and drops the rest in silence.
const PER_LEVEL: usize = 10;

struct Annotation {
    title: String,
    lines: Vec<String>,
    place: Option<Place>,
}

pub(super) fn commands(summary: &Summary<'_>, censor: &mut Censor) -> String {
    let general = |title: &str, lines| Annotation { title: title.to_owned(), lines, place: None };
    let (mut errors, mut warnings, mut notices) = (Vec::new(), Vec::new(), Vec::new());
    if summary.unchecked.is_some() {
        errors.push(general("Nothing was checked", vec![summary.headline()]));
    }
    let unjudged = if summary.is_incomplete() || summary.has_replayed_nothing() {
        &mut warnings
    } else {
        &mut notices
    };
    for list in [summary.unseen(), summary.not_replayed()] {
        let List { heading, lines } = censor.list(list, summary.report);
        if !lines.is_empty() {
            unjudged.push(general(heading.trim_end_matches(':'), lines));
        }
    }
    for section in [Section::Findings, Section::Predicted, Section::Possible] {
        let level = match section {
            _ if summary.fails_on(section) => &mut errors,
            Section::Predicted => &mut warnings,
            _ => &mut notices,
        };
        for entry in summary.entries(section) {
            level.push(Annotation::of(entry, &censor.case(summary.example(entry))));
        }
    }

    let mut commands = String::new();
    for (level, mut annotations) in [("error", errors), ("warning", warnings), ("notice", notices)]
    {
        if annotations.len() > PER_LEVEL {
            let rest = Vec::from_iter(annotations.drain(PER_LEVEL - 1..).map(|it| it.title));
            annotations.push(general(&format!("{} more, in the job's summary", rest.len()), rest));
        }
        commands.extend(annotations.iter().map(|annotation| annotation.command(level)));
    }
    commands
}

impl Annotation {
    /// The statements come one below the other, since an annotation's font does not keep columns straight.
    fn of(entry: Entry<'_>, case: &Case<'_>) -> Self {
        let mut lines = vec![case.what_happened.clone()];
        lines.extend(case.grounds.clone());
        lines.extend(case.fix.iter().map(|fix| format!("Fix: {fix}")));
        lines.extend(text::origin(case));
        for request in &case.requests {
            let trace = format!(", in trace {}", request.span.trace_id());
            let trace = if case.replayed.is_none() { &*trace } else { "" };
            lines.push(format!("{} is {}{trace}", request.role, request.route));
        }
        lines.extend(case.statements.iter().map(|statement| {
            format!("{}: {}", case.requests[usize::from(statement.is_of_b)].role, statement.brief)
        }));
        Self { title: entry.to_string(), lines, place: case.place().cloned() }
    }

    fn command(&self, level: &str) -> String {
        let data = |text: &str| escaped(text.to_owned()).replace('%', "%25");
        let property = |text: &str| data(text).replace(':', "%3A").replace(',', "%2C");
        let place = self.place.as_ref().and_then(|place| {
            Some(format!("file={},line={},", property(&in_workspace(&place.file)?), place.line))
        });
        let message = Vec::from_iter(self.lines.iter().map(|line| data(line))).join("%0A");
        format!(
            "::{level} {}title={}::{message}\n",
            place.unwrap_or_default(),
            property(&self.title)
        )
    }
}
