//! From a template's text to its commands.

mod bulk;
mod conditions;
pub(crate) mod ddl;
mod expressions;
mod reads;
mod tokens;
mod writes;

use crate::unreadable::MAX_OPERATORS;
use crate::{Access, Action, Command, Dialect, Isolation, LockMode, Unreadable};
use sqlparser::ast::{
    Ident, LockTableMode, LockTableType, ObjectName, Set, Statement, TransactionIsolationLevel,
    TransactionMode,
};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

/// The commands of a [`Template`](crate::Template)'s text, which may hold several statements or none.
///
/// # Errors
///
/// If any of them cannot be read.
pub fn parse(template: &str, dialect: Dialect) -> Result<Vec<Command>, Unreadable> {
    let mut commands = Vec::new();
    for statement in tokens::statements(template, dialect)? {
        match by_keywords(&statement) {
            Some(known) => commands.extend(known?),
            None => commands.push(stacker::grow(STACK_BYTES, || {
                Collector::new(dialect).command(&syntax(statement, dialect)?)
            })?),
        }
    }
    Ok(commands)
}

/// Room for the deepest statement that is allowed, even in a debug build and on a small thread.
const STACK_BYTES: usize = 64 << 20;

fn syntax(tokens: Vec<Token>, dialect: Dialect) -> Result<Statement, Unreadable> {
    let mut parser = Parser::new(tokens::grammar(dialect))
        .with_recursion_limit(2 * MAX_OPERATORS)
        .with_tokens(tokens);
    match parser.parse_statement() {
        Ok(statement) if parser.peek_token_ref().token == Token::EOF => Ok(statement),
        Err(ParserError::RecursionLimitExceeded) => Err(Unreadable::TooDeep),
        Err(error) if error.to_string().contains("found: EOF") => Err(Unreadable::CutShort),
        _ => Err(Unreadable::Syntax),
    }
}

/// Statements whose first words say all. Their other words have many forms that the parser lacks.
fn by_keywords(statement: &[Token]) -> Option<Result<Vec<Command>, Unreadable>> {
    let words: Vec<String> = statement.iter().map(tokens::keyword).take(12).collect();
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let last_name = || match statement.last() {
        Some(Token::Word(word)) => word.value.to_lowercase(),
        _ => String::new(),
    };
    let has = |word: &str| words.contains(&word);
    let end = |command: Command| match words[..] {
        [.., "AND", "CHAIN"] => vec![command, Command::Begin(None)],
        _ => vec![command],
    };
    Some(Ok(match words[..] {
        ["COMMIT" | "ROLLBACK", "PREPARED", ..] | ["PREPARE", "TRANSACTION", ..] => {
            return Some(Err(Unreadable::Opaque));
        }
        ["ROLLBACK", ..] if has("TO") => vec![Command::RollbackTo(last_name())],
        ["COMMIT" | "END", ..] => end(Command::Commit),
        ["ROLLBACK" | "ABORT", ..] => end(Command::Rollback),
        ["SAVEPOINT", ..] => vec![Command::Savepoint(last_name())],
        ["BEGIN", ..] | ["START", "TRANSACTION", ..] => {
            let level = [
                ("SERIALIZABLE", Isolation::Serializable),
                ("REPEATABLE", Isolation::RepeatableRead),
                ("ISOLATION", Isolation::ReadCommitted),
            ];
            vec![Command::Begin(level.into_iter().find(|(word, _)| has(word)).map(|it| it.1))]
        }
        ["USE", ..] => vec![Command::SetSchema(Ok(last_name()))],
        ["SET", ..] if has("ISOLATION") || has("SEARCH_PATH") => return None,
        ["COPY", ..] if statement.iter().any(|token| tokens::keyword(token) == "STDOUT") => {
            vec![Command::Other]
        }
        ["CALL" | "DO" | "EXEC" | "EXECUTE" | "COPY" | "MERGE" | "LOAD" | "XA", ..] => {
            return Some(Err(Unreadable::Opaque));
        }
        // Sequelize wraps an `INSERT` in such a function.
        ["CREATE", ..] if has("FUNCTION") && has("PG_TEMP") => {
            return Some(Err(Unreadable::Opaque));
        }
        ["CREATE" | "ALTER" | "DROP", ..] => vec![Command::Define],
        [first, ..] if TOUCH_NO_ROWS.split(' ').any(|word| word == first) => vec![Command::Other],
        _ => return None,
    }))
}

