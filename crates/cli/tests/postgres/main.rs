//! `causal postgres`, between real clients and a real PostgreSQL.

mod clients;
mod lifecycle;
mod protocol;
mod replay;
mod rules;
mod support;
mod values;
mod why;
