//! What the tests, the benchmarks, the soak and the fuzzer share.

#[cfg(feature = "browser")]
pub mod browser;
pub mod fleet;
pub mod header_property;
pub mod programs;
pub mod replicas;
