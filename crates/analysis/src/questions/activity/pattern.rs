//! Routes as users name them.

use super::paths;
use crate::error::excerpt;
use crate::store::keys::{METHOD, ROUTE};
use crate::{Error, Span};
use std::str::FromStr;

/// A path or a template such as `/items/{id}`, after a method and a service if it needs them, as in
/// `stock PUT /items/{id}`.
#[derive(Clone, Debug)]
pub struct RoutePattern {
    pub(super) service: Option<String>,
    pub(super) method: Option<String>,
    pub(super) template: String,
    /// Empty for a template in another framework's syntax, which must then be the route's own.
    paths: matchit::Router<()>,
}

/// A request, with its route's name and its path in the normal spelling.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub service: &'a str,
    pub method: &'a str,
    pub route: &'a str,
    pub path: &'a str,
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
        paths.insert(paths::normal(template), ()).unwrap_or_default();
        Ok(Self { service, method, template: template.to_owned(), paths })
    }
}

impl RoutePattern {
    /// Whether the span is a request to it, by its recorded route or by its path.
    pub fn matches(&self, span: Span<'_>) -> bool {
        let [method, route] = [METHOD, ROUTE].map(|key| span.attribute(key).unwrap_or_default());
        let path = span.path().map(paths::normal);
        let path = path.as_deref().unwrap_or(route);
        (span.path().is_some() || !route.is_empty())
            && self.fits(Target { service: span.service(), method, route, path })
    }

    pub(super) fn fits(&self, Target { service, method, route, path }: Target<'_>) -> bool {
        let methods = [method, route.split(' ').next().unwrap_or_default()];
        let has_method = |own: &String| methods.iter().any(|it| own.eq_ignore_ascii_case(it));
        self.service.as_ref().is_none_or(|own| own == service)
            && self.method.as_ref().is_none_or(has_method)
            && (route.rsplit(' ').next() == Some(&self.template) || self.paths.at(path).is_ok())
    }
}
