//! What each request or job read and wrote: its [owner](owners), its [transactions], its values, and
//! what the input [lacks](unjudged).

mod log;
mod losses;
mod op;
mod owners;
mod schemas;
mod transactions;
mod unjudged;

pub(crate) use log::{History, Owner};
pub(crate) use op::{Equality, Op, Outcome, Stored};
pub(crate) use unjudged::spots;
