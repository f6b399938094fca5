//! Routes, and whether they have a parameter.

use regex::Regex;
use std::borrow::Cow;
use std::fmt;
use std::sync::LazyLock;

/// A service's method and route template.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Route<'g> {
    /// The service. It is empty for a replayed request, which needs no telemetry to name one.
    pub service: &'g str,
    /// Such as `PUT /articles/{slug}`. For a span that is no request, its name.
    pub name: String,
}

impl fmt::Display for Route<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let space = if self.service.is_empty() { "" } else { " " };
        write!(f, "{}{space}{}", self.service, self.name)
    }
}

/// In the spellings of axum and Spring, of Express, of Flask and of Django.
pub(crate) fn has_parameter(template: &str) -> bool {
    template.contains(['{', '<', '*', '(']) || template.split('/').any(|part| part.starts_with(':'))
}

/// What comes before the wildcard, if that is the template's only parameter.
pub(crate) fn before_wildcard(template: &str) -> Option<&str> {
    let (prefix, last) = template.rsplit_once('/').unwrap_or(("", template));
    ((last.contains('*') || last.starts_with("<path:")) && !has_parameter(prefix)).then_some(prefix)
}

/// A framework's route, if it has a parameter. One without may be the raw path, or only the place
/// where the router is mounted. The named groups of a regex become parameters.
pub(crate) fn of_framework(route: &str) -> Option<String> {
    static GROUP: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"\(\?P?<(\w+)>(?:[^()\\]|\\.|\([^()]*\))*\)").expect("a valid regex")
    });
    let route = GROUP.replace_all(route, "{$1}").replace("/^", "/");
    let route = route.trim_start_matches(['^', '/']).trim_end_matches('$');
    (has_parameter(route) && before_wildcard(route).is_none()).then(|| format!("/{route}"))
}

/// Whether a recorded route fails to name the ids of its path: it is the path again, or only the
/// place where a router is mounted.
pub(crate) fn is_raw(route: &str, path: &str) -> bool {
    !has_parameter(route) && (route.contains('?') || path.split('/').any(looks_like_an_id))
}

/// Whether it has a parameter other than the likes of `{version}`, which every request shares.
pub(crate) fn has_id(template: &str) -> bool {
    let is_common = |part: &str| {
        const COMMON: [&str; 5] = ["version", "lang", "language", "locale", "format"];
        let words = part.split(|c: char| !c.is_alphabetic());
        let mut words =
            words.filter(|word| !["", "v", "api", "int", "str"].contains(word)).peekable();
        words.peek().is_some() && words.all(|word| COMMON.contains(&word))
    };
    template.split('/').any(|part| has_parameter(part) && !is_common(part))
}

/// The path with `{id}` for each segment that looks like one.
pub(crate) fn guess(path: &str) -> Cow<'_, str> {
    if !path.split('/').any(looks_like_an_id) {
        return path.into();
    }
    let parts: Vec<&str> =
        path.split('/').map(|part| if looks_like_an_id(part) { "{id}" } else { part }).collect();
    parts.join("/").into()
}

/// A number, a UUID, an address, or a word with a number in it other than the likes of `v2`,
/// `oauth2`, `2fa` and `v1beta1`.
fn looks_like_an_id(segment: &str) -> bool {
    let segment = &*percent_encoding::percent_decode_str(segment).decode_utf8_lossy();
    let digits = segment.bytes().filter(u8::is_ascii_digit).count();
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let is_version = segment
        .strip_prefix('v')
        .is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    let is_hex =
        segment.len() >= 16 && segment.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    segment.split(['-', '_']).any(is_number)
        || is_hex
        || segment.contains('@')
        || !is_version && (digits >= 3 || digits > 0 && segment.len() >= 12)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frameworks_route_counts_if_it_has_a_parameter() {
        let route = of_framework(r"^shop/(?P<slug>[\w-]*)_(?P<pk>(\d)+)/<int:n>/$");
        assert_eq!(route.as_deref(), Some("/shop/{slug}_{pk}/<int:n>/"));
        assert_eq!(["/api", "/items/7", "/**"].map(of_framework), [None, None, None]);
    }

    #[test]
    fn ids_are_told_from_words() {
        let ids = "7 user-7 550e8400-e29b-41d4-a716-446655440000 01ARZ3NDEKTSV4RRFFQ69G5FAV deadbeefdeadbeef a%40b.c %31 sku123";
        assert_eq!(ids.split(' ').filter(|id| !looks_like_an_id(id)).collect::<Vec<_>>(), [""; 0]);
        assert_eq!(
            guess("/api/v1beta1/oauth2/2fa/s3/line-items/42"),
            "/api/v1beta1/oauth2/2fa/s3/line-items/{id}"
        );
    }
}
