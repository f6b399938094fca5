//! The clock, through its public API.

mod bounds;
mod compact;
mod damaged_headers;
mod executions;
#[cfg(feature = "mac")]
mod keys;
mod names;
mod rules;
mod support;
mod vectors;
