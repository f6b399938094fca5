//! Which resource each request visited, for which [caller](callers), and what it did there.

mod accesses;
mod callers;
mod graphql;
mod resources;
mod sorting;
mod visit;

pub(crate) use accesses::{Access, Accesses};
pub(crate) use resources::Holder;
pub(crate) use sorting::Visits;
pub(crate) use visit::{Part, Scope, Visit};
