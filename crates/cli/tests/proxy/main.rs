//! `causal proxy` as a process, between real sockets.

mod bodies;
mod failures;
mod protocols;
mod stamps;
mod support;
mod wire;
