//! `causal proxy` as a process, between real sockets.

mod answers;
mod bodies;
mod channel;
mod differential;
mod failures;
mod grpc;
mod messages;
mod protocols;
mod sampling;
mod spans;
mod stamps;
mod stopping;
mod streams;
mod support;
mod wire;
