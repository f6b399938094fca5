//! The space-time diagram that `causal view` writes, for programs that want to write it too.

mod page;

pub use page::Page;
