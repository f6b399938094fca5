//! What a check has to say. The screen, the JSON, the page, JUnit's XML and GitHub's annotations are
//! all written from one [`Summary`], so that they cannot disagree.

mod case;
mod causes;
mod censor;
mod clocks;
mod headline;

pub use case::{Case, Locate, Place, Request, Statement};
pub use censor::Censor;
pub use clocks::unmeasured_hops;
pub use headline::Tone;

use causal_analysis::{Diagnostic, FindingGroup, Graph, Prediction, Report};
use std::fmt;

/// The options that bear on the verdict.
#[derive(Clone, Copy, Debug, Default)]
pub struct Policy {
    pub fails_on_predictions: bool,
    pub fails_on_possible: bool,
    /// Whether the user named the attributes of resources, and of writes.
    pub has_keys: bool,
    pub has_writes: bool,
}

/// A report, with its findings sorted into sections and judged by a policy.
#[derive(Clone, Debug)]
pub struct Summary<'g> {
    pub report: &'g Report<'g>,
    pub policy: Policy,
    /// Why nothing was checked, if so. A check that looked at nothing must not pass for a clean one.
    pub unchecked: Option<String>,
    /// The status of the command that `run` ran, if that failed.
    pub command_failure: Option<u8>,
    pub locator: Option<&'g dyn Locate>,
    entries: Vec<Entry<'g>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Findings,
    Predicted,
    Possible,
    Accepted,
}

impl Section {
    pub const ALL: [Self; 4] = [Self::Findings, Self::Predicted, Self::Possible, Self::Accepted];

    /// What one of its entries is called.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Findings => "finding",
            Self::Predicted => "predicted",
            Self::Possible => "possible",
            Self::Accepted => "accepted",
        }
    }
}

/// What has one title. It is shown as that title.
#[derive(Clone, Copy, Debug)]
pub struct Entry<'g> {
    pub section: Section,
    pub subject: Subject<'g>,
}

#[derive(Clone, Copy, Debug)]
pub enum Subject<'g> {
    Group(&'g FindingGroup<'g>),
    Prediction(&'g Prediction<'g>),
}

