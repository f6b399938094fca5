//! A report in one line.

use super::{Section, Summary, count};
use causal_analysis::BlindSpot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tone {
    Good,
    Doubtful,
    Bad,
}

impl Summary<'_> {
    pub fn headline(&self) -> String {
        if let Some(why) = &self.unchecked {
            return format!("Nothing was checked: {why}");
        }
        let size = |section| self.entries(section).len();
        let found = match size(Section::Findings) {
            0 => "No findings".to_owned(),
            found => count(found, "finding"),
        };
        let mut line = format!("{found} among {}", self.among());
        if size(Section::Accepted) > 0 {
            line += &format!(", besides {} accepted", size(Section::Accepted));
        }
        if size(Section::Predicted) > 0 {
            line += &format!("; {} predicted", count(size(Section::Predicted), "race"));
        }
        if self.fails_on(Section::Possible) && size(Section::Possible) > 0 {
            line += &format!("; {} possible", size(Section::Possible));
        }
        if size(Section::Findings) == 0 && self.is_incomplete() {
            line += "; the run is incomplete";
        }
        if self.has_replayed_nothing() {
            line += "; nothing was replayed";
        }
        line
    }

    fn among(&self) -> String {
        let requests = count(self.report.requests, "request");
        let writes = count(self.report.writes, "write");
        let statements = count(self.report.statements, "statement");
        match (self.report.requests, self.report.statements) {
            (_, 0) => format!("{requests} ({writes})"),
            (0, _) => statements,
            _ => format!("{requests} ({writes}) and {statements}"),
        }
    }

    pub fn has_replayed_nothing(&self) -> bool {
        self.report.coverage.as_ref().is_some_and(|coverage| coverage.replayed.is_empty())
    }

    pub fn is_incomplete(&self) -> bool {
        self.report.unseen().any(|spot| matches!(spot, BlindSpot::Incomplete(_)))
    }

    /// A sentence, if the command that `run` ran failed.
    pub fn failure_of_command(&self) -> Option<String> {
        self.command_failure.map(|status| format!("The command failed with status {status}."))
    }

    pub fn tone(&self) -> Tone {
        if self.fails() || self.unchecked.is_some() {
            Tone::Bad
        } else if self.is_incomplete()
            || self.has_replayed_nothing()
            || self.command_failure.is_some()
            || !self.entries(Section::Predicted).is_empty()
        {
            Tone::Doubtful
        } else {
            Tone::Good
        }
    }
}
