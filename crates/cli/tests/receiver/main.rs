//! The OTLP receiver, and the two commands that use it.

mod config;
#[cfg(unix)]
mod connecting;
mod documents;
mod inbox;
mod listen;
mod otlp;
mod run;
mod support;
mod tutorial;
