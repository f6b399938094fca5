//! Counting the bytes that the relay keeps for its connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const MAX_FOR_ONE: usize = 64 << 20;
const MAX_FOR_ALL: usize = 512 << 20;
/// A connection may keep this much whatever the others keep.
const FAIR_SHARE: usize = 1 << 20;

/// What one connection keeps.
pub(crate) struct Account {
    own: AtomicUsize,
    all: Arc<AtomicUsize>,
}

/// Bytes that count until this is dropped.
pub(crate) struct Kept {
    account: Arc<Account>,
    bytes: usize,
}

impl Account {
    /// `all` counts for all of a relay's connections.
    pub fn new(all: Arc<AtomicUsize>) -> Arc<Self> {
        Arc::new(Self { own: AtomicUsize::new(0), all })
    }

    pub fn keep(self: &Arc<Self>, bytes: usize) -> Kept {
        self.own.fetch_add(bytes, Relaxed);
        self.all.fetch_add(bytes, Relaxed);
        Kept { account: self.clone(), bytes }
    }

    pub fn is_over_limit(&self) -> bool {
        let own = self.own.load(Relaxed);
        own > MAX_FOR_ONE || own > FAIR_SHARE && self.all.load(Relaxed) > MAX_FOR_ALL
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        self.account.own.fetch_sub(self.bytes, Relaxed);
        self.account.all.fetch_sub(self.bytes, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn when_all_keep_too_much_only_the_large_are_over_the_limit() {
        let all = Arc::new(AtomicUsize::new(0));
        let accounts = [(); 10].map(|()| Account::new(all.clone()));
        let _small = accounts[0].keep(FAIR_SHARE);
        let mut large: Vec<_> = accounts[1..].iter().map(|it| it.keep(60 << 20)).collect();
        assert!(!accounts[0].is_over_limit() && accounts[1].is_over_limit());
        large.pop();
        assert!(!accounts[1].is_over_limit());
    }
}
