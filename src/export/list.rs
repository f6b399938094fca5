//! Attributes, in terms of no version of OpenTelemetry.

use std::borrow::Cow;
use std::sync::Arc;

pub(crate) enum Value {
    Flag(bool),
    Int(i64),
    Text(Cow<'static, str>),
    Shared(Arc<str>),
}

pub(crate) struct Attributes {
    pub list: Vec<(&'static str, Value)>,
    /// Whether the span's status is an error.
    pub failed: bool,
    /// A new name for the span.
    pub name: Option<String>,
}

impl Attributes {
    /// With room for those of a request, its response and its stamps.
    pub fn new() -> Self {
        Self { list: Vec::with_capacity(20), failed: false, name: None }
    }

    /// A plain `push` builds the pair on the stack, in case the list must grow, and stalls as it
    /// copies it from there.
    #[inline(always)]
    fn add(&mut self, key: &'static str, value: impl FnOnce() -> Value) {
        if self.list.len() == self.list.capacity() {
            return self.grow_and_add(key, value());
        }
        self.list.push((key, value()));
    }

    #[cold]
    fn grow_and_add(&mut self, key: &'static str, value: Value) {
        self.list.push((key, value));
    }

    #[inline]
    pub fn flag(&mut self, key: &'static str) {
        self.add(key, || Value::Flag(true));
    }

    #[inline]
    pub fn int(&mut self, key: &'static str, value: impl TryInto<i64>) {
        self.add(key, || Value::Int(value.try_into().unwrap_or(i64::MAX)));
    }

    #[inline]
    pub fn shared(&mut self, key: &'static str, value: Arc<str>) {
        self.add(key, || Value::Shared(value));
    }

    #[inline]
    pub fn text(&mut self, key: &'static str, value: impl Into<Cow<'static, str>>) {
        self.add(key, || Value::Text(value.into()));
    }
}
