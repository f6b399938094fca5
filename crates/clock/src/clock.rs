//! A node's clock.

use crate::config::Config;
use crate::header::{self, MAX_TIME};
use crate::memo::PeersJson;
use crate::stamp::{Receipt, View};
use crate::{EventId, NodeId, Reason, Refusal, Stamp, Stats, vector};
use std::any::Any;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

/// The clock of one node, that is, of one run of one process.
///
/// Make one at start and clone it wherever it is needed: clones are handles to
/// the same clock.
#[derive(Clone)]
pub struct Clock(Arc<Shared>);

struct Shared {
    node: NodeId,
    config: Config,
    /// The bytes of the header budget that the peers' entries may take.
    room: usize,
    state: Mutex<State>,
    refused: [AtomicU64; Reason::ALL.len()],
    extensions: Mutex<Vec<Arc<dyn Any + Send + Sync>>>,
}

struct State {
    /// The latest event, or counter 0 before the first.
    last: Stamp,
    dropped: u64,
}

impl Clock {
    pub(crate) fn start(node: NodeId, config: Config) -> Self {
        let view = View::new(node, config.seal());
        let room = config.header_budget - header::reserved_len(&view);
        let last = Stamp { view: Arc::new(view), counter: 0, lamport: 0, time: 0, wall_us: 0 };
        let state = Mutex::new(State { last, dropped: 0 });
        let (refused, extensions) = Default::default();
        Self(Arc::new(Shared { node, config, room, state, refused, extensions }))
    }

    /// This node's id.
    pub fn node(&self) -> NodeId {
        self.0.node
    }

    /// Records a local event or a send. It takes a short lock and allocates nothing.
    #[inline]
    pub fn tick(&self) -> Stamp {
        let wall_us = self.wall_us();
        let mut state = self.lock();
        advance(&mut state.last, wall_us);
        state.last.clone()
    }

    /// Records the receipt of a message that was sent with the stamp `sent`.
    ///
    /// # Errors
    ///
    /// The stamp is refused, and counted in [`stats`](Self::stats), if it lacks a MAC
    /// that the clock requires or is too far ahead of the wall clock.
    pub fn receive(&self, sent: &Stamp) -> Result<Stamp, Refusal> {
        let Shared { node, config, room, .. } = &*self.0;
        #[cfg(feature = "mac")]
        config.keys.verify(sent).map_err(|reason| self.refuse(reason))?;
        let wall_us = self.wall_us();

        let mut state = self.lock();
        let State { last, dropped } = &mut *state;
        self.check_ceilings(sent, last, wall_us).map_err(|reason| self.refuse(reason))?;

        // Whoever has seen the request has what a reply to it left out.
        let left_out =
            sent.view.answer.filter(|answer| last.counter_of(&answer.node) < answer.counter);
        let number = last.receipts() + 1;
        last.lamport = last.lamport.max(sent.lamport);
        last.time = last.time.max(sent.time);
        advance(last, wall_us);

        // This copies the view only if a stamp still holds it.
        let view = Arc::make_mut(&mut last.view);
        view.peers_json = PeersJson::default();
        let known = view.peers.len();
        let claimed = vector::merge(&mut view.peers, &sent.view.peers, &sent.own_entry(), node);
        // Only a forged entry is ahead of our own counter. Refusing it would cut us
        // off from the honest nodes that pass it on; jumping past it ends the damage.
        last.counter = last.counter.max(claimed + 1);

        let merged = view.peers.len();
        let oldest =
            if config.direct { u64::MAX } else { last.time.saturating_sub(config.max_silence_ms) };
        let pruned = vector::prune(&mut view.peers, &sent.view.node, oldest, *room);
        *dropped += (merged - view.peers.len()) as u64;
        view.horizon =
            view.horizon.max(sent.view.horizon).max(left_out.map(|a| a.time)).max(pruned);
        if merged > known || pruned.is_some() {
            view.roster = (!config.direct).then(Arc::default);
        }
        view.receipt = Some(Receipt {
            number,
            counter: last.counter,
            sender: EventId { node: sent.view.node, counter: sent.counter },
            skew_ms: sent.wall_ms().saturating_sub(wall_us / 1000),
        });

        let receipt = last.clone();
        if config.direct {
            let view = Arc::make_mut(&mut last.view);
            *dropped += view.peers.len() as u64;
            view.horizon = view.horizon.max(view.peers.pop().map(|sender| sender.time));
        }
        Ok(receipt)
    }

