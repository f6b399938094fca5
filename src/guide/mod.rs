//! The pages of the manual that are about the library. Start with [`setup`].
//!
//! # Other pages
//!
//! Those on the `causal` command are in the package's [`docs`](https://docs.rs/crate/tower-causal/latest/source/docs/)
//! folder. The examples and the tests that a page names are in the repository.

// Each page defines its links for a reader of files. Of two definitions the first counts, so those
// of `links.md` replace them here.
macro_rules! pages {
    ($($name:ident)*) => {$(
        #[doc = include_str!("links.md")]
        #[doc = include_str!(concat!("../../docs/", stringify!($name), ".md"))]
        pub mod $name {}
    )*};
}

pages!(setup stacks pools settings trust header);
