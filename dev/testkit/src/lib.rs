//! What the tests, the benchmarks, the soak and the fuzzer share.

#[cfg(feature = "browser")]
pub mod browser;
pub mod fleet;
pub mod header_property;
#[cfg(feature = "postgres")]
pub mod postgres;
pub mod programs;
#[cfg(feature = "postgres")]
pub mod replay;
pub mod replicas;
#[cfg(feature = "postgres")]
pub mod statements;