const TOUCH_NO_ROWS: &str = "ANALYZE ATTACH CHECKPOINT CLOSE CLUSTER COMMENT DEALLOCATE \
    DESCRIBE DISCARD EXPLAIN FETCH GRANT LISTEN MOVE NOTIFY PRAGMA PREPARE REFRESH REINDEX RELEASE \
    RESET REVOKE SET SHOW TRUNCATE UNLISTEN UNLOCK VACUUM";

/// Gathers the accesses of one statement.
struct Collector {
    dialect: Dialect,
    accesses: Vec<Access>,
    /// The names that `WITH` has defined, which are no tables.
    named_queries: Vec<String>,
    is_opaque: bool,
}

impl Collector {
    fn new(dialect: Dialect) -> Self {
        Self { dialect, accesses: Vec::new(), named_queries: Vec::new(), is_opaque: false }
    }

    fn command(mut self, statement: &Statement) -> Result<Command, Unreadable> {
        match statement {
            Statement::Set(Set::SetTransaction { modes, .. }) => {
                return Ok(isolation(modes).map_or(Command::Other, Command::SetIsolation));
            }
            Statement::Set(Set::SingleAssignment { values, .. }) => {
                let schema = values.first().and_then(|first| match self.column(first) {
                    Some(name) => Some(Ok(name.name)),
                    None => expressions::operand(first).map(Err),
                });
                return Ok(schema.map_or(Command::Other, Command::SetSchema));
            }
            Statement::Lock(lock) => {
                let mode = match lock.lock_mode {
                    Some(LockTableMode::Share) => Some(LockMode::Shared),
                    Some(
                        LockTableMode::ShareRowExclusive
                        | LockTableMode::Exclusive
                        | LockTableMode::AccessExclusive,
                    )
                    | None => Some(LockMode::Exclusive),
                    Some(_) => None,
                };
                for (table, mode) in lock.tables.iter().filter_map(|it| Some((it, mode?))) {
                    self.lock_table(self.table(&table.name), mode);
                }
            }
            Statement::LockTables { tables } => {
                for lock in tables {
                    let mode = match lock.lock_type {
                        LockTableType::Read { .. } => LockMode::Shared,
                        LockTableType::Write { .. } => LockMode::Exclusive,
                    };
                    self.lock_table(self.name(&lock.table), mode);
                }
            }
            other => self.statement(other),
        }
        if self.is_opaque { Err(Unreadable::Opaque) } else { Ok(Command::Accesses(self.accesses)) }
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Query(query) => self.query(query, &reads::Outer::result()),
            Statement::Insert(insert) => self.insert(insert),
            Statement::Update(update) => self.update(update),
            Statement::Delete(delete) => self.delete(delete),
            _ => self.is_opaque = true,
        }
    }

    fn lock_table(&mut self, table: String, mode: LockMode) {
        let action = Action::Lock(mode);
        self.accesses.push(Access { table, filter: Vec::new(), tested: Vec::new(), action });
    }

    /// PostgreSQL folds a name that has no quotes. The others keep it as it is written.
    fn name(&self, name: &Ident) -> String {
        if name.quote_style.is_none() && matches!(self.dialect, Dialect::Postgres | Dialect::Other)
        {
            name.value.to_lowercase()
        } else {
            name.value.clone()
        }
    }

    fn parts(&self, name: &ObjectName) -> Vec<String> {
        name.0.iter().filter_map(|part| part.as_ident()).map(|part| self.name(part)).collect()
    }

    fn last_part(&self, name: &ObjectName) -> String {
        self.parts(name).pop().unwrap_or_default()
    }

    fn table(&self, name: &ObjectName) -> String {
        match &self.parts(name)[..] {
            [.., schema, table] if !["public", "main", "dbo"].contains(&&**schema) => {
                format!("{schema}.{table}")
            }
            parts => parts.last().cloned().unwrap_or_default(),
        }
    }
}

fn isolation(modes: &[TransactionMode]) -> Option<Isolation> {
    modes.iter().find_map(|mode| match mode {
        TransactionMode::IsolationLevel(level) => Some(match level {
            TransactionIsolationLevel::Serializable => Isolation::Serializable,
            TransactionIsolationLevel::RepeatableRead | TransactionIsolationLevel::Snapshot => {
                Isolation::RepeatableRead
            }
            _ => Isolation::ReadCommitted,
        }),
        TransactionMode::AccessMode(_) => None,
    })
}
