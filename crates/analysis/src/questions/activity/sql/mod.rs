//! What each request or job read and wrote: its [owner](owners), its [transactions] and its values,
//! what its [columns] are for, and whether two operations met the same [rows].

mod assemble;
mod columns;
mod history;
mod losses;
mod op;
mod owners;
pub(crate) mod rows;
mod schemas;
mod transactions;
pub(crate) mod words;

pub(crate) use columns::Role;
pub(crate) use history::{History, Owner};
pub(crate) use op::{Equality, Op, Outcome, Stored};
pub(crate) use owners::marker_of;
