//! What a span says of the code that made it: its test, and its SQL.

use crate::store::Language;
use crate::{Span, sql_text};
use causal_sql::{Action, Command, Template};

impl<'g> Span<'g> {
    /// The test that it ran in, if it or a span above it names one.
    pub fn test(self) -> Option<&'g str> {
        let lineage = || std::iter::successors(Some(self), |span| span.parent());
        let named = lineage().find_map(|span| span.attribute("test.case.name"));
        named.or_else(|| lineage().find_map(|span| span.test_function().or(span.test_thread())))
    }

    fn test_function(self) -> Option<&'g str> {
        let function = self.attribute("code.function.name").or(self.attribute("code.function"))?;
        function.rsplit(['.', ':']).next()?.starts_with("test_").then_some(function)
    }

    /// libtest names a test's thread after the test. Runtimes put dashes or spaces in their names.
    fn test_thread(self) -> Option<&'g str> {
        let name = self.attribute("thread.name")?;
        let is_path = name.chars().all(|c| c.is_alphanumeric() || "_:".contains(c));
        let is_service = ["", "main"].contains(&name) || name.ends_with("worker");
        (self.data().language == Language::Rust && is_path && !is_service).then_some(name)
    }

    /// The spans of its trace, itself among them.
    #[doc(hidden)]
    pub fn trace_spans(self) -> impl Iterator<Item = Self> {
        self.graph().trace(self.data().trace)
    }

    /// Its statement with its values, if it is a call to a database.
    #[doc(hidden)]
    pub fn sql(self) -> Option<String> {
        let (statement, templates) = (self.data().statement.as_ref()?, self.graph().templates());
        let values = statement.runs().next().unwrap_or_default();
        let template = statement.template;
        Some(Template::fill(templates.text(template), templates.dialect(template), values))
    }

    /// The same with `?` for each value.
    #[doc(hidden)]
    pub fn sql_without_values(self) -> Option<String> {
        let template = self.data().statement.as_ref()?.template;
        let templates = self.graph().templates();
        Some(sql_text::masked(templates.text(template), templates.dialect(template), |_| false))
    }

    /// The table that its statement writes, or else the first that it reads.
    #[doc(hidden)]
    pub fn table(self) -> Option<&'g str> {
        self.data().statement.as_ref()?;
        self.graph().commands(self.key()).ok()?.iter().find_map(|command| match command {
            Command::Accesses(accesses) => {
                let written = accesses.iter().rfind(|it| !matches!(it.action, Action::Read(_)));
                written.or(accesses.first()).map(|it| &*it.table).filter(|it| !it.is_empty())
            }
            _ => None,
        })
    }
}
