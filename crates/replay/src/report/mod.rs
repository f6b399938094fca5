//! Races in words, one entry for each cause.

mod advice;
mod literals;
mod rows;
mod story;

pub use story::Story;

use crate::secrets::Censor;
use crate::settings::Settings;
use causal_analysis::replay::{Race, pair_name};
use literals::Placeholders;
use std::collections::HashSet;

/// A race whose statements and rows still have all their values.
#[derive(Clone, Debug)]
pub struct Found {
    race: Race,
    cause: Cause,
    /// The values that differ from run to run.
    random: HashSet<String>,
    harms_rows: bool,
    /// Whether it is times that went wrong.
    is_about_times: bool,
}

/// A request that goes on from a read which another has outdated.
#[derive(Clone, Debug)]
struct Cause {
    route: String,
    /// The template of its last statement on a table before it was held.
    read: String,
    /// That of its next write to the table.
    write: Option<String>,
    table: String,
    /// The error with which a request failed, or else its status. Each needs handling of its own.
    failure: Option<String>,
}

impl Cause {
    /// Routes that share a read and a write are taken to share the code.
    fn is_like(&self, other: &Self) -> bool {
        let mut failures = self.failure.iter().zip(&other.failure);
        (&self.read, &self.table) == (&other.read, &other.table)
            && failures.all(|(ours, theirs)| ours == theirs)
            && (self.route == other.route || self.write.is_some() && self.write == other.write)
    }
}

impl Found {
    fn pair(&self) -> String {
        pair_name(self.race.requests.each_ref().map(|request| &*request.name))
    }

    fn is_of_one_route(&self) -> bool {
        self.race.requests[0].name == self.race.requests[1].name
    }
}

/// In the order in which the tests led to them.
#[derive(Default)]
pub struct Races(Vec<Found>);

impl Races {
    pub fn extend(&mut self, found: impl Iterator<Item = Found>) {
        self.0.extend(found);
    }

    pub fn finish(self, settings: &Settings, censor: &Censor) -> Vec<Race> {
        let mut all = self.0;
        // If the pair now goes wrong in another way, that is not hidden.
        let is_wanted = |found: &Found| settings.only == Some(found.race.title());
        if all.iter().any(is_wanted) {
            all.retain(is_wanted);
        }
        // A route that races with itself tells its cause best, and has a title that other tests do not change.
        all.sort_by_cached_key(|it| (!it.race.is_confirmed, !it.harms_rows, !it.is_of_one_route()));

        let mut entries: Vec<Found> = Vec::new();
        let mut told: Vec<(Cause, String, usize)> = Vec::new();
        for found in all {
            let title = found.race.title();
            let entry = told
                .iter()
                .find(|(cause, other, _)| cause.is_like(&found.cause) || *other == title);
            let at = entry.map_or(entries.len(), |&(_, _, at)| at);
            told.push((found.cause.clone(), title, at));
            match entries.get_mut(at) {
                Some(entry) if entry.pair() == found.pair() => {}
                Some(entry) => entry.race.replayed.also.push(found.pair()),
                None => entries.push(found),
            }
        }
        let mut races: Vec<Race> =
            entries.into_iter().map(|it| polish(it, settings, censor)).collect();
        races.sort_by_cached_key(Race::title);
        races
    }
}

fn polish(found: Found, settings: &Settings, censor: &Censor) -> Race {
    let Found { mut race, random, is_about_times, .. } = found;
    let mut placeholders = Placeholders::new(random, is_about_times);
    for statement in &mut race.statements {
        statement.sql = literals::censored(&statement.sql, censor);
        // So far it is only the comment.
        statement.brief.insert_str(0, &literals::shortened(&placeholders.put_in(&statement.sql)));
    }
    for outcome in &mut race.replayed.outcomes {
        for line in outcome.rows.iter_mut().chain(&mut outcome.statuses) {
            *line = placeholders.put_in(&literals::censored(line, censor));
        }
    }
    race.replayed.also.sort();
    race.replayed.also.dedup();
    race.replayed.command = (settings.command)(&race.title(), race.replayed.test.as_deref());
    race
}
