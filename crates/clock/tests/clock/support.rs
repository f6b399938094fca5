use causal_clock::{Clock, ClockBuilder, Stamp};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, UNIX_EPOCH};

pub const NOW: u64 = 1_800_000_000_000;
pub const HOUR: u64 = 3_600_000;

/// A wall clock that the test moves, in milliseconds.
#[derive(Clone)]
pub struct Wall(Arc<AtomicU64>);

impl Wall {
    pub fn at(ms: u64) -> Self {
        Self(Arc::new(AtomicU64::new(ms)))
    }

    pub fn set(&self, ms: u64) {
        self.0.store(ms, Relaxed);
    }

    pub fn builder(&self, service: &str) -> ClockBuilder {
        let ms = self.0.clone();
        Clock::builder(service)
            .wall_clock(move || UNIX_EPOCH + Duration::from_millis(ms.load(Relaxed)))
    }

    pub fn clock(&self, service: &str) -> Clock {
        self.builder(service).build()
    }
}

/// Delivers a stamp through its header.
pub fn deliver(stamp: &Stamp, to: &Clock) -> Stamp {
    to.receive(&stamp.to_string().parse().unwrap()).unwrap()
}

/// A header from node `x-00000000` with any time and counter, spelled without the library.
pub fn forged(time: u64, counter: u64) -> String {
    format!("1.AQAAAAAABxA{}{}AA", fixed(time, 8), number(counter))
}

pub fn fixed(value: u64, width: u32) -> String {
    const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..width).rev().map(|place| DIGITS[(value / 64u64.pow(place) % 64) as usize] as char).collect()
}

pub fn number(value: u64) -> String {
    if value < 32 { fixed(value, 1) } else { fixed(32 + value % 32, 1) + &number(value / 32) }
}

pub fn is_header_text(header: &str) -> bool {
    header.bytes().all(|b| b.is_ascii_alphanumeric() || b"._~-".contains(&b))
}
