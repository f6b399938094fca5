//! The space-time diagram that `causal view` writes, for programs that want to write it too.

mod page;
#[doc(hidden)]
pub mod report;

pub use page::Page;
