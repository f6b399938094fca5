//! Races on the rows of a database, from the statements that requests and jobs ran.
//!
//! [`log`] lists what each [owner](owners) read and wrote, in its [transactions]. [`search`] pairs
//! accesses to the same rows, and [`order`] says whether a read missed a write. The rules are
//! [`lost_update`], [`duplicate`] and [`stale_check`], and [`words`] tells what they found.
//! [`predict`](mod@predict) has the rules for one owner alone.

mod access;
mod bases;
mod brief;
mod conflict;
mod duplicate;
mod log;
mod losses;
mod lost_update;
mod names;
mod order;
mod owners;
mod predict;
mod prediction;
mod schemas;
mod search;
mod stale_check;
mod transactions;
mod unjudged;
mod words;

pub(super) use conflict::Conflict;
pub(super) use log::Log;
pub use prediction::Prediction;
pub(super) use prediction::predict;
pub(super) use search::{Found, search};
pub(super) use unjudged::spots;
pub(super) use words::Story;
