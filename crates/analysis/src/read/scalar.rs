//! Values that programs write in more than one way.

use crate::spelling::whole_number;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess};
use serde_json::Value;
use std::borrow::Cow;
use std::fmt;

/// Any JSON value, borrowed from the input where it is a plain string.
#[derive(Default)]
pub(super) enum Scalar<'a> {
    #[default]
    Null,
    Text(Cow<'a, str>),
    Whole(u64),
    Other(Box<Value>),
}

impl Scalar<'_> {
    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Null => Cow::Borrowed(""),
            Self::Text(text) => Cow::Borrowed(text),
            Self::Whole(number) => Cow::Owned(number.to_string()),
            Self::Other(value) => Cow::Owned(value.to_string()),
        }
    }

    pub fn whole(&self) -> Option<u64> {
        match self {
            Self::Null => None,
            Self::Text(text) => text.trim().parse().ok(),
            Self::Whole(number) => Some(*number),
            Self::Other(value) => whole_number(value),
        }
    }

    /// The items of an array as text. Jaeger and Zipkin have no arrays, and hold them as JSON.
    pub fn items(&self) -> Option<Vec<String>> {
        let parsed;
        let items = match self {
            Self::Other(array) => &array["values"],
            other => {
                parsed = serde_json::from_str(&other.text()).ok()?;
                &parsed
            }
        };
        let text = |item: &Value| {
            let item = item.as_object().and_then(|any| any.values().next()).unwrap_or(item);
            item.as_str().map_or_else(|| item.to_string(), str::to_owned)
        };
        Some(items.as_array()?.iter().map(text).collect())
    }

    /// A member of an object, if it is a string.
    pub fn member(&self, name: &str) -> Option<&str> {
        if let Self::Other(object) = self { object[name].as_str() } else { None }
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Scalar<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Visitor)
    }
}

struct Visitor;

fn other<'a>(value: impl Into<Value>) -> Scalar<'a> {
    Scalar::Other(Box::new(value.into()))
}

impl<'de> de::Visitor<'de> for Visitor {
    type Value = Scalar<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(Scalar::Null)
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
        Ok(Scalar::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Scalar::Text(text.to_owned().into()))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self::Value, E> {
        Ok(Scalar::Whole(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Self::Value, E> {
        Ok(other(number))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self::Value, E> {
        Ok(other(number))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Self::Value, E> {
        Ok(other(value))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        Value::deserialize(SeqAccessDeserializer::new(items)).map(other)
    }

    fn visit_map<A: MapAccess<'de>>(self, members: A) -> Result<Self::Value, A::Error> {
        Value::deserialize(MapAccessDeserializer::new(members)).map(other)
    }
}
