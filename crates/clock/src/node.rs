//! The names of nodes and of their events.

use crate::name::{self, Name};
use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

pub(crate) const INSTANCE_BITS: u32 = 40;
pub(crate) const INSTANCE_MASK: u64 = (1 << INSTANCE_BITS) - 1;

/// Crockford's base 32. It ascends in ASCII, so text and number sort alike.
const BASE32: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";

/// One run of one process: a service name, a hyphen and 40 random bits, as in
/// `cart-k3x9q2m7`.
///
/// Ids are ordered as the bytes of their text are.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct NodeId {
    pub(crate) instance: u64,
    pub(crate) name: Name,
}

impl NodeId {
    pub(crate) fn new(service: &str, instance: u64) -> Self {
        Self { name: name::nearest(service), instance: instance & INSTANCE_MASK }
    }

    /// The service name, as [`Clock::new`](crate::Clock::new) adapted it.
    pub fn service(&self) -> &str {
        // Every constructor checks the name, so the default is never taken.
        str::from_utf8(self.name_bytes()).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn name_bytes(&self) -> &[u8] {
        &self.name[..name::len(&self.name)]
    }

    /// The hyphen and the instance.
    #[inline]
    pub(crate) fn suffix(&self) -> [u8; 9] {
        let mut text = [b'-'; 9];
        for (i, byte) in text[1..].iter_mut().enumerate() {
            *byte = BASE32[(self.instance >> (35 - 5 * i)) as usize & 31];
        }
        text
    }

    /// The order of a vector's entries, which keeps a service's nodes together.
    #[inline]
    pub(crate) fn cmp_grouped(&self, other: &Self) -> Ordering {
        if self.name == other.name {
            return self.instance.cmp(&other.instance);
        }
        let words = |name: &Name| {
            let (halves, _) = name.as_chunks::<16>();
            (u128::from_be_bytes(halves[0]), u128::from_be_bytes(halves[1]))
        };
        words(&self.name).cmp(&words(&other.name))
    }

    fn bytes(&self) -> impl Iterator<Item = u8> {
        self.name_bytes().iter().copied().chain(self.suffix())
    }
}

impl Ord for NodeId {
    fn cmp(&self, other: &Self) -> Ordering {
        self.bytes().cmp(other.bytes())
    }
}

impl PartialOrd for NodeId {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = [0; name::MAX_NAME + 9];
        let len = name::len(&self.name);
        text[..name::MAX_NAME].copy_from_slice(&self.name);
        text[len..len + 9].copy_from_slice(&self.suffix());
        f.pad(str::from_utf8(&text[..len + 9]).unwrap_or_default())
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for NodeId {
    type Err = ParseIdError;

    fn from_str(text: &str) -> Result<Self, ParseIdError> {
        let parse = || {
            let (service, suffix) = text.rsplit_once('-').filter(|(_, s)| s.len() == 8)?;
            let instance = suffix.bytes().try_fold(0, |bits, byte| {
                Some(bits << 5 | BASE32.binary_search(&byte).ok()? as u64)
            })?;
            Some(Self { name: name::exact(service)?, instance })
        };
        parse().ok_or(ParseIdError("a node id such as `cart-k3x9q2m7`"))
    }
}

/// The name of one event, written `node:counter`.
///
/// Its order is by node and then by counter. That suits a map's keys, and says
/// nothing about causality between nodes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventId {
    pub(crate) node: NodeId,
    pub(crate) counter: u64,
}

impl EventId {
    /// The node on which the event happened.
    pub fn node(&self) -> NodeId {
        self.node
    }

    /// The event's place among that node's events, from 1.
    pub fn counter(&self) -> u64 {
        self.counter
    }
}

impl fmt::Display for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.node, self.counter)
    }
}

impl fmt::Debug for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for EventId {
    type Err = ParseIdError;

    fn from_str(text: &str) -> Result<Self, ParseIdError> {
        let parse = || {
            let (node, counter) = text.rsplit_once(':')?;
            Some(Self {
                node: node.parse().ok()?,
                counter: counter.parse().ok().filter(|c| *c > 0)?,
            })
        };
        parse().ok_or(ParseIdError("an event id such as `cart-k3x9q2m7:42`"))
    }
}

/// The text was not a [`NodeId`] or an [`EventId`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseIdError(&'static str);

impl fmt::Display for ParseIdError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "expected {}", self.0)
    }
}

impl std::error::Error for ParseIdError {}
