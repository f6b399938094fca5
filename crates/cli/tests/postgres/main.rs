//! `causal postgres`, between real clients and a real PostgreSQL.

mod clients;
mod fixes;
mod lifecycle;
mod limits;
mod protocol;
mod replay;
mod rules;
mod secrets;
mod settings;
mod support;
mod values;
mod why;
