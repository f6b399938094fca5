//! The `causal` binary, run as a user runs it.

mod annotate;
mod check;
mod ci;
mod clients;
mod commands;
mod folders;
mod follow;
mod jaeger;
mod page;
mod schemas;
mod source;
mod sql;
mod stores;
mod support;
mod terminal;
mod why;
