//! The `causal` binary, run as a user runs it.

mod commands;
#[path = "../../../analysis/tests/analysis/fleet.rs"]
mod fleet;
mod jaeger;
mod page;
#[path = "../../../../tests/it/programs.rs"]
mod programs;
mod support;
