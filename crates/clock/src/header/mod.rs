//! The `causal-clock` header. `docs/header.md` is its specification.

mod decode;
mod digits;
mod encode;
mod len;
mod roster;

pub(crate) use decode::parse;
#[cfg(feature = "mac")]
pub(crate) use encode::with_body;
pub(crate) use encode::write;
pub(crate) use len::{MAX_ENTRY_LEN, PeersLen, is_shorter, reserved_len};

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

pub(crate) type Tag = [u8; 16];
/// A dot and the tag.
const MAC_LEN: usize = 1 + digits::base64_len(size_of::<Tag>());

/// Where a stamp's MAC comes from.
#[derive(Clone)]
pub(crate) enum Seal {
    None,
    /// It came with the header, and has not been checked.
    Tag(Tag),
    /// It is computed when the header is written, which keeps ticks cheap.
    #[cfg(feature = "mac")]
    Key(crate::mac::Key),
}
