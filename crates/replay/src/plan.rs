//! Which pairs to try, and what has been covered.

use crate::link::Link;
use crate::request::{Request, Shape, is_safe};
use crate::settings::Settings;
use crate::trouble::Trouble;
use causal_analysis::replay::{Coverage, pair_name};
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

/// How many of a test's earlier requests are kept.
const MAX_KEPT: usize = 32;
/// A pair that could not be judged is tried once more, in another test.
const MAX_ATTEMPTS: u8 = 2;

/// A request that its layer can send again.
pub struct Kept {
    pub request: Request,
    pub link: Link,
    pub took: Duration,
    /// Whether it had statements after its response.
    pub lingers: bool,
    /// The routes that it may call, on services that have a layer too.
    pub calls: BTreeSet<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Relation {
    Same,
    SharedRow,
    SharedTable,
}

/// Pairs with one key race alike, so only one of them is judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key([Shape; 2], Relation);

impl Key {
    fn of(a: &Request, b: &Request) -> Self {
        let relation = match () {
            () if std::ptr::eq(a, b) => Relation::Same,
            () if a.shares_a_row(b) => Relation::SharedRow,
            () => Relation::SharedTable,
        };
        Self([a.shape.min(b.shape), a.shape.max(b.shape)], relation)
    }
}

pub struct Candidate {
    pub key: Key,
    pub name: String,
    /// The pair from the state that each of its requests found, where that one wrote.
    pub starts: Vec<[Arc<Kept>; 2]>,
}

#[derive(Default)]
pub struct Plan {
    history: VecDeque<Arc<Kept>>,
    attempts: HashMap<Key, u8>,
    /// With the route or pair, and why.
    missed: BTreeMap<Key, (String, String)>,
    /// The same for routes whose requests could not even be watched.
    unwatched: BTreeSet<(String, String)>,
    writers: BTreeSet<String>,
    replayed: BTreeSet<String>,
    judged: BTreeSet<[String; 2]>,
    pairs: usize,
    writes: usize,
}

impl Plan {
    /// Whether the request can have a part in a race. One that wrote nothing may only have come late.
    pub fn is_of_interest(&self, request: &Request) -> bool {
        let may_write = !is_safe(request.method())
            || request.status >= 300
            || self.writers.contains(&request.route);
        request.wrote || request.steps > 0 && may_write
    }

    pub fn has_pairs(&self, request: &Request, settings: &Settings) -> bool {
        self.is_due(request, request, settings) || self.partners(request, settings).next().is_some()
    }

    fn is_due(&self, a: &Request, b: &Request, settings: &Settings) -> bool {
        (a.wrote || b.wrote)
            && settings.wants(&pair_name([&a.route, &b.route]))
            && self.attempts.get(&Key::of(a, b)).is_none_or(|&attempts| attempts < MAX_ATTEMPTS)
    }

