//! The tests are in `tests`.

/// Compiles the Rust in the README and the manual.
#[cfg(doctest)]
mod manual {
    macro_rules! pages {
        ($($name:ident: $path:literal,)*) => {$(
            #[doc = include_str!($path)]
            mod $name {}
        )*};
    }

    pages! {
        readme: "../../../README.md",
        analysis_readme: "../../../crates/analysis/README.md",
        clock_readme: "../../../crates/clock/README.md",
        check: "../../../docs/check.md",
        command: "../../../docs/command.md",
        comparison: "../../../docs/comparison.md",
        concepts: "../../../docs/concepts.md",
        design: "../../../docs/design.md",
        header: "../../../docs/header.md",
        jaeger: "../../../docs/jaeger.md",
        performance: "../../../docs/performance.md",
        proxy: "../../../docs/proxy.md",
        settings: "../../../docs/settings.md",
        setup: "../../../docs/setup.md",
        sql: "../../../docs/sql.md",
        stacks: "../../../docs/stacks.md",
        troubleshooting: "../../../docs/troubleshooting.md",
        trust: "../../../docs/trust.md",
    }
}
