//! Why a request or a pair could not be judged.

use std::fmt;
use std::time::Duration;
use tower_causal::replay::wire::{MAX_BODY_BYTES, Obstacle};

#[derive(Clone, Debug)]
pub enum Trouble {
    Obstacle(Obstacle),
    Skipped,
    NotAlone,
    SeveralDatabases,
    OpenTransaction,
    ChangesSchema,
    /// It writes this, which is not saved.
    Unsaved(String),
    /// With how the repeat differed.
    DoesNotRepeat(String),
    Hangs(Duration),
    StrayWrite,
    /// It wrote a table that its statements do not lead to. The next attempt looks there too.
    HiddenWrite,
    OutOfTime,
    Stopped,
    Gone,
    NoResponse,
    Database(String),
}

impl Trouble {
    /// Whether the request's other pairs can still be tried.
    pub fn is_of_one_pair(&self) -> bool {
        matches!(self, Self::DoesNotRepeat(_) | Self::Hangs(_))
    }
}

impl From<tokio_postgres::Error> for Trouble {
    fn from(error: tokio_postgres::Error) -> Self {
        // A server's details may quote a row.
        let why = error.as_db_error().map(|error| error.message().to_owned());
        let why = why.unwrap_or_else(|| format!("{:#}", anyhow::Error::new(error)));
        Self::Database(format!("its rows cannot be saved or put back: {why}"))
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let limit = MAX_BODY_BYTES >> 20;
        match self {
            Self::Obstacle(Obstacle::Upgrade) => f.write_str("it upgrades the connection"),
            Self::Obstacle(Obstacle::RequestStreams) => {
                f.write_str("its body streams, with no length")
            }
            Self::Obstacle(Obstacle::RequestTooLarge) => {
                write!(f, "its body is too large, over {limit} MiB")
            }
            Self::Obstacle(Obstacle::ResponseStreams) => f.write_str("its response streams"),
            Self::Obstacle(Obstacle::ResponseTooLarge) => {
                write!(f, "its response is too large, over {limit} MiB")
            }
            Self::Skipped => f.write_str("skipped by --skip-route"),
            Self::NotAlone => f.write_str("it ran during another request"),
            Self::SeveralDatabases => f.write_str(
                "statements went to several databases while it ran. If tests run in parallel, run one at a time",
            ),
            Self::OpenTransaction => f.write_str(
                "a transaction stayed open after its response, as when a test wraps itself in one",
            ),
            Self::ChangesSchema => f.write_str("it changes the schema, or truncates a table"),
            Self::Unsaved(what) => write!(f, "it writes {what}, which cannot be saved"),
            Self::DoesNotRepeat(how) => write!(
                f,
                "it does not repeat from the same rows ({how}), as with a cache, a queue in memory, a mock or an expired token"
            ),
            Self::Hangs(limit) => write!(f, "a request hung for over {} s", limit.as_secs()),
            Self::StrayWrite => f.write_str(
                "something wrote while no request was running, such as a background task or another test",
            ),
            Self::HiddenWrite => f.write_str("it writes tables that its statements do not name"),
            Self::OutOfTime => f.write_str("the time allowed by --replay-time ran out"),
            Self::Stopped => f.write_str("the run was stopped"),
            Self::Gone => f.write_str("its caller stopped waiting for the response"),
            Self::NoResponse => f.write_str("it panicked or was cancelled in its own test"),
            Self::Database(why) => f.write_str(why),
        }
    }
}
