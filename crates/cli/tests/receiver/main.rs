//! The OTLP receiver, and the two commands that use it.

#[cfg(unix)]
mod connecting;
mod listen;
mod otlp;
mod run;
mod support;
mod tutorial;
