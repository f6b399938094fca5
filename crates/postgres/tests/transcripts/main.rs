//! What the relay records of conversations that are written out here. There is no I/O.

mod limits;
mod planted;
mod portals;
mod secrets;
mod settings;
mod statements;
mod support;
