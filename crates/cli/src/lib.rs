//! The space-time diagram that `causal view` writes, for programs that want to write it too.

mod page;
#[doc(hidden)]
pub mod report;

pub use page::Page;

// The binary's clients and its server, which are here so that a test needs no process. They are no
// part of the stable API.
#[cfg(feature = "command")]
#[doc(hidden)]
pub mod collector;
#[cfg(feature = "command")]
#[doc(hidden)]
pub mod jaeger;
#[cfg(feature = "receiver")]
#[doc(hidden)]
pub mod receiver;
#[cfg(feature = "command")]
#[doc(hidden)]
pub mod web;
