//! Telling a text that has a password for a server.

/// Whether it is a connection string or a URL with a password, or SQL that sets one.
pub(crate) fn holds_password(text: &str) -> bool {
    const WORD: &[u8] = b"password";
    let bytes = text.as_bytes();
    let mut words =
        bytes.windows(WORD.len()).enumerate().filter(|it| it.1.eq_ignore_ascii_case(WORD));
    words.any(|(at, _)| starts_value(&bytes[at + WORD.len()..]))
        || text.split("://").skip(1).any(has_credentials)
}

/// `after` follows the word `password`.
fn starts_value(after: &[u8]) -> bool {
    let after = after.strip_prefix(b"\"").unwrap_or(after);
    let value = after.trim_ascii_start();
    match value {
        [b'=' | b'\'', ..] | [b'/', b'*', ..] | [b'%', b'3', b'D' | b'd', ..] => true,
        // A text that ends here is to be joined with the password, and `%` is `format`'s.
        [] | [b'$' | b'%', ..] | [b'-', b'-', ..] => value.len() < after.len(),
        [b'e' | b'E', b'\'', ..] | [b'u' | b'U', b'&', b'\'', ..] => true,
        _ => false,
    }
}

/// `rest` follows a URL's scheme.
fn has_credentials(rest: &str) -> bool {
    let authority = rest.split('/').next().unwrap_or_default();
    authority.rsplit_once('@').is_some_and(|(user, _)| user.contains(':'))
}
