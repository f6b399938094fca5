//! What a statement changes of tables: their columns and their unique indexes.

use super::{Collector, STACK_BYTES, syntax, tokens};
use crate::{Action, ColumnType, Dialect, Slot, Template, UniqueIndex, Unreadable, Value};
use sqlparser::ast::{
    AlterColumnOperation, AlterIndexOperation, AlterTableOperation, ColumnDef, ColumnOption,
    CreateIndex, CreateTable, DataType, Expr, Ident, IndexColumn, NullsDistinctOption, ObjectType,
    RenameTableNameKind, Statement, TableConstraint,
};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

/// PostgreSQL cuts a name to this many bytes.
const MAX_NAME: usize = 63;

/// Where an index's `table` is empty, it may be any.
pub(crate) enum Change {
    CreateTable { table: String, if_absent: bool, like: Option<String> },
    DropTable(String),
    RenameTable { from: String, to: String },
    AddIndex(String, UniqueIndex),
    DropIndex { table: String, name: String },
    RenameIndex { table: String, from: String, to: String },
    SetColumn { table: String, column: String, holds: ColumnType },
    DropColumn { table: String, column: String },
    RenameColumn { table: String, from: String, to: String },
}

/// An error comes with the table that the statement is about, if that can be told.
pub(crate) fn changes(
    sql: &str,
    dialect: Dialect,
) -> Result<Vec<Change>, (Unreadable, Option<String>)> {
    let upper = sql.to_ascii_uppercase();
    let says = |words: &[&str]| words.iter().any(|word| upper.contains(word));
    let first: Vec<&str> = upper.split_whitespace().take(4).collect();
    let is_about = |object| first.contains(&object);
    let matters = match first.first().copied().unwrap_or_default() {
        "CREATE" => is_about("TABLE") || is_about("UNIQUE"),
        "ALTER" if is_about("TABLE") => says(&["UNIQUE", "PRIMARY", "EXCLUDE", "DROP", "RENAME"]),
        "ALTER" => is_about("INDEX") && says(&["RENAME"]),
        "DROP" => is_about("TABLE") || is_about("INDEX"),
        "DO" if says(&["UNIQUE", "PRIMARY KEY"]) => return Err((Unreadable::Opaque, None)),
        _ => false,
    };
    if matters {
        return parse(sql, dialect);
    }
    // Where a column's type cannot be read, the table's indexes are still known.
    let may_set_type = is_about("ALTER") && is_about("TABLE") && says(&["ADD", "TYPE"]);
    Ok(if may_set_type { parse(sql, dialect).unwrap_or_default() } else { Vec::new() })
}

fn parse(sql: &str, dialect: Dialect) -> Result<Vec<Change>, (Unreadable, Option<String>)> {
    let template = Template::new(sql, dialect).map_err(|why| (why, None))?;
    let literal = |slot| if let Slot::Literal(value) = slot { value } else { Value::Unknown };
    let values: Vec<Value> = template.slots.into_iter().map(literal).collect();
    let tokens = tokens::statements(&template.text, dialect).map_err(|why| (why, None))?;
    let mut definitions =
        Definitions { names: Collector::new(dialect), values, changes: Vec::new() };
    for mut tokens in tokens {
        // The parser lacks these words in some places, and they change no index.
        let is_creation = tokens.first().is_some_and(|it| tokens::keyword(it) == "CREATE");
        tokens.dedup_by(|next, kept| match (&*tokens::keyword(kept), &*tokens::keyword(next)) {
            ("ON", "ONLY") | ("INDEX", "CONCURRENTLY") => true,
            ("INDEX", "IF" | "EXISTS") => !is_creation,
            _ => false,
        });
        let table = definitions.table_of(&tokens);
        stacker::grow(STACK_BYTES, || syntax(tokens, dialect).map(|it| definitions.statement(&it)))
            .map_err(|why| (why, table))?;
    }
    Ok(definitions.changes)
}

struct Definitions {
    names: Collector,
    values: Vec<Value>,
    changes: Vec<Change>,
}

