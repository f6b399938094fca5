//! Values, in one spelling each.

use std::fmt;

/// A literal or a parameter. Many drivers send everything as text, so its kind is told from its
/// spelling: `7`, `'7'` and `7.00` are one value.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Value {
    /// It was not recorded.
    #[default]
    Unknown,
    /// `NULL`.
    Null,
    /// `TRUE` or `FALSE`.
    Bool(bool),
    /// A number, without zeros at the end of its fraction.
    Number(Box<str>),
    /// A date with a time of day.
    Time(Box<str>),
    /// Anything else. A UUID is in lower case.
    Text(Box<str>),
    /// An array.
    List(Box<[Value]>),
}

impl Value {
    /// How the relay spells `NULL`.
    pub const NULL: &str = "#null";

    /// How the relay spells a value that it does not record.
    pub const UNKNOWN: &str = "#unknown";

    /// How the relay spells a value of this one's kind that it knows by this hash.
    pub fn hashed(&self, hash: &str) -> String {
        let kind = match self {
            Self::Number(_) => "number",
            Self::Time(_) => "time",
            _ if self.is_uuid() => "uuid",
            _ => "text",
        };
        format!("#{kind}:{hash}")
    }

    /// The value that this text spells.
    pub fn new(text: &str) -> Self {
        list(text).map_or_else(|| Self::scalar(text), Self::List)
    }

    fn scalar(text: &str) -> Self {
        match text {
            Self::NULL => Self::Null,
            Self::UNKNOWN => Self::Unknown,
            _ if text.starts_with("#number:") => Self::Number(text.into()),
            _ if text.starts_with("#time:") => Self::Time(text.into()),
            "true" => Self::Bool(true),
            "false" => Self::Bool(false),
            _ if is_number(text) && text.contains('.') => {
                Self::Number(text.trim_end_matches('0').trim_end_matches('.').into())
            }
            _ if is_number(text) => Self::Number(text.into()),
            _ if fits(text, "0000-00-00 00:00") || fits(text, "0000-00-00T00:00") => {
                Self::Time(text.into())
            }
            _ if is_uuid(text) => Self::Text(text.to_ascii_lowercase().into()),
            _ => Self::Text(text.into()),
        }
    }

    /// The items of a list, or else the value itself.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            other => std::slice::from_ref(other),
        }
    }

    /// The usual spelling of a UUID that is written as 32 digits alone.
    pub fn dashed_uuid(digits: &str) -> Option<String> {
        (digits.len() == 32 && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
            .then(|| [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &digits[part]).join("-"))
    }

    /// Whether it is a UUID.
    pub fn is_uuid(&self) -> bool {
        matches!(self, Self::Text(text) if is_uuid(text) || text.starts_with("#uuid:"))
    }
}

/// As a SQL literal, or `?` if it is unknown.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown => f.write_str("?"),
            Self::Null => f.write_str("NULL"),
            Self::Bool(value) => f.write_str(if *value { "TRUE" } else { "FALSE" }),
            Self::Number(number) => f.write_str(number),
            Self::Time(text) | Self::Text(text) => write!(f, "'{}'", text.replace('\'', "''")),
            // It may be an empty JSON object.
            Self::List(items) if items.is_empty() => f.write_str("'{}'"),
            Self::List(items) => {
                let items: Vec<String> = items.iter().map(Self::to_string).collect();
                write!(f, "ARRAY[{}]", items.join(", "))
            }
        }
    }
}

/// `007` is a code, and no number.
fn is_number(text: &str) -> bool {
    let digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let text = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
    digits(whole) && digits(fraction) && (whole == "0" || !whole.starts_with('0'))
}

/// Whether the text starts as the pattern does, in which `0` is a digit and `x` a hex digit.
fn fits(text: &str, pattern: &str) -> bool {
    text.len() >= pattern.len()
        && text.bytes().zip(pattern.bytes()).all(|(byte, wanted)| match wanted {
            b'0' => byte.is_ascii_digit(),
            b'x' => byte.is_ascii_hexdigit(),
            _ => byte == wanted,
        })
}

fn is_uuid(text: &str) -> bool {
    text.len() == 36 && fits(text, "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx")
}

/// A flat array, as PostgreSQL or JSON writes it.
fn list(text: &str) -> Option<Box<[Value]>> {
    let json = |text: &str| {
        let items: Vec<serde_json::Value> = serde_json::from_str(text).ok()?;
        let item = |item: serde_json::Value| match item {
            serde_json::Value::Null => Some(Value::Null),
            serde_json::Value::String(text) => Some(Value::scalar(&text)),
            serde_json::Value::Array(_) | serde_json::Value::Object(_) => None,
            other => Some(Value::scalar(&other.to_string())),
        };
        items.into_iter().map(item).collect()
    };
    if text.starts_with('[') {
        return json(text);
    }
    let inner = text.strip_prefix('{')?.strip_suffix('}')?;
    json(&format!("[{inner}]")).or_else(|| {
        let item = |item: &str| match item.trim_matches('"') {
            "NULL" => Some(Value::Null),
            item => (!item.contains(['"', '{', '\\'])).then(|| Value::scalar(item)),
        };
        inner.split(',').map(item).collect()
    })
}
