//! The middleware, over real sockets and beside the programs that people run.

mod attributes;
mod bad_headers;
mod baggage;
mod deployment;
mod diagnosis;
mod examples;
mod existing_spans;
mod logs;
mod neighbours;
mod order;
mod propagator;
mod random_programs;
mod request_scope;
mod routing;
mod session;
mod setup;
mod span_layer;
mod stacks;
mod support;
mod trust;
mod unanswered;
