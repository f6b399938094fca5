//! Entries that one piece of code gives on several routes, as a middleware's does on all of them.

use super::{Entry, Section, Subject, Summary};
use causal_analysis::sql_text;
use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;

impl<'g> Summary<'g> {
    /// The section's entries, in runs that have one cause. No run is empty.
    pub fn entries_by_cause(&self, section: Section) -> Vec<Vec<Entry<'g>>> {
        let (mut runs, mut places) = (Vec::<Vec<_>>::new(), HashMap::new());
        for entry in self.entries(section) {
            let next = runs.len();
            let at = cause(entry).map_or(next, |cause| *places.entry(cause).or_insert(next));
            match runs.get_mut(at) {
                Some(run) => run.push(entry),
                None => runs.push(vec![entry]),
            }
        }
        runs
    }
}

/// Equal for findings of one kind and service, whose statements differ only in their values.
fn cause(entry: Entry<'_>) -> Option<impl Eq + Hash> {
    let Subject::Group(group) = entry.subject else { return None };
    let table = group.table.filter(|_| !entry.is_replayed())?;
    let steps = group.example().steps();
    let texts = steps.iter().map(|step| sql_text::with_values(&step.sql, |_| false));
    let services = group.routes.each_ref().map(|route| route.service);
    Some((group.kind, services, table, BTreeSet::from_iter(texts)))
}
