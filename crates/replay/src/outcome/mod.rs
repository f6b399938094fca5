//! How an order ended, and whether an order in turn ends that way too.

mod answer;
mod lens;
mod row;
mod verdict;

pub use answer::Refusal;
pub use lens::Lens;
pub use row::{Leaf, Row, cells, only_in};
pub use verdict::{Harm, InTurn};

use crate::database::State;
use crate::sql::{self, Words};
use crate::traffic::{Side, Statement};
use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::time::Duration;
use tower_causal::replay::wire::Reply;

#[derive(Clone, Debug)]
pub struct Outcome {
    /// The request that started first.
    pub first: Side,
    /// `None` for one that was not sent.
    pub replies: [Option<Reply>; 2],
    pub times_us: [Range<u64>; 2],
    pub state: State,
    pub log: Vec<Statement>,
    /// Whether the second request waited within the service before its first statement, for a mutex or a
    /// connection. The relay then cannot tell whose the later statements are.
    pub has_queued: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    NotSent,
    Code(u16),
    Panic,
    NoResponse,
}

impl Status {
    pub fn is_success(self) -> bool {
        matches!(self, Self::Code(..400))
    }

    pub fn is_failure(self) -> bool {
        matches!(self, Self::Code(500..) | Self::Panic | Self::NoResponse)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotSent => f.write_str("not sent"),
            Self::Code(code) => code.fmt(f),
            Self::Panic => f.write_str("panic"),
            Self::NoResponse => f.write_str("no response"),
        }
    }
}

impl Outcome {
    pub fn status(&self, side: Side) -> Status {
        match self.replies[side.index()] {
            None => Status::NotSent,
            Some(Reply::Response { status, .. }) => Status::Code(status),
            Some(Reply::Panic) => Status::Panic,
            Some(Reply::Error) => Status::NoResponse,
        }
    }

    pub fn statuses(&self) -> [Status; 2] {
        Side::BOTH.map(|side| self.status(side))
    }

    pub fn statements(&self, side: Side) -> impl DoubleEndedIterator<Item = &Statement> {
        self.log.iter().filter(move |statement| statement.side == side)
    }

    pub fn tried_to_write(&self, side: Side) -> bool {
        self.statements(side).any(|statement| Words::of(&statement.text).is_write())
    }

    pub fn took(&self, side: Side) -> Duration {
        let times = &self.times_us[side.index()];
        Duration::from_micros(times.end.saturating_sub(times.start))
    }

    /// Gives each statement to the request whose run `alone` has it next. Where both do, they are taken to
    /// alternate, as they do on a connection that they share.
    pub fn reassign_statements(&mut self, alone: [&Self; 2]) {
        let catalog = self.state.catalog.clone();
        let matters = |statement: &&Statement| {
            let words = Words::of(&statement.text);
            catalog.is_step(&words) || words.bounds_transaction()
        };
        let mut scripts = alone.map(|it| {
            VecDeque::from_iter(it.log.iter().filter(matters).map(|it| sql::template(&it.text)))
        });
        let (mut last, mut is_past_the_hold) = (self.first, false);
        for statement in self.log.iter_mut().filter(|statement| matters(&&**statement)) {
            let template = sql::template(&statement.text);
            let choices = if is_past_the_hold { [!last, last] } else { [self.first; 2] };
            let expects = |side: &Side| scripts[side.index()].front() == Some(&template);
            last = choices.into_iter().find(expects).unwrap_or(last);
            scripts[last.index()].pop_front();
            statement.side = last;
            is_past_the_hold |= std::mem::take(&mut statement.was_held);
        }
        // In effect the first was held where the second came between.
        let later = self.log.iter_mut().skip_while(|statement| statement.side == self.first);
        later
            .filter(|statement| statement.side == self.first)
            .take(1)
            .for_each(|it| it.was_held = true);
    }

    /// With A for B, and B for A.
    pub fn swapped(mut self) -> Self {
        self.first = !self.first;
        self.replies.swap(0, 1);
        self.times_us.swap(0, 1);
        self.log.iter_mut().for_each(|statement| statement.side = !statement.side);
        self
    }
}
