//! The tower layers.
//!
//! A request comes in through `server.rs` or goes out through `client.rs`. Either opens an
//! `Exchange`, which is the request's span from its first stamp to its last. With `follow_body`, a
//! `Stream` inside the response's body keeps that open. `manual.rs` offers the same steps to
//! callers that are not tower services.

pub mod body;
mod call;
pub mod client;
mod conventions;
mod exchange;
mod grpc_web;
mod head;
pub mod manual;
mod mode;
mod query;
#[cfg(any(feature = "reqwest", feature = "reqwest012"))]
mod reqwest;
mod routing;
pub mod server;
mod serving;
#[cfg(feature = "session")]
mod session;
mod stream;