    /// Both ceilings rise with the wall clock, so a stamp right at one of them makes
    /// honest nodes refuse each other for no longer than their skew. What the clock
    /// has reached already can do no more harm.
    fn check_ceilings(&self, sent: &Stamp, last: &Stamp, wall_us: u64) -> Result<(), Reason> {
        let ceiling_us = wall_us + self.0.config.max_ahead_ms * 1000;
        if sent.time > last.time.max(ceiling_us / 1000) {
            Err(Reason::FutureTime)
        } else if sent.lamport > last.lamport.max(ceiling_us) {
            Err(Reason::LamportTooHigh)
        } else {
            Ok(())
        }
    }

    /// Parses a header from its bytes, and counts a failure in [`stats`](Self::stats).
    /// Nothing is merged until [`receive`](Self::receive).
    ///
    /// # Errors
    ///
    /// As for `str::parse::<Stamp>`.
    #[inline]
    pub fn parse(&self, header: &[u8]) -> Result<Stamp, Refusal> {
        header::parse(header).map_err(|refusal| self.refuse(refusal.reason()))
    }

    /// Counts a stamp that a transport refused for a reason of its own.
    #[cold]
    pub fn refuse(&self, reason: Reason) -> Refusal {
        self.0.refused[reason as usize].fetch_add(1, Relaxed);
        Refusal(reason)
    }

    /// A hash of `data` that cannot be made or reversed without the clock's key. There is one for
    /// each key, the one that signs first. They serve as keys for other purposes, and as pseudonyms.
    ///
    /// # Errors
    ///
    /// If the clock has no key.
    #[cfg(feature = "mac")]
    pub fn keyed_hashes(
        &self,
        data: &[u8],
    ) -> Result<impl Iterator<Item = [u8; 32]> + use<'_>, crate::ConfigError> {
        self.0.config.keys.hashes(data)
    }

    /// What the clock has accepted, refused and dropped.
    pub fn stats(&self) -> Stats {
        let refused = self.0.refused.each_ref().map(|count| count.load(Relaxed));
        let state = self.lock();
        Stats {
            accepted: state.last.receipts(),
            refused,
            dropped: state.dropped,
            peers: state.last.view.peers.len(),
        }
    }

    /// The clock's one value of type `T`, which is made at first use. Parts of a transport that
    /// are handed nothing but the clock share their state through it. A `T` that holds the clock
    /// is never freed.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    ///
    /// #[derive(Default)]
    /// struct Published(AtomicU32);
    ///
    /// let clock = causal_clock::Clock::new("cart");
    /// clock.clone().extension::<Published>().0.fetch_add(1, Relaxed);
    /// assert_eq!(clock.extension::<Published>().0.load(Relaxed), 1);
    /// assert_eq!(causal_clock::Clock::new("cart").extension::<Published>().0.load(Relaxed), 0);
    /// ```
    pub fn extension<T: Any + Default + Send + Sync>(&self) -> Arc<T> {
        let lock = || self.0.extensions.lock().unwrap_or_else(PoisonError::into_inner);
        let find = |all: &[Arc<dyn Any + Send + Sync>]| {
            all.iter().find_map(|value| Arc::clone(value).downcast().ok())
        };
        if let Some(value) = find(&lock()) {
            return value;
        }
        // This is the user's code, so it runs without the lock.
        let new = Arc::new(T::default());
        let mut all = lock();
        find(&all).unwrap_or_else(|| {
            all.push(new.clone());
            new.clone()
        })
    }

    /// The wall clock may be the user's code, so it is read before the lock is taken.
    #[inline]
    fn wall_us(&self) -> u64 {
        let now = self.0.config.wall_clock.as_ref().map_or_else(SystemTime::now, |read| read());
        let since = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        since.as_secs().min(MAX_TIME / 1000 - 1) * 1_000_000 + u64::from(since.subsec_micros())
    }

    #[inline]
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[inline]
fn advance(last: &mut Stamp, wall_us: u64) {
    last.counter += 1;
    last.lamport += 1;
    last.time = last.time.max(wall_us / 1000);
    last.wall_us = wall_us;
}

/// Handles are equal when they are clones of one clock.
impl PartialEq for Clock {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Clock {}

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Clock")
            .field("node", &self.0.node)
            .field("config", &self.0.config)
            .finish_non_exhaustive()
    }
}
