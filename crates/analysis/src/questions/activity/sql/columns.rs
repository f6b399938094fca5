//! What a column is for. A statement does not say whether 1 is a count, a status or another row's
//! key. The schema is asked first, and then the words that schemas commonly use. No other file looks
//! at a column's name.

use super::history::History;
use super::op::{Op, Stored};
use causal_sql::{ColumnType, Schema, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// It names its own row.
    OwnKey,
    /// It names another row.
    Reference,
    Count,
    /// One of a few choices, through which a row moves.
    Status,
    Flag,
    /// An array or a document, of which a request may change a part.
    Collection,
    /// It says when a row was changed, or by whom.
    Bookkeeping,
    Text,
}

impl History<'_> {
    pub fn schema(&self, op: &Op<'_>) -> &Schema {
        let database = self.graph.statement(op.statement).database;
        self.schemas.of(database, &op.sql.table)
    }

    /// That of a column of the operation's table, which has this value.
    pub fn role(&self, op: &Op<'_>, column: &str, value: &Value) -> Role {
        let schema = self.schema(op);
        let holds = schema.column_type(&op.sql.table, column);
        let is_own_key = || match schema.primary_key(&op.sql.table) {
            // A key of text, such as an address, is the row's data too.
            Some([(key, _)]) if holds != Some(&ColumnType::Text) => key == column,
            _ => is_own_id(column, &op.sql.table),
        };
        let is_document = matches!(value, Value::Text(text) if text.starts_with(['{', '[']));
        match (holds, value) {
            (Some(ColumnType::Reference(_)), _) => Role::Reference,
            (Some(ColumnType::Collection), _) | (_, Value::List(_)) => Role::Collection,
            (_, Value::Bool(_)) => Role::Flag,
            (Some(ColumnType::Choice), _) => Role::Status,
            _ if is_bookkeeping(column, value) => Role::Bookkeeping,
            _ if is_own_key() => Role::OwnKey,
            _ if is_id(column) || value.is_uuid() => Role::Reference,
            _ if is_choice(column) => Role::Status,
            _ if is_document => Role::Collection,
            (Some(ColumnType::Text), _) => Role::Text,
            (_, Value::Number(_)) => Role::Count,
            _ => Role::Text,
        }
    }

    /// Whether two rows differ in nothing but their own keys and their times.
    pub fn are_alike<'g>(&self, a: &Op<'g>, b: &Op<'g>) -> bool {
        let data = |row: &Op<'g>| {
            let row = *row;
            row.changes().filter(move |it| self.role(&row, it.0, &Value::Null) != Role::OwnKey)
        };
        let is_in_b = |(column, own): (&str, _)| {
            own != Stored::Constant(&Value::Unknown) && b.stored(column) == Some(own)
        };
        a.table == b.table && data(a).count() == data(b).count() && data(a).all(is_in_b)
    }

    /// Whether a new row can meet all the keys of a lookup. A column that the `INSERT` leaves to its
    /// default may have the wanted value, unless it names a row.
    pub fn may_have_defaults(&self, lookup: &Op<'_>, insert: &Op<'_>) -> bool {
        lookup.conditions().filter(|term| term.is_key()).all(|key| {
            let role = self.role(lookup, key.column, key.values().next().unwrap_or(&Value::Null));
            insert.value(key.column).is_some() || !matches!(role, Role::OwnKey | Role::Reference)
        })
    }

    /// Whether a column of the operation's table holds the key of a row of `parent`.
    pub fn refers_to(&self, op: &Op<'_>, column: &str, parent: &str) -> bool {
        match self.schema(op).column_type(&op.sql.table, column) {
            Some(ColumnType::Reference(table)) => {
                table.rsplit('.').next() == parent.rsplit('.').next()
            }
            _ => refers_to(column, parent),
        }
    }
}

impl<'g> Op<'g> {
    /// What it stored, less the timestamps.
    pub fn changes(&self) -> impl Iterator<Item = (&'g str, Stored<'g>)> + Clone + use<'g> {
        self.stored_columns().filter(|&(column, stored)| match stored {
            Stored::Constant(value) => !is_bookkeeping(column, value),
            other => other == Stored::Computed,
        })
    }
}

/// The words of `snake_case` or `camelCase`, the last first.
fn words(mut name: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        name = name.trim_end_matches('_');
        let starts_word = |pair: &[u8]| {
            pair[0] == b'_' || pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase()
        };
        let word;
        (name, word) =
            name.split_at(name.as_bytes().windows(2).rposition(starts_word).map_or(0, |at| at + 1));
        Some(word).filter(|word| !word.is_empty())
    })
}

fn is_among(word: Option<&str>, wanted: &[&str]) -> bool {
    word.is_some_and(|word| wanted.iter().any(|wanted| word.eq_ignore_ascii_case(wanted)))
}

/// Whether it holds the key of a row, this one's or another's.
fn is_id(column: &str) -> bool {
    is_among(words(column).next(), &["id", "uuid", "pk", "fk"])
}

/// Whether it is the table's own key, as `id` and `order_id` are for `orders`.
fn is_own_id(column: &str, table: &str) -> bool {
    if !is_id(column) || words(column).nth(1).is_none() {
        return is_id(column);
    }
    let letters = |name: &str| name.replace('_', "").to_ascii_lowercase();
    let stem = letters(&column[..column.len() - words(column).next().map_or(0, str::len)]);
    let table = letters(table.rsplit('.').next().unwrap_or(table));
    table.strip_prefix(&stem).is_some_and(|rest| ["", "s", "es"].contains(&rest))
        || stem.strip_suffix('y').is_some_and(|stem| table.strip_suffix("ies") == Some(stem))
}

/// Whether it holds the key of a row of that table, as `order_id` does for `shop_orders`.
fn refers_to(column: &str, table: &str) -> bool {
    let mut ends = table.match_indices(['_', '.']).map(|(at, _)| &table[at + 1..]).chain([table]);
    words(column).nth(1).is_some() && ends.any(|end| is_own_id(column, end))
}

/// Whether it holds one of a few choices.
fn is_choice(column: &str) -> bool {
    let choices = ["status", "state", "type", "kind", "role", "stage", "flag", "flags", "mode"];
    is_among(words(column).next(), &choices) || is_among(words(column).last(), &["is", "has"])
}

/// Whether it records when a row was changed, or by whom, as every change does.
fn is_bookkeeping(column: &str, value: &Value) -> bool {
    let says_changed = || words(column).any(|word| is_among(Some(word), &["updated", "modified"]));
    match value {
        Value::Time(_) => true,
        Value::Number(_) => is_among(words(column).next(), &["at", "timestamp"]) || says_changed(),
        _ => says_changed(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_told_by_their_words() {
        assert_eq!(["id", "ownerID", "a_id", "highest_bid"].map(is_id), [true, true, true, false]);
        let own = ["id", "lineItemId", "line_id"].map(|column| is_own_id(column, "s.line_items"));
        assert_eq!(own, [true, true, false]);
        assert_eq!(["job_state", "isOpen", "states_seen"].map(is_choice), [true, true, false]);
        assert_eq!(
            ["item_id", "id", "line_id"].map(|it| refers_to(it, "line_items")),
            [true, false, false]
        );
        let one = Value::new("1");
        let kept = ["seenAt", "updated_by", "seats"].map(|column| is_bookkeeping(column, &one));
        assert_eq!(kept, [true, true, false]);
    }
}
