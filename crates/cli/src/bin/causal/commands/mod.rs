pub mod annotate;
pub mod check;
pub mod compare;
pub mod completions;
pub mod export;
pub mod order;
#[cfg(feature = "postgres")]
pub mod postgres;
#[cfg(feature = "proxy")]
pub mod proxy;
pub mod races;
#[cfg(all(feature = "receiver", unix))]
pub mod run;
pub mod skew;
pub mod view;
pub mod why;
