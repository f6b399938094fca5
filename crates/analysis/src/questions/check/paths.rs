//! One spelling for the many that a path has.

use causal_sql::Value;
use percent_encoding::percent_decode_str;

/// Without a query or empty segments, decoded, and with UUIDs in lower case. An encoded slash
/// stays within its segment.
pub(super) fn normal(path: &str) -> String {
    let path = path.split(['?', '#']).next().unwrap_or_default();
    let mut normal = String::with_capacity(path.len());
    for segment in path.split('/').filter(|segment| !segment.is_empty()) {
        let mut segment = percent_decode_str(segment).decode_utf8().unwrap_or(segment.into());
        if segment.contains(['%', '/']) {
            segment = segment.replace('%', "%25").replace('/', "%2F").into();
        } else if segment.len() == 36 && Value::new(&segment).is_uuid() {
            segment.to_mut().make_ascii_lowercase();
        }
        normal.extend(["/", &segment]);
    }
    normal
}
