//! Routes as users name them, and paths in one spelling.

use crate::error::excerpt;
use crate::store::keys::{METHOD, ROUTE};
use crate::{Error, Span};
use percent_encoding::percent_decode_str;
use std::str::FromStr;

/// A path or a template such as `/items/{id}`, after a method and a service if it needs them, as in
/// `stock PUT /items/{id}`.
#[derive(Clone, Debug)]
pub struct RoutePattern {
    service: Option<String>,
    method: Option<String>,
    template: String,
    /// Empty for a template in another framework's syntax, which must then be the route's own.
    paths: matchit::Router<()>,
}

impl FromStr for RoutePattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut words: Vec<&str> = text.split_whitespace().collect();
        let Some(template) = words.pop().filter(|word| word.starts_with('/')) else {
            return Err(Error(format!(
                "the route {} cannot be used: write it as in `POST /search` or `/carts/{{id}}`",
                excerpt(text)
            )));
        };
        let is_method = |word: &mut &str| {
            word.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_')
                || ["get", "post", "put", "patch", "delete"].contains(word)
        };
        let method = words.pop_if(is_method).map(str::to_owned);
        let service = Some(words.join(" ")).filter(|service| !service.is_empty());
        let mut paths = matchit::Router::new();
        paths.insert(normal_path(template), ()).unwrap_or_default();
        Ok(Self { service, method, template: template.to_owned(), paths })
    }
}

impl RoutePattern {
    /// Whether the span is a request to it, by its recorded route or by its path.
    pub fn matches(&self, span: Span<'_>) -> bool {
        let has_method =
            |own: &String| span.attribute(METHOD).is_some_and(|it| own.eq_ignore_ascii_case(it));
        self.service.as_ref().is_none_or(|own| own == span.service())
            && self.method.as_ref().is_none_or(has_method)
            && (span.attribute(ROUTE) == Some(&self.template)
                || span.path().is_some_and(|path| self.paths.at(&normal_path(path)).is_ok()))
    }

    pub(crate) fn with_any_method(self) -> Self {
        Self { method: None, ..self }
    }
}

/// Without a query or empty segments, decoded, and with UUIDs in lower case.
pub(crate) fn normal_path(path: &str) -> String {
    let path = path.split(['?', '#']).next().unwrap_or_default();
    let mut normal = String::with_capacity(path.len());
    for segment in path.split('/').filter(|segment| !segment.is_empty()) {
        let decoded = percent_decode_str(segment).decode_utf8();
        // An encoded slash stays within its segment.
        let mut segment = decoded.ok().filter(|it| !it.contains('/')).unwrap_or(segment.into());
        if segment.len() == 36 && causal_sql::Value::new(&segment).is_uuid() {
            segment.to_mut().make_ascii_lowercase();
        }
        normal.extend(["/", &segment]);
    }
    normal
}
