//! What a service is written in, as far as advice depends on that.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Language {
    Java,
    Node,
    Python,
    Rust,
    Other,
    #[default]
    Unknown,
}

impl Language {
    /// From `telemetry.sdk.language`, or else from the name of an instrumentation's scope.
    pub fn new(sdk: &str, scope: &str) -> Self {
        match sdk {
            "java" => Self::Java,
            "nodejs" => Self::Node,
            "python" => Self::Python,
            "rust" => Self::Rust,
            "" if scope.starts_with("io.opentelemetry.") => Self::Java,
            "" if scope.starts_with("@opentelemetry/") => Self::Node,
            "" if scope.starts_with("opentelemetry.instrumentation.") => Self::Python,
            "" => Self::Unknown,
            _ => Self::Other,
        }
    }
}
