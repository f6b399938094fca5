//! What happened, and how that is usually fixed.

use crate::outcome::Status;
use causal_analysis::FindingKind;

/// What the sentences depend on. A is the request that was held.
pub struct Facts<'a> {
    pub kind: FindingKind,
    /// Where the harm is, and where A's last statement before it was held went.
    pub table: &'a str,
    pub read_table: &'a str,
    /// Whether that statement was a write, as in replacing a set by `DELETE` and `INSERT`.
    pub has_written: bool,
    /// Whether it is B that failed, on rows that A had begun to write.
    pub was_seen_half_done: bool,
    /// Whether it counted rows or found none, so that to lock what it read would keep nobody out.
    pub has_read_a_set: bool,
    /// Whether A was held within a transaction.
    pub is_in_transaction: bool,
    /// Whether one of the two is refused when they run in turn.
    pub is_refused_in_turn: bool,
    /// The letter of the request that failed, how it ended, and its last SQLSTATE.
    pub victim: char,
    pub status: Status,
    pub error: Option<&'a str>,
}

/// The errors that races commonly cause.
pub fn error_name(sqlstate: &str) -> Option<&'static str> {
    Some(match sqlstate {
        "23503" => "foreign key violation",
        "23505" => "unique violation",
        "23514" => "check violation",
        "23P01" => "exclusion violation",
        "40001" => "serialization failure",
        "40P01" => "deadlock",
        "55P03" => "lock not available",
        _ => return None,
    })
}

impl Facts<'_> {
    pub fn what_happened(&self) -> String {
        let Self { table, victim, .. } = self;
        let ending = match self.status {
            Status::Panic => "panicked".to_owned(),
            Status::Code(code) => format!("answered {code}"),
            Status::NoResponse | Status::NotSent => "gave no response".to_owned(),
        };
        match self.kind {
            FindingKind::LostUpdate => {
                format!("A and B both changed {table}, and one of the changes was lost.")
            }
            FindingKind::Duplicate => {
                format!("A and B each added to {table} without seeing what the other added.")
            }
            FindingKind::Deadlock => {
                format!(
                    "Each waited for a lock that the other held. PostgreSQL ended {victim}, which {ending}."
                )
            }
            FindingKind::ServerError => {
                let cause =
                    self.error.map(|code| format!(" after the error {code}")).unwrap_or_default();
                let name = self
                    .error
                    .and_then(error_name)
                    .map(|name| format!(" ({name})"))
                    .unwrap_or_default();
                format!("{victim} {ending}{cause}{name}, which it does in neither order in turn.")
            }
            FindingKind::AcceptedTwice => {
                "A and B were both accepted. In turn, one of them is not.".to_owned()
            }
            _ if self.is_refused_in_turn => {
                format!(
                    "A and B both passed a check that in turn stops one of them, and both changed {table}."
                )
            }
            _ => format!(
                "B ran between two of A's statements, and {table} ended as it does in neither order in turn."
            ),
        }
    }

    pub fn fix(&self) -> String {
        let Self { table, read_table, .. } = self;
        let transaction =
            if self.is_in_transaction { "" } else { ", in one transaction with the write" };
        let lock = format!("read {read_table} FOR UPDATE{transaction}");
        let lock_parent =
            format!("lock a row that both share, such as a parent, FOR UPDATE{transaction}");
        match (self.kind, self.error) {
            (FindingKind::Deadlock, _) => {
                "Take the locks in one order, as by sorting the rows first, or run the transaction again on 40P01.".to_owned()
            }
            (FindingKind::ServerError, Some("23505")) => {
                "Insert with ON CONFLICT, or catch the violation and answer as if the row had been found.".to_owned()
            }
            (FindingKind::ServerError, Some("23503")) => format!(
                "Lock the parent row as it is read{transaction}, or catch the violation and answer as the check would."
            ),
            (FindingKind::ServerError, Some("40001")) => "Run the transaction again when it fails with 40001.".to_owned(),
            (FindingKind::ServerError, Some(code)) => {
                format!("Catch the error {code}, and answer as the check would.")
            }
            (FindingKind::ServerError, None) if self.was_seen_half_done && !self.is_in_transaction => {
                "Make A's writes in one transaction, so that B cannot see a part of them.".to_owned()
            }
            (FindingKind::ServerError, None) => {
                "Allow for a row that has changed or gone since the last statement.".to_owned()
            }
            _ if self.has_written => format!("Make the writes one step: first {lock_parent}."),
            (FindingKind::LostUpdate, _) if table == read_table && !self.has_read_a_set => {
                format!("Compute the value in the UPDATE, or {lock}.")
            }
            (FindingKind::Duplicate, _) if table == read_table && self.has_read_a_set => format!(
                "If the row must be unique, add a unique index and insert with ON CONFLICT. If it is a limit or a next number, first {lock_parent}."
            ),
            _ if self.has_read_a_set => format!("Before reading {read_table}, {lock_parent}."),
            (FindingKind::LostUpdate, _) => format!("Compute the value in SQL, or {lock}."),
            _ => format!(
                "Repeat the check in the write's WHERE and go on only if a row changed, or {lock}."
            ),
        }
    }
}