impl<'g> Summary<'g> {
    pub fn new(graph: &Graph, report: &'g Report<'g>, policy: Policy) -> Self {
        let groups = |section, groups: &'g [FindingGroup<'g>]| {
            groups.iter().map(move |group| Entry { section, subject: Subject::Group(group) })
        };
        let predicted = report.predicted.iter().map(|prediction| Entry {
            section: Section::Predicted,
            subject: Subject::Prediction(prediction),
        });
        let entries = groups(Section::Findings, &report.findings)
            .chain(groups(Section::Possible, &report.possible))
            .chain(predicted);
        Self {
            report,
            policy,
            unchecked: why_nothing_was_checked(graph, report, policy).map(String::from),
            command_failure: None,
            locator: None,
            entries: entries.collect(),
        }
    }

    /// Moves the entries that are listed to the accepted ones. A possible one needs no accepting
    /// unless it would fail.
    pub fn accept(&mut self, is_listed: impl Fn(Subject<'g>) -> bool) {
        for entry in &mut self.entries {
            let is_eligible = entry.section != Section::Possible || self.policy.fails_on_possible;
            if is_eligible && is_listed(entry.subject) {
                entry.section = Section::Accepted;
            }
        }
    }

    pub fn entries(&self, section: Section) -> Vec<Entry<'g>> {
        self.entries.iter().copied().filter(|entry| entry.section == section).collect()
    }

    /// Whether an entry of this section fails the check.
    pub fn fails_on(&self, section: Section) -> bool {
        match section {
            Section::Findings => true,
            Section::Predicted => self.policy.fails_on_predictions,
            Section::Possible => self.policy.fails_on_possible,
            Section::Accepted => false,
        }
    }

    pub fn fails(&self) -> bool {
        self.entries.iter().any(|entry| self.fails_on(entry.section))
    }

    pub fn heading(&self, section: Section) -> &'static str {
        match (section, self.fails_on(section)) {
            (Section::Findings, _) => "Findings:",
            (Section::Predicted, true) => "Predicted from single requests, and not observed.",
            (Section::Predicted, false) => {
                "Predicted from single requests, and not observed. They fail only with --fail-on predicted."
            }
            (Section::Possible, true) => "Possible:",
            (Section::Possible, false) => "Possible, and no reason to fail:",
            (Section::Accepted, _) => "Accepted:",
        }
    }

    /// What to do about findings that rest on paths alone, if there are any.
    pub fn advice(&self) -> Option<&'static str> {
        let is_of_paths = |entry: &Entry<'_>| matches!(entry.subject, Subject::Group(group) if group.table.is_none());
        self.entries(Section::Findings).iter().any(is_of_paths).then_some(
            "If one is harmless, declare its route --read-only or --per-caller, or list it in --accepted.",
        )
    }

    /// The entry's findings, the surest first. There is at least one.
    pub fn cases(&self, entry: Entry<'g>) -> Box<dyn Iterator<Item = Case<'g>> + '_> {
        match entry.subject {
            Subject::Group(group) => Box::new(group.findings().map(|found| self.case(&found))),
            Subject::Prediction(_) => Box::new(std::iter::once(self.example(entry))),
        }
    }

    /// The first of them.
    pub fn example(&self, entry: Entry<'g>) -> Case<'g> {
        match entry.subject {
            Subject::Group(group) => self.case(&group.example()),
            Subject::Prediction(prediction) => Case::of_prediction(prediction, self.locator),
        }
    }

    pub fn case(&self, finding: &Diagnostic<'g>) -> Case<'g> {
        Case::of_finding(finding, self.locator)
    }

    pub fn clocks(&self) -> List {
        List { heading: "Clocks that are off:".to_owned(), lines: clocks::lines(self.report) }
    }

    pub fn unseen(&self) -> List {
        let lines = self.report.unseen().map(ToString::to_string).collect();
        List { heading: "Not seen:".to_owned(), lines }
    }

    /// `None` without a replay.
    pub fn replayed(&self) -> Option<List> {
        let coverage = self.report.coverage.as_ref()?;
        let heading = match coverage.replayed.len() {
            0 => "No route was replayed.".to_owned(),
            routes => format!(
                "Replayed {}, as {} in {}:",
                count(routes, "route"),
                count(coverage.pairs, "pair"),
                count(coverage.orders, "order")
            ),
        };
        Some(List { heading, lines: coverage.replayed.clone() })
    }

    pub fn not_replayed(&self) -> List {
        let skipped = self.report.coverage.iter().flat_map(|coverage| &coverage.not_replayed);
        let lines = skipped.map(|(route, why)| format!("{route}: {why}")).collect();
        List { heading: "Not replayed:".to_owned(), lines }
    }

    /// Those of the four lists above that have something to say.
    pub fn lists(&self) -> Vec<List> {
        let unless_empty = |list: List| (!list.lines.is_empty()).then_some(list);
        let lists = [
            unless_empty(self.clocks()),
            unless_empty(self.unseen()),
            self.replayed(),
            unless_empty(self.not_replayed()),
        ];
        lists.into_iter().flatten().collect()
    }
}

/// Lines that follow the entries.
#[derive(Clone, Debug)]
pub struct List {
    pub heading: String,
    pub lines: Vec<String>,
}

impl Entry<'_> {
    /// How many findings it has.
    pub fn size(&self) -> usize {
        match self.subject {
            Subject::Group(group) => group.findings().len(),
            Subject::Prediction(_) => 1,
        }
    }

    pub fn is_replayed(&self) -> bool {
        matches!(self.subject, Subject::Group(group) if group.example().replayed.is_some())
    }

    /// How often it was observed. That says nothing of a race that was predicted or forced.
    pub fn times(&self) -> Option<String> {
        let was_observed = matches!(self.subject, Subject::Group(_)) && !self.is_replayed();
        was_observed.then(|| count(self.size(), "time"))
    }
}

impl fmt::Display for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.subject {
            Subject::Group(group) => group.fmt(f),
            Subject::Prediction(prediction) => prediction.fmt(f),
        }
    }
}

fn why_nothing_was_checked(
    graph: &Graph,
    report: &Report<'_>,
    policy: Policy,
) -> Option<&'static str> {
    if report.coverage.as_ref().is_some_and(|coverage| coverage.requests > 0) {
        None
    } else if graph.spans().len() == 0 {
        Some("the input has no spans")
    } else if report.requests + report.statements == 0 && !policy.has_keys {
        Some("no HTTP server span has both stamps and a url.path, and no SQL statement has values")
    } else if report.requests == 0 && policy.has_keys {
        Some("no span has both stamps and the attributes that --key names")
    } else if report.writes == 0 && policy.has_writes {
        Some("no span matches --write")
    } else {
        None
    }
}

/// `1 race`, `2 races`.
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
