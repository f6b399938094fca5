//! Watching a relay's connections, and making them wait. `causal run --replay` forces its orders
//! with this. It is no part of the stable API.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

/// The relay goes on when this is ready.
pub type Wait<'a> = Pin<Box<dyn Future<Output = ()> + Send + 'a>>;

/// Is told of each connection.
pub trait Tap: fmt::Debug + Send + Sync {
    /// What it returns is dropped when the connection closes.
    fn connected(&self, database: &str) -> Box<dyn TappedConnection>;
}

/// One connection's traffic, just before the relay forwards it.
pub trait TappedConnection: Send + Sync {
    /// Whether the statements that come now are to have spans.
    fn is_recorded(&self) -> bool;

    /// The client has sent these statements together.
    fn sending(&self, statements: Vec<Arc<str>>) -> Wait<'_>;

    /// The server has sent something.
    fn answering(&self, progress: Progress) -> Wait<'_>;
}

/// What the server's last bytes showed.
#[derive(Debug, Default)]
pub struct Progress {
    /// The statements that have ended since the last time.
    pub answers: Vec<Answer>,
    /// Whether a statement is still to be answered.
    pub is_running: bool,
    /// Whether a transaction is open.
    pub is_in_transaction: bool,
    /// The server's process for this connection.
    pub backend: Option<u32>,
}

/// How a statement ended.
#[derive(Clone, Debug)]
pub struct Answer {
    /// Its SQL.
    pub text: Arc<str>,
    /// Its parameters, as its span has them.
    pub parameters: Vec<String>,
    /// A SQLSTATE, or a word for what else happened.
    pub error: Option<String>,
    /// How many rows it returned.
    pub returned: u64,
    /// How many rows it changed, if it is a write.
    pub changed: Option<u64>,
}

/// What a tapped conversation has seen, until the relay takes it.
#[derive(Default)]
pub(crate) struct Journal {
    pub sent: Vec<Arc<str>>,
    pub answers: Vec<Answer>,
    pub backend: Option<u32>,
    pub is_muted: bool,
}
