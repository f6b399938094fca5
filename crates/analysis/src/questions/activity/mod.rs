//! What the requests of a graph did: by which route, to which resources and rows, and when in real
//! time. `check` and `why` both start from here, so they agree on what two requests have in common.

pub(crate) mod declared;
pub(crate) mod environments;
pub(crate) mod http;
pub(crate) mod paths;
pub(crate) mod pattern;
pub(crate) mod query;
pub(crate) mod routes;
pub(crate) mod routing;
pub(crate) mod sampling;
pub(crate) mod sql;
pub(crate) mod timeline;
