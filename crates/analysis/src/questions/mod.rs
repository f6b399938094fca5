//! What a graph can be asked. Each module adds its methods to [`Graph`](crate::Graph).

pub(crate) mod activity;
pub(crate) mod check;
pub(crate) mod compare;
pub(crate) mod evidence;
pub(crate) mod export;
pub(crate) mod find;
mod history;
pub(crate) mod linked;
pub(crate) mod order;
mod origin;
pub(crate) mod races;
pub(crate) mod requests;
pub(crate) mod skew;
pub(crate) mod why;
