use std::fmt;

/// The longest statement that is read.
pub const MAX_BYTES: usize = 256 << 10;
pub(crate) const MAX_PARENTHESES: usize = 32;
pub(crate) const MAX_OPERATORS: usize = 400;

/// Why nothing is known of a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Unreadable {
    /// Its end is missing.
    CutShort,
    /// It is longer than [`MAX_BYTES`].
    TooLong,
    /// It nests more than 32 parentheses, or chains more than 400 operators.
    TooDeep,
    /// The parser does not know its syntax.
    Syntax,
    /// It does not say which rows it touches, as with `CALL`, `COPY` or `MERGE`.
    Opaque,
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CutShort => f.write_str("cut short"),
            Self::TooLong => write!(f, "longer than {} KiB", MAX_BYTES >> 10),
            Self::TooDeep => {
                write!(f, "deeper than {MAX_PARENTHESES} parentheses or {MAX_OPERATORS} operators")
            }
            Self::Syntax => f.write_str("in a syntax that the parser does not know"),
            Self::Opaque => f.write_str("of a kind that does not say what it touches"),
        }
    }
}

impl std::error::Error for Unreadable {}
