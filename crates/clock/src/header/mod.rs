//! The `causal-clock` header. `docs/header.md` is its specification. The reasons for its layout:
//!
//! - Names come first and numbers after. The roster is most of a header, and in a fleet that knows its
//!   members it is the same in every message. A clock spells it once, and each thread remembers the
//!   last two that it read. In a fleet that outgrows its budget this saves nothing.
//! - All counters have one width, and so have all ages. The length then follows from a few sums, and
//!   the budget is kept without writing the header.
//! - The count shows a header that was cut between entries, which would read as a smaller vector.
//! - A stamp has one spelling, so that the MAC can be checked on the parsed stamp.
//! - The MAC is HMAC-SHA-256, because every language's standard library has it.

mod compact;
mod decode;
mod digits;
mod encode;
mod len;
mod roster;

pub(crate) use decode::parse;
#[cfg(feature = "mac")]
pub(crate) use encode::with_body;
pub(crate) use len::{MAX_ENTRY_LEN, PeersLen, is_shorter, reserved_len};

use crate::seal::{Seal, Tag};
use crate::{Refusal, Stamp};
use std::fmt;
use std::str::FromStr;

/// The name of the header, on requests and on replies.
pub const HEADER_NAME: &str = "causal-clock";

/// A longer header is refused before it is decoded, whatever the clock's own budget.
pub const MAX_HEADER_BYTES: usize = 4096;

const VERSION: &[u8] = b"1.";

const TIME_DIGITS: usize = 8;
pub(crate) const MAX_TIME: u64 = (1 << (6 * TIME_DIGITS)) - 1;

const COUNTER_DIGITS: usize = 10;
const MAX_LAMPORT: u64 = (1 << (6 * COUNTER_DIGITS)) - 1;

/// A node's 40 bits, below the flag `NAME_FOLLOWS`.
const INSTANCE_DIGITS: usize = 7;
const NAME_FOLLOWS: u64 = 1 << crate::node::INSTANCE_BITS;

// The flags below the sender's place in the roster.
const HAS_HORIZON: u64 = 1;
const HAS_ANSWER: u64 = 2;
const FLAG_BITS: u32 = 2;

/// A dot and the tag.
const MAC_LEN: usize = 1 + digits::base64_len(size_of::<Tag>());

impl Stamp {
    /// The bytes of `to_string`, for tower-causal's headers.
    #[doc(hidden)]
    pub fn to_bytes(&self) -> Vec<u8> {
        encode::with_header(self, <[u8]>::to_vec)
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Only ASCII is written, so the default is never taken.
        encode::with_header(self, |header| {
            f.write_str(std::str::from_utf8(header).unwrap_or_default())
        })
    }
}

impl FromStr for Stamp {
    type Err = Refusal;

    /// Parses a header. Its MAC, if any, is checked by
    /// [`Clock::receive`](crate::Clock::receive).
    #[inline]
    fn from_str(header: &str) -> Result<Self, Refusal> {
        parse(header.as_bytes())
    }
}
