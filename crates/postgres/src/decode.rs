//! Values on the wire, as the text that a literal of the same value would have.

use crate::frames::Fields;
use fallible_iterator::FallibleIterator;
use jiff::{SignedDuration, civil};
use postgres_protocol::types;
use std::fmt::Write;

const BOOL: u32 = 16;
const BYTEA: u32 = 17;
const INT8: u32 = 20;
const INT2: u32 = 21;
const INT4: u32 = 23;
const OID: u32 = 26;
const FLOAT4: u32 = 700;
const FLOAT8: u32 = 701;
const DATE: u32 = 1082;
const TIMESTAMP: u32 = 1114;
const TIMESTAMPTZ: u32 = 1184;
const NUMERIC: u32 = 1700;
const UUID: u32 = 2950;
const JSONB: u32 = 3802;
/// Those of arrays of the types above, and of text.
const ARRAYS: [u32; 15] =
    [1000, 1001, 1005, 1007, 1009, 1014, 1015, 1016, 1021, 1022, 1115, 1182, 1185, 1231, 2951];

const EPOCH: civil::DateTime = civil::datetime(2000, 1, 1, 0, 0, 0, 0);

/// Whether the format at this place of a `Bind`'s list is binary. One format stands for all.
pub(crate) fn is_binary(formats: &[u16], place: usize) -> bool {
    formats.get(if formats.len() == 1 { 0 } else { place }) == Some(&1)
}

/// `oid` is 0 where the type is unknown. An array comes out as JSON.
pub(crate) fn text(bytes: &[u8], oid: u32, is_binary: bool) -> String {
    let decoded = match (is_binary, oid, bytes) {
        (false, BOOL, b"t") => Some("true".to_owned()),
        (false, BOOL, b"f") => Some("false".to_owned()),
        (false, UUID, _) => str::from_utf8(bytes).ok().and_then(causal_sql::Value::dashed_uuid),
        (false, ..) => None,
        (true, ..) => binary(bytes, oid),
    };
    // Enums and most other types are sent as their text.
    let as_text =
        || str::from_utf8(bytes).ok().filter(|text| !text.contains('\0')).map(String::from);
    decoded.or_else(as_text).unwrap_or_else(|| format!("\\x{}", hex(bytes)))
}

fn binary(bytes: &[u8], oid: u32) -> Option<String> {
    Some(match oid {
        BOOL => types::bool_from_sql(bytes).ok()?.to_string(),
        BYTEA => format!("\\x{}", hex(bytes)),
        INT2 => types::int2_from_sql(bytes).ok()?.to_string(),
        INT4 => types::int4_from_sql(bytes).ok()?.to_string(),
        INT8 => types::int8_from_sql(bytes).ok()?.to_string(),
        OID => types::oid_from_sql(bytes).ok()?.to_string(),
        FLOAT4 => types::float4_from_sql(bytes).ok()?.to_string(),
        FLOAT8 => types::float8_from_sql(bytes).ok()?.to_string(),
        NUMERIC => numeric(Fields(bytes))?,
        DATE => {
            let hours = i64::from(types::date_from_sql(bytes).ok()?) * 24;
            EPOCH.checked_add(SignedDuration::from_hours(hours)).ok()?.date().to_string()
        }
        TIMESTAMP | TIMESTAMPTZ => {
            let since = SignedDuration::from_micros(types::timestamp_from_sql(bytes).ok()?);
            EPOCH.checked_add(since).ok()?.to_string().replace('T', " ")
        }
        UUID => causal_sql::Value::dashed_uuid(&hex(bytes))?,
        JSONB => text(bytes.get(1..)?, 0, false),
        _ if ARRAYS.contains(&oid) => {
            let array = types::array_from_sql(bytes).ok()?;
            let item_type = Some(array.element_type()).filter(|oid| !ARRAYS.contains(oid))?;
            let items = array.values().map(|item| Ok(item.map(|it| text(it, item_type, true))));
            // Its count of items may be made up, so it must not size anything.
            let items: Result<Vec<Option<String>>, _> =
                items.iterator().take(bytes.len()).collect();
            serde_json::to_string(&items.ok()?).ok()?
        }
        _ => return None,
    })
}

/// Digits in base 10,000, the first of which counts 10,000 to the power of `weight`.
fn numeric(mut fields: Fields<'_>) -> Option<String> {
    let (count, weight) = (fields.u16()?, i32::from(fields.u16()? as i16));
    let mut text = match (fields.u16()?, fields.u16()?) {
        (0, _) if weight.abs() < 100 => String::new(),
        (0x4000, _) if weight.abs() < 100 => "-".to_owned(),
        _ => return None,
    };
    let digits: Vec<u16> = (0..count).map(|_| fields.u16()).collect::<Option<_>>()?;
    let (top, bottom) = (weight.max(0), (weight + 1 - i32::from(count)).min(0));
    for power in (bottom..=top).rev() {
        let digit =
            usize::try_from(weight - power).ok().and_then(|at| digits.get(at)).unwrap_or(&0);
        let (point, width) = (if power == -1 { "." } else { "" }, if power == top { 1 } else { 4 });
        write!(text, "{point}{digit:0width$}").ok()?;
    }
    Some(text)
}

fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}
