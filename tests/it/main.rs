//! The middleware, over real sockets and beside the programs that people run.
#![cfg(all(feature = "axum", feature = "mac", feature = "reqwest", feature = "setup"))]

mod attributes;
mod bad_headers;
mod examples;
mod existing_spans;
#[path = "../../examples/support/group.rs"]
mod group;
mod logs;
mod neighbours;
mod order;
mod programs;
mod propagator;
mod protocols;
mod setup;
mod span_layer;
mod stacks;
mod support;
mod trust;