impl Definitions {
    /// The name after `TABLE`, or after an index's `ON`.
    fn table_of(&self, tokens: &[Token]) -> Option<String> {
        let is = |token: &Token, words: &[&str]| words.contains(&&*tokens::keyword(token));
        let after = tokens.iter().skip_while(|it| !is(it, &["TABLE", "ON"])).skip(1);
        let name = after.skip_while(|it| is(it, &["IF", "NOT", "EXISTS", "ONLY"])).take(5).cloned();
        let mut parser =
            Parser::new(tokens::grammar(self.names.dialect)).with_tokens(name.collect());
        Some(self.names.table(&parser.parse_object_name(false).ok()?))
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::CreateTable(create) => self.create_table(create),
            Statement::CreateIndex(create) if create.unique => self.create_index(create),
            Statement::AlterTable(alter) => {
                let table = self.names.table(&alter.name);
                alter.operations.iter().for_each(|operation| self.alter(&table, operation));
            }
            Statement::AlterIndex {
                name,
                operation: AlterIndexOperation::RenameIndex { index_name },
            } => {
                let [from, to] = [name, index_name].map(|name| self.names.last_part(name));
                self.changes.push(Change::RenameIndex { table: String::new(), from, to });
            }
            Statement::Drop { object_type: ObjectType::Table, names, .. } => {
                self.changes.extend(names.iter().map(|it| Change::DropTable(self.names.table(it))))
            }
            Statement::Drop { object_type: ObjectType::Index, names, table, .. } => {
                let table = table.as_ref().map(|it| self.names.table(it)).unwrap_or_default();
                let drop = |name| Change::DropIndex {
                    table: table.clone(),
                    name: self.names.last_part(name),
                };
                self.changes.extend(names.iter().map(drop));
            }
            _ => {}
        }
    }

    fn create_table(&mut self, create: &CreateTable) {
        let table = self.names.table(&create.name);
        let like = create.partition_of.as_ref().map(|parent| self.names.table(parent));
        self.changes.push(Change::CreateTable {
            table: table.clone(),
            if_absent: create.if_not_exists,
            like,
        });
        create.columns.iter().for_each(|column| self.column(&table, column));
        create.constraints.iter().for_each(|constraint| self.constraint(&table, constraint));
    }

    fn create_index(&mut self, create: &CreateIndex) {
        let table = self.names.table(&create.table_name);
        let name = create.name.as_ref().map(|name| self.names.last_part(name));
        let mut index = self.index(&table, name, expressions(&create.columns), "idx");
        index.ignores_nulls = create.nulls_distinct != Some(false);
        let condition = self.names.condition(create.predicate.as_ref());
        if let [only] = &condition.accesses(&table, &table, &Action::Delete)[..] {
            let values = |term: &crate::Term| {
                let values = term.operands.iter().flat_map(|it| it.value(&self.values).items());
                (term.column.clone(), values.cloned().collect())
            };
            index.condition = only.filter.iter().map(values).collect();
        }
        self.changes.push(Change::AddIndex(table, index));
    }

    fn alter(&mut self, table: &str, operation: &AlterTableOperation) {
        let (names, owned) = (&self.names, table.to_owned());
        match operation {
            AlterTableOperation::AddConstraint { constraint, .. } => {
                self.constraint(table, constraint)
            }
            AlterTableOperation::AddColumn { column_def, .. } => self.column(table, column_def),
            AlterTableOperation::AlterColumn {
                column_name,
                op: AlterColumnOperation::SetDataType { data_type, .. },
            } => self.set_column(table, column_name, column_type(data_type)),
            AlterTableOperation::DropConstraint { name, .. }
            | AlterTableOperation::DropIndex { name } => {
                self.changes.push(Change::DropIndex { table: owned, name: names.name(name) })
            }
            AlterTableOperation::DropPrimaryKey { .. } => self
                .changes
                .push(Change::DropIndex { name: default_name(table, &[], "pkey"), table: owned }),
            AlterTableOperation::DropColumn { column_names, .. } => {
                let drop = |column| Change::DropColumn {
                    table: owned.clone(),
                    column: names.name(column),
                };
                self.changes.extend(column_names.iter().map(drop));
            }
            AlterTableOperation::RenameColumn { old_column_name: from, new_column_name: to } => {
                let [from, to] = [from, to].map(|name| names.name(name));
                self.changes.push(Change::RenameColumn { table: owned, from, to });
            }
            AlterTableOperation::RenameConstraint { old_name, new_name } => {
                let [from, to] = [old_name, new_name].map(|name| names.name(name));
                self.changes.push(Change::RenameIndex { table: owned, from, to });
            }
            AlterTableOperation::RenameTable {
                table_name: RenameTableNameKind::To(name) | RenameTableNameKind::As(name),
            } => {
                let schema = table.rfind('.').map_or("", |dot| &table[..=dot]);
                let to = format!("{schema}{}", names.last_part(name));
                self.changes.push(Change::RenameTable { from: owned, to });
            }
            _ => {}
        }
    }

    fn set_column(&mut self, table: &str, column: &Ident, holds: ColumnType) {
        let column = self.names.name(column);
        self.changes.push(Change::SetColumn { table: table.to_owned(), column, holds });
    }

    fn column(&mut self, table: &str, column: &ColumnDef) {
        self.set_column(table, &column.name, column_type(&column.data_type));
        for option in &column.options {
            let (suffix, nulls) = match &option.option {
                ColumnOption::PrimaryKey(_) => ("pkey", NullsDistinctOption::None),
                ColumnOption::Unique(unique) => ("key", unique.nulls_distinct),
                ColumnOption::ForeignKey(key) => {
                    let parent = ColumnType::Reference(self.names.table(&key.foreign_table));
                    self.set_column(table, &column.name, parent);
                    continue;
                }
                _ => continue,
            };
            let name = option.name.as_ref().map(|name| self.names.name(name));
            let mut index =
                self.index(table, name, [&Expr::Identifier(column.name.clone())], suffix);
            index.ignores_nulls = nulls != NullsDistinctOption::NotDistinct;
            self.changes.push(Change::AddIndex(table.to_owned(), index));
        }
    }

    fn constraint(&mut self, table: &str, constraint: &TableConstraint) {
        let name = |name: Option<&Ident>| name.map(|name| self.names.name(name));
        let index = match constraint {
            TableConstraint::PrimaryKey(key) => {
                self.index(table, name(key.name.as_ref()), expressions(&key.columns), "pkey")
            }
            TableConstraint::Unique(key) => UniqueIndex {
                ignores_nulls: key.nulls_distinct != NullsDistinctOption::NotDistinct,
                ..self.index(
                    table,
                    name(key.name.as_ref().or(key.index_name.as_ref())),
                    expressions(&key.columns),
                    "key",
                )
            },
            TableConstraint::Exclude(key) => self.index(
                table,
                name(key.name.as_ref()),
                key.elements.iter().map(|it| &it.column.column.expr),
                "excl",
            ),
            TableConstraint::PrimaryKeyUsingIndex(key) | TableConstraint::UniqueUsingIndex(key) => {
                let from = self.names.name(&key.index_name);
                let rename = |to| Change::RenameIndex { table: table.to_owned(), from, to };
                return self.changes.extend(name(key.name.as_ref()).map(rename));
            }
            TableConstraint::ForeignKey(key) => {
                let parent = ColumnType::Reference(self.names.table(&key.foreign_table));
                return key
                    .columns
                    .iter()
                    .for_each(|it| self.set_column(table, it, parent.clone()));
            }
            _ => return,
        };
        self.changes.push(Change::AddIndex(table.to_owned(), index));
    }

    fn index<'e>(
        &self,
        table: &str,
        name: Option<String>,
        parts: impl IntoIterator<Item = &'e Expr>,
        suffix: &str,
    ) -> UniqueIndex {
        let (mut columns, mut words) = (Vec::new(), Vec::new());
        for part in parts {
            let (contents, is_plain) =
                (self.names.contents(part), self.names.column(part).is_some());
            words.extend(
                contents.functions.first().or(contents.columns.first().map(|it| &it.name)).cloned(),
            );
            columns.extend(contents.columns.into_iter().map(|column| (column.name, is_plain)));
        }
        let name = name.unwrap_or_else(|| default_name(table, &words, suffix));
        UniqueIndex {
            name,
            is_primary: suffix == "pkey",
            columns,
            ignores_nulls: true,
            condition: Vec::new(),
        }
    }
}

