//! Vectors, which are most of the input.

use super::{Dot, NodeIndex, Table};

/// All the vectors, without their own entries, packed at about four bytes an entry.
#[derive(Clone, Debug, Default)]
pub(crate) struct Vectors {
    bytes: Vec<u8>,
    /// The nodes' numbers after sorting, by their numbers when they were packed.
    pub renumbered: Table<NodeIndex, NodeIndex>,
}

/// Where a vector starts in [`Vectors`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct VectorAt(usize);

impl Vectors {
    pub fn add(&mut self, entries: &[Dot]) -> VectorAt {
        let at = VectorAt(self.bytes.len());
        self.push(entries.len() as u64);
        for entry in entries {
            self.push(usize::from(entry.node) as u64);
            self.push(entry.counter);
        }
        at
    }

    fn push(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.bytes.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.bytes.push(value as u8);
    }

    pub fn get(&self, at: VectorAt) -> impl Iterator<Item = Dot> {
        let mut bytes = self.bytes[at.0..].iter();
        let mut next = move || {
            let (mut value, mut shift) = (0, 0);
            for &byte in bytes.by_ref() {
                value |= u64::from(byte & 0x7f) << shift;
                shift += 7;
                if byte < 0x80 {
                    break;
                }
            }
            value
        };
        (0..next()).map(move |_| Dot {
            node: self.renumbered[NodeIndex::from(next() as usize)],
            counter: next(),
        })
    }
}
