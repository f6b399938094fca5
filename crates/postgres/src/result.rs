//! What a small result held. It shows whether a later write changed a column or put it back.

use crate::decode;
use crate::frames::Fields;
use crate::mask::Mask;
use causal_sql::Value;

/// Of a result with more rows or columns than these, only the keys are recorded.
pub(crate) const MAX_ROWS: usize = 4;
const MAX_COLUMNS: usize = 64;
/// The tables of PostgreSQL's own catalog have lower numbers, and some of them hold passwords.
const FIRST_USER_TABLE: u32 = 16_384;

pub(crate) struct Column {
    pub name: String,
    pub place: usize,
    pub oid: u32,
}

/// The columns of a result that are recorded.
#[derive(Default)]
pub(crate) struct Description {
    /// In a result from one table, the column named `id`, or else the table's first.
    pub key: Option<Column>,
    /// Those that come from the user's tables as they are, and whose names no other has.
    pub stored: Vec<Column>,
}

impl Description {
    /// From a `RowDescription`.
    pub fn new(mut message: Fields<'_>) -> Self {
        struct Field<'a> {
            name: &'a [u8],
            table: u32,
            number: u16,
            oid: u32,
        }
        let fields = message.list(|field| {
            let (name, table, number, oid) =
                (field.string()?, field.u32()?, field.u16()?, field.u32()?);
            field.bytes(8).map(|_| Field { name, table, number, oid })
        });
        let fields = fields.unwrap_or_default();
        let column = |(place, field): (usize, &Field<'_>)| Column {
            name: String::from_utf8_lossy(field.name).into_owned(),
            place,
            oid: field.oid,
        };
        let of_tables = || fields.iter().enumerate().filter(|(_, field)| field.table != 0);
        let key = of_tables()
            .find(|it| it.1.name == b"id")
            .or_else(|| of_tables().find(|it| it.1.number == 1));
        let key = key.filter(|(_, key)| of_tables().all(|(_, field)| field.table == key.table));
        let is_recorded = |(_, field): &(usize, &Field<'_>)| {
            fields.len() <= MAX_COLUMNS
                && field.table >= FIRST_USER_TABLE
                && fields.iter().filter(|other| other.name == field.name).count() == 1
                && !field.name.windows(5).any(|part| part.eq_ignore_ascii_case(b"passw"))
        };
        Self { key: key.map(column), stored: of_tables().filter(is_recorded).map(column).collect() }
    }

    /// A JSON object with each column's values in these rows. What lies past the part of a row that
    /// was read is unknown.
    pub fn values(&self, rows: &[Vec<u8>], formats: &[u16], mask: &Mask) -> String {
        let rows = rows.iter().map(|row| {
            let mut row = Fields(row);
            let count = row.u16().unwrap_or(0);
            (0..count).map_while(|_| row.value()).collect::<Vec<_>>()
        });
        let rows: Vec<_> = rows.collect();
        let columns = self.stored.iter().map(|&Column { ref name, place, oid }| {
            let values = rows.iter().map(|row| match row.get(place) {
                Some(Some(bytes)) => {
                    mask.value(decode::text(bytes, oid, decode::is_binary(formats, place)))
                }
                Some(None) => Value::NULL.to_owned(),
                None => Value::UNKNOWN.to_owned(),
            });
            (name.clone(), serde_json::Value::from_iter(values))
        });
        serde_json::Value::Object(columns.collect()).to_string()
    }
}