fn column_type(data_type: &DataType) -> ColumnType {
    let spelling = data_type.to_string().to_ascii_lowercase();
    let first_word = spelling.split([' ', '(']).next().unwrap_or_default();
    match first_word.trim_end_matches(|letter: char| letter.is_ascii_digit()) {
        _ if spelling.ends_with(']') => ColumnType::Collection,
        "json" | "jsonb" | "hstore" => ColumnType::Collection,
        "int" | "integer" | "smallint" | "mediumint" | "bigint" | "numeric" | "decimal"
        | "real" | "float" | "double" | "money" => ColumnType::Number,
        "text" | "varchar" | "character" | "char" | "citext" => ColumnType::Text,
        "bool" | "boolean" | "enum" => ColumnType::Choice,
        _ => ColumnType::Other,
    }
}

fn expressions(columns: &[IndexColumn]) -> impl Iterator<Item = &Expr> {
    columns.iter().map(|column| &column.column.expr)
}

/// As PostgreSQL makes it: the longer of the table's and the columns' part gives way.
fn default_name(table: &str, columns: &[String], suffix: &str) -> String {
    let mut table = table.rsplit('.').next().unwrap_or(table).to_owned();
    let mut columns =
        if suffix == "pkey" { String::new() } else { format!("_{}", columns.join("_")) };
    while table.len() + columns.len() + 1 + suffix.len() > MAX_NAME {
        if table.len() >= columns.len() { &mut table } else { &mut columns }.pop();
    }
    format!("{table}{columns}_{suffix}")
}
