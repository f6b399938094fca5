//! A row as its single values. JSON and arrays are taken apart, since one member may vary by itself
//! while another is lost to a race.

use crate::database::Table;
use serde_json::Value;
use std::collections::{BTreeMap, HashMap};

/// Where a value is in its row.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Path {
    pub column: usize,
    /// Such as `.tags[2]`, or nothing.
    pub within: String,
}

impl Path {
    pub fn of_column(column: usize) -> Self {
        Self { column, within: String::new() }
    }

    /// The items of a list vary alike.
    pub fn without_places(&self) -> Self {
        let parts = self.within.split('[').map(|part| part.split_once(']').map_or(part, |it| it.1));
        Self { column: self.column, within: parts.collect::<Vec<_>>().join("[]") }
    }
}

/// `None` is NULL.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Leaf(pub Option<String>);

impl Leaf {
    pub fn number(&self) -> Option<f64> {
        let text = self.0.as_ref()?;
        let is_digits = text.bytes().all(|byte| byte.is_ascii_digit() || b"+-.e".contains(&byte));
        text.parse().ok().filter(|number: &f64| is_digits && number.is_finite())
    }

    pub fn integer(&self) -> Option<i64> {
        self.0.as_ref()?.parse().ok()
    }

    /// In seconds, if it is a date with a time of day.
    pub fn time(&self) -> Option<f64> {
        let text = self.0.as_ref().filter(|text| text.as_bytes().get(13) == Some(&b':'))?;
        let without_zone = || {
            let time: jiff::civil::DateTime = text.parse().ok()?;
            jiff::tz::Offset::UTC.to_timestamp(time).ok()
        };
        let time: jiff::Timestamp = text.parse().ok().or_else(without_zone)?;
        Some(time.as_duration().as_secs_f64())
    }
}

#[derive(Clone, Debug)]
pub struct Row {
    /// By column.
    pub cells: Vec<Option<String>>,
    pub leaves: BTreeMap<Path, Leaf>,
}

impl Row {
    /// `text` is the row as PostgreSQL writes a record.
    pub fn new(table: &Table, text: &str) -> Self {
        let (cells, mut leaves) = (cells(text), BTreeMap::new());
        for (column, (cell, definition)) in cells.iter().zip(&table.columns).enumerate() {
            let mut add = |within, leaf| drop(leaves.insert(Path { column, within }, leaf));
            match cell.as_deref() {
                Some(text) if definition.is_array => {
                    let items = fields(text, |item| item == "NULL");
                    for (at, item) in items.into_iter().enumerate() {
                        add(format!("[{at}]"), Leaf(item));
                    }
                }
                Some(text) => match json(text) {
                    Some(value) => flatten(String::new(), &value, &mut add),
                    None => add(String::new(), Leaf(cell.clone())),
                },
                None => add(String::new(), Leaf(None)),
            }
        }
        Self { cells, leaves }
    }

    pub fn key(&self, table: &Table) -> Vec<&Option<String>> {
        let cells = self.cells.iter().zip(&table.columns);
        cells.filter(|(_, column)| column.is_key).map(|(cell, _)| cell).collect()
    }
}

/// An object or a list.
pub fn json(text: &str) -> Option<Value> {
    Some(text)
        .filter(|text| text.starts_with(['{', '[']))
        .and_then(|it| serde_json::from_str(it).ok())
}

pub fn flatten(path: String, value: &Value, add: &mut impl FnMut(String, Leaf)) {
    match value {
        Value::Object(members) if !members.is_empty() => {
            members.iter().for_each(|(name, it)| flatten(format!("{path}.{name}"), it, add));
        }
        Value::Array(items) if !items.is_empty() => {
            items.iter().enumerate().for_each(|(at, it)| flatten(format!("{path}[{at}]"), it, add));
        }
        Value::Null => add(path, Leaf(None)),
        Value::String(text) => add(path, Leaf(Some(text.clone()))),
        other => add(path, Leaf(Some(other.to_string()))),
    }
}

/// The columns of a record such as `(1,"a b",)`.
pub fn cells(record: &str) -> Vec<Option<String>> {
    fields(record, str::is_empty)
}

/// What is between the outer brackets of a record or an array, split at its commas.
fn fields(text: &str, is_null: impl Fn(&str) -> bool) -> Vec<Option<String>> {
    let inner = text.get(1..text.len().saturating_sub(1)).unwrap_or_default();
    let (mut all, mut field) = (Vec::new(), String::new());
    let (mut was_quoted, mut is_in_quotes) = (false, false);
    let mut chars = inner.chars().chain([',']).peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' if is_in_quotes => field.extend(chars.next()),
            '"' if is_in_quotes && chars.next_if_eq(&'"').is_some() => field.push('"'),
            '"' => (was_quoted, is_in_quotes) = (true, !is_in_quotes),
            ',' if !is_in_quotes => {
                let field = std::mem::take(&mut field);
                all.push((std::mem::take(&mut was_quoted) || !is_null(&field)).then_some(field));
            }
            _ => field.push(c),
        }
    }
    all
}

/// The rows that only the first has, and those that only the second has, in their order.
pub fn only_in<'a>(first: &'a [String], second: &'a [String]) -> [Vec<&'a str>; 2] {
    if std::ptr::eq(first, second) {
        return Default::default();
    }
    let mut surplus = HashMap::<&str, i64>::new();
    first.iter().for_each(|row| *surplus.entry(row).or_default() += 1);
    second.iter().for_each(|row| *surplus.entry(row).or_default() -= 1);
    [(first, 1), (second, -1)].map(|(rows, sign)| {
        let is_surplus = |row: &&'a str| {
            let count = surplus.entry(row).or_default();
            let is_surplus = count.signum() == sign;
            *count -= sign * i64::from(is_surplus);
            is_surplus
        };
        rows.iter().map(String::as_str).filter(is_surplus).collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn null_is_apart_from_empty_text() {
        let expected = [Some("1"), None, Some(""), Some(r#"a "b", \c"#), None];
        assert_eq!(cells(r#"(1,,"","a ""b"", \\c",)"#), expected.map(|it| it.map(String::from)));
    }

    #[test]
    fn rows_that_repeat_are_counted() {
        let [first, second] = [["a", "a", "b"], ["c", "a", "b"]].map(|it| it.map(String::from));
        assert_eq!(only_in(&first, &second), [["a"], ["c"]]);
    }

    #[test]
    fn times_are_read_with_or_without_a_zone() {
        let times =
            ["1970-01-01 00:01:00.5+00", "1970-01-01T01:01:00.5+01:00", "1970-01-01 00:01:00.5"];
        assert_eq!(times.map(|it| Leaf(Some(it.into())).time()), [Some(60.5); 3]);
        assert_eq!(Leaf(Some("1970-01-01".into())).time(), None);
    }
}
