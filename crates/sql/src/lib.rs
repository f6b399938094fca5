//! Which rows a SQL statement reads, locks and writes.
//!
//! A [`Template`] takes a statement's literals and placeholders out, so that statements which
//! differ only in their values are [parsed](parse) once.
//!
//! ```
//! use causal_sql::{Action, Command, Dialect, Template, parse};
//!
//! let template = Template::new("UPDATE items SET stock = %s WHERE id = 7", Dialect::Postgres)?;
//! let commands = parse(&template.text, Dialect::Postgres)?;
//! let [Command::Accesses(accesses)] = &commands[..] else { panic!() };
//! assert_eq!(accesses[0].table, "items");
//! assert_eq!(accesses[0].filter[0].column, "id");
//! assert!(matches!(accesses[0].action, Action::Update(_)));
//! # Ok::<(), causal_sql::Unreadable>(())
//! ```
//!
//! This crate is a part of the `causal` command. It does no I/O.

mod command;
mod dialect;
mod lex;
#[cfg(feature = "parse")]
mod parse;
#[cfg(feature = "parse")]
mod schema;
mod template;
mod unreadable;
mod value;

pub use command::{
    Access, Action, Assignment, Command, Insert, Isolation, LockMode, Operand, Purpose, Read,
    Source, Term,
};
pub use dialect::Dialect;
pub use lex::{Lexeme, Lexer};
#[cfg(feature = "parse")]
pub use parse::parse;
#[cfg(feature = "parse")]
pub use schema::{ColumnType, Schema, Skipped, UniqueIndex};
pub use template::{Slot, Template};
pub use unreadable::{MAX_BYTES, Unreadable};
pub use value::Value;
