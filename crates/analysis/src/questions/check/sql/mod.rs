//! Races on the rows of a database, as cycles of dependencies between requests.
//!
//! [`index`] brings together the operations that met, and [`locks`] and [`order`] say which came
//! first. [`graph`] makes edges of that, and [`cycle`] finds the cycles, which no order of the
//! requests in turn could have made. [`rank`](mod@rank) asks the [`anomalies`] whether a cycle shows
//! harm, and [`explain`] tells it. [`predict`] does the same for a request and a copy of itself.
//!
//! A cycle is never dropped, only ranked as possible. And ranking looks only at the two requests and
//! the schema, so the statements of others never remove a finding.

mod anomalies;
mod case;
mod cycle;
mod explain;
mod graph;
mod index;
mod locks;
mod order;
mod predict;
mod rank;
mod search;
mod unjudged;

pub(super) use explain::Story;
pub use predict::Prediction;
pub(super) use rank::Anomaly;
pub(super) use search::{Found, search};
pub(super) use unjudged::spots;