    /// The earlier requests of its test that meet it, the latest first.
    fn partners<'a>(
        &'a self,
        request: &'a Request,
        settings: &'a Settings,
    ) -> impl Iterator<Item = &'a Arc<Kept>> {
        self.history.iter().rev().filter(move |kept| {
            let earlier = &kept.request;
            let has_no_room = [earlier, request].iter().all(|it| it.wrote && it.steps == 1);
            !kept.link.is_closed()
                && (earlier.process, &earlier.test) == (request.process, &request.test)
                && Arc::ptr_eq(&earlier.before.catalog, &request.before.catalog)
                && earlier.identity != request.identity
                && earlier.meets(request)
                && !has_no_room
                && self.is_due(earlier, request, settings)
        })
    }

    pub fn candidates(&self, kept: &Arc<Kept>, settings: &Settings) -> Vec<Candidate> {
        let request = &kept.request;
        let itself = self.is_due(request, request, settings).then_some(kept);
        let mut candidates: Vec<Candidate> = Vec::new();
        for other in itself.into_iter().chain(self.partners(request, settings)) {
            let key = Key::of(&other.request, request);
            if candidates.iter().any(|candidate| candidate.key == key) {
                continue;
            }
            let mut starts = vec![[other.clone(), kept.clone()], [kept.clone(), other.clone()]];
            starts.retain(|[first, _]| first.request.wrote);
            starts.dedup_by(|[a, _], [b, _]| {
                a.request.before.differences(&b.request.before).is_empty()
            });
            let name = pair_name([&other.request.route, &request.route]);
            candidates.push(Candidate { key, name, starts });
        }
        candidates
    }

    pub fn count(&mut self, request: &Request) {
        if request.wrote {
            self.writes += 1;
            self.writers.insert(request.route.clone());
        }
    }

    pub fn keep(&mut self, kept: Arc<Kept>) {
        self.history.retain(|kept| !kept.link.is_closed());
        if self.history.len() == MAX_KEPT {
            // The oldest of a shape that there is another of, or else the oldest.
            let shapes = Vec::from_iter(self.history.iter().map(|kept| kept.request.shape));
            let repeated = (0..shapes.len()).find(|&at| shapes[at + 1..].contains(&shapes[at]));
            self.history.remove(repeated.unwrap_or(0));
        }
        self.history.push_back(kept);
    }

    pub fn has_history(&self) -> bool {
        !self.history.is_empty()
    }

    pub fn forget(&mut self) {
        self.history.clear();
    }

    /// `Ok(false)` is for a pair of which one never wrote.
    pub fn record(&mut self, candidate: &Candidate, result: Result<bool, &Trouble>) {
        let attempts = self.attempts.entry(candidate.key).or_default();
        *attempts = if result.is_ok() { MAX_ATTEMPTS } else { *attempts + 1 };
        match result {
            Ok(was_judged) => {
                self.missed.remove(&candidate.key);
                if was_judged {
                    let routes =
                        candidate.starts[0].each_ref().map(|kept| kept.request.route.clone());
                    self.pairs += 1;
                    self.replayed.extend(routes.clone());
                    self.judged.insert(routes);
                }
            }
            Err(trouble) => {
                let missed = (candidate.name.clone(), trouble.to_string());
                self.missed.entry(candidate.key).or_insert(missed);
            }
        }
    }

    /// For a request that cannot be replayed at all. Another of its shape may be.
    pub fn pass_over(&mut self, request: &Request, trouble: &Trouble, settings: &Settings) {
        if self.is_due(request, request, settings) {
            let missed = (request.route.clone(), trouble.to_string());
            self.missed.entry(Key::of(request, request)).or_insert(missed);
        }
    }

    pub fn could_not_watch(&mut self, route: &str, trouble: &Trouble) {
        self.unwatched.insert((route.to_owned(), trouble.to_string()));
    }

    /// With the pairs of routes that were judged in every shape that came.
    pub fn coverage(self) -> (Coverage, Vec<[String; 2]>) {
        let unwatched = self.unwatched.into_iter().filter(|it| !self.replayed.contains(&it.0));
        let missed: BTreeSet<_> = self.missed.into_values().chain(unwatched).collect();
        let is_whole = |[a, b]: &[String; 2]| !missed.iter().any(|it| it.0 == pair_name([a, b]));
        let judged = self.judged.into_iter().filter(is_whole).collect();
        let follows_from_a_route = |(pair, why): &(String, String)| {
            let routes = pair.split_once(" and ").into_iter().flat_map(<[&str; 2]>::from);
            routes.map(|route| (route.to_owned(), why.clone())).any(|own| missed.contains(&own))
        };
        let told = missed.iter().filter(|it| !follows_from_a_route(it)).map(|(route, why)| {
            let partly =
                if self.replayed.contains(route) { "for some of its requests, " } else { "" };
            (route.clone(), format!("{partly}{why}"))
        });
        let mut coverage = Coverage::default();
        coverage.not_replayed = told.collect();
        coverage.writes = self.writes;
        coverage.pairs = self.pairs;
        coverage.replayed = self.replayed.into_iter().collect();
        (coverage, judged)
    }
}
