//! `causal run --replay`, on a real PostgreSQL.

#![cfg(unix)]

mod damage;
mod front;
mod limits;
mod oracle;
mod report;
mod support;
mod verdicts;
