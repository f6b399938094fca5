//! A cart that keeps concurrent writes as siblings, as Riak and Voldemort do.
//!
//! A replica's own clock will not do for versions. It orders any two writes that pass
//! through the replica, even if the second shopper never saw the first. So each visit to a
//! cart has a clock of its own, which hears only of the versions that the shopper read.

use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use tower_causal::{Causality, Clock, Refusal, Stamp};

pub type Items = BTreeSet<String>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Version {
    pub stamp: Stamp,
    pub items: Items,
}

/// What a replica keeps of one cart: the versions that no other is known to replace.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Siblings(pub Vec<Version>);

impl Siblings {
    /// Takes a shopper's write or another replica's copy, in any order and any number of times.
    pub fn store(&mut self, new: Version) {
        // `Unknown` counts as concurrent: a needless sibling is merged away, a lost one is gone.
        let is_stale = |old: &Version| {
            matches!(new.stamp.compare(&old.stamp), Causality::Before | Causality::Same)
        };
        if !self.0.iter().any(is_stale) {
            self.0.retain(|old| old.stamp.compare(&new.stamp) != Causality::Before);
            self.0.push(new);
        }
    }

    pub fn merged(&self) -> Items {
        self.0.iter().flat_map(|version| version.items.clone()).collect()
    }
}

/// One shopper's visit to one cart.
pub struct Visit {
    clock: Clock,
    items: Items,
}

impl Visit {
    /// `clock` must be new, and used for nothing else.
    pub fn new(clock: Clock) -> Self {
        Self { clock, items: Items::new() }
    }

    pub fn read(&mut self, siblings: &Siblings) -> Result<(), Refusal> {
        self.items.extend(siblings.merged());
        siblings.0.iter().try_for_each(|version| self.clock.receive(&version.stamp).map(drop))
    }

    /// A version that replaces those that this visit has read or written, and no others.
    pub fn add(&mut self, item: &str) -> Version {
        self.items.insert(item.to_owned());
        Version { stamp: self.clock.tick(), items: self.items.clone() }
    }
}
