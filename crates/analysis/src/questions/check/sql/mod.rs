//! Races on the rows of a database, as cycles of dependencies between requests.
//!
//! [`history`] lists what each request or job read and wrote. [`rows`], [`locks`] and [`order`] say
//! whether two of those operations met, and which came first. [`graph`] makes edges of that, and
//! [`cycle`] finds the cycles, which no order of the requests in turn could have made. [`rank`] says
//! whether a cycle shows harm, and [`explain`] tells it. [`predict`](mod@predict) does the same for
//! a request and a copy of itself.
//!
//! A cycle is never dropped, only ranked as possible. And ranking looks only at the two requests and
//! the schema, so the statements of others never remove a finding.

mod cycle;
mod explain;
mod graph;
mod history;
mod index;
mod locks;
mod order;
mod predict;
mod rank;
mod rows;
mod search;

pub(super) use explain::Story;
pub(super) use history::{History, spots};
pub use predict::Prediction;
pub(super) use rank::Anomaly;
pub(super) use search::{Found, search};
