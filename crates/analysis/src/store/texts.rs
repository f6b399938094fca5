//! Texts, each kept once and known by its index.

use super::Table;
use std::marker::PhantomData;

#[derive(Clone, Debug, Default)]
pub(crate) struct Texts<I>(
    indexmap::IndexSet<Box<str>, foldhash::fast::RandomState>,
    PhantomData<I>,
);

impl<I: From<usize> + Into<usize>> Texts<I> {
    pub fn add(&mut self, text: &str) -> I {
        self.find(text).unwrap_or_else(|| self.0.insert_full(text.into()).0.into())
    }

    pub fn find(&self, text: &str) -> Option<I> {
        self.0.get_index_of(text).map(I::from)
    }

    pub fn get(&self, index: I) -> &str {
        &self.0[index.into()]
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Sorts the texts, and returns the new index for each old one.
    pub fn sort(&mut self) -> Table<I, I> {
        let before: Vec<Box<str>> = self.0.iter().cloned().collect();
        self.0.sort_unstable();
        before.iter().filter_map(|text| self.find(text)).collect()
    }
}
