//! Small requests, each written in one of the ways that people write it, right or wrong.

use super::Db;
use fastrand::Rng;

pub(super) const SCHEMA: &str = "
    DROP TABLE IF EXISTS items, accounts, members, bookings, tokens;
    CREATE TABLE items (id int PRIMARY KEY, sku text UNIQUE, stock int, title text, note text, version int, seen_at timestamptz);
    CREATE TABLE tokens (id int PRIMARY KEY, used_at timestamptz);
    CREATE TABLE accounts (id serial, email text, name text);
    CREATE TABLE members (id serial, email text UNIQUE, name text);
    CREATE TABLE bookings (id serial, item_id int, guest text)";

pub(super) const SEED: &str = "
    DELETE FROM items; DELETE FROM accounts; DELETE FROM members; DELETE FROM bookings;
    DELETE FROM tokens; INSERT INTO tokens VALUES (1), (2);
    INSERT INTO items VALUES (1, 'one', 3, 't', 'n', 1), (2, 'two', 50, 't', 'n', 1)";

/// What a pair of requests contends for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Theme {
    /// They read an item and change it.
    Update,
    /// The same, where the last writer's text came from its read. The statements of one whose
    /// text came from its caller are no different.
    Text,
    /// They use a token that is good once.
    Token,
    /// They look for an account and add one.
    SignUp,
    /// They check a stock or a quota, and take from it in SQL.
    Limit,
}

impl Theme {
    /// Whether the statements of a run that did harm differ from those of any that did none.
    pub fn shows_harm(self) -> bool {
        !matches!(self, Self::Text | Self::Limit)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Work {
    Add,
    AddInSql,
    AddIfSameVersion,
    Retitle,
    /// These two read the row, and store their caller's value.
    Rename,
    SetStock,
    MarkToken,
    DeleteToken {
        minds_count: bool,
    },
    /// It only reads.
    Report,
    SaveWholeRow,
    SignUp(&'static str),
    Upsert,
    Sell,
    SellIfInStock,
    Book,
}

#[derive(Clone, Copy, PartialEq)]
enum Guard {
    None,
    ForUpdate,
    Advisory,
    /// It first writes the item's row.
    Touch,
}

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    /// There is no transaction.
    Autocommit,
    Commit,
    Rollback,
    RollbackToSavepoint,
}

pub(super) struct Request {
    work: Work,
    guard: Guard,
    ending: Ending,
    isolation: &'static str,
    item: i32,
    reads_by_sku: bool,
    amount: i32,
    name: &'static str,
}

impl Request {
    /// Two that contend, and a third that reads or contends too.
    pub fn three(random: &mut Rng, isolation: &'static str) -> (Theme, [Self; 3]) {
        use Work::*;
        let (theme, works): (_, &[Work]) = match random.u8(..14) {
            0..5 | 11 => (
                Theme::Update,
                &[
                    Add,
                    Add,
                    AddInSql,
                    AddIfSameVersion,
                    Retitle,
                    Retitle,
                    SaveWholeRow,
                    SaveWholeRow,
                    Rename,
                    SetStock,
                ],
            ),
            5..7 => (Theme::SignUp, &[SignUp("accounts")]),
            7 => (Theme::SignUp, &[SignUp("members"), Upsert]),
            8 => (Theme::Limit, &[Sell, Sell, SellIfInStock]),
            9 => (Theme::Token, &[MarkToken]),
            10 => (
                Theme::Token,
                &[DeleteToken { minds_count: false }, DeleteToken { minds_count: true }],
            ),
            _ => (Theme::Limit, &[Book]),
        };
        let guards = [
            Guard::None,
            Guard::None,
            Guard::None,
            Guard::ForUpdate,
            Guard::Advisory,
            Guard::Touch,
        ];
        let endings = [
            [Ending::Autocommit; 3],
            [Ending::Commit; 3],
            [Ending::Commit, Ending::Rollback, Ending::RollbackToSavepoint],
        ];
        let (guard, item) = (random.choice(guards).unwrap(), random.i32(1..=2));
        let mut requests = ["ada", "bo", "cy"].map(|name| Self {
            work: *random.choice(works).unwrap(),
            guard: if random.u8(..5) > 0 { guard } else { random.choice(guards).unwrap() },
            ending: *random.choice(endings.as_flattened()).unwrap(),
            isolation,
            item: if random.u8(..6) > 0 { item } else { 3 - item },
            reads_by_sku: random.u8(..3) == 0,
            amount: random.i32(1..=3),
            name,
        });
        let works = [requests[0].work, requests[1].work];
        // A write that replaces a value could hide from the final rows what the other two did to it.
        if random.bool() || works.contains(&SetStock) {
            (requests[2].work, requests[2].guard) = (Report, Guard::None);
        } else if theme == Theme::Update {
            requests[2].work = AddInSql;
        }
        let is_text = works.contains(&Retitle) || works == [SaveWholeRow; 2];
        (if is_text { Theme::Text } else { theme }, requests)
    }

    pub fn method(&self) -> &'static str {
        match self.work {
            Work::SetStock => "PUT",
            Work::Report => "GET",
            _ => "POST",
        }
    }

    pub fn path(&self) -> &'static str {
        match self.work {
            Work::Add | Work::AddInSql | Work::AddIfSameVersion => "/restock",
            Work::Retitle | Work::Rename => "/title",
            Work::SaveWholeRow => "/edit",
            Work::SetStock => "/stock",
            Work::MarkToken | Work::DeleteToken { .. } => "/redeem",
            Work::Report => "/report",
            Work::SignUp(_) | Work::Upsert => "/accounts",
            Work::Sell | Work::SellIfInStock | Work::Book => "/orders",
        }
    }

    pub fn run(&self, db: &mut Db<'_>) -> Result<(), ()> {
        if self.ending == Ending::Autocommit {
            return self.guarded_work(db);
        }
        db.run(&format!("BEGIN ISOLATION LEVEL {}", self.isolation), &[])?;
        if self.ending == Ending::RollbackToSavepoint {
            db.run("SAVEPOINT attempt", &[])?;
        }
        let outcome = self.guarded_work(db);
        if self.ending == Ending::RollbackToSavepoint {
            db.run("ROLLBACK TO attempt", &[])?;
        }
        let commits = outcome.is_ok() && self.ending != Ending::Rollback;
        db.run(if commits { "COMMIT" } else { "ROLLBACK" }, &[]).and(outcome)
    }

    fn guarded_work(&self, db: &mut Db<'_>) -> Result<(), ()> {
        let (id, amount, name) = (&self.item, &self.amount, &self.name);
        match self.guard {
            Guard::Advisory => db.run("SELECT pg_advisory_xact_lock($1::int, 0)", &[id])?,
            Guard::Touch => db.run("UPDATE items SET sku = sku WHERE id = $1", &[id])?,
            Guard::None | Guard::ForUpdate => Default::default(),
        };
        let lock = if self.guard == Guard::ForUpdate { " FOR UPDATE" } else { "" };
        let sku = ["one", "two"][self.item as usize - 1];
        let read = |db: &mut Db<'_>, columns: &str| {
            let select = format!("SELECT {columns} FROM items WHERE");
            let (mut rows, _) = if self.reads_by_sku {
                db.run(&format!("{select} sku = $1{lock}"), &[&sku])
            } else {
                db.run(&format!("{select} id = $1{lock}"), &[id])
            }?;
            Ok::<_, ()>(rows.remove(0))
        };
        let email = format!("{sku}@example.test");

        match self.work {
            Work::Add => {
                let stock = read(db, "id, stock")?.get::<_, i32>(1) + amount;
                db.run(
                    "UPDATE items SET stock = $1, version = version + 1 WHERE id = $2",
                    &[&stock, id],
                )?;
            }
            Work::AddInSql => {
                db.run(
                    "UPDATE items SET stock = stock + $1, version = version + 1 WHERE id = $2",
                    &[amount, id],
                )?;
            }
            Work::AddIfSameVersion => loop {
                let row = read(db, "id, stock, version")?;
                let (stock, version) = (row.get::<_, i32>(1) + amount, row.get::<_, i32>(2));
                let sql =
                    "UPDATE items SET stock = $1, version = $2 WHERE id = $3 AND version = $4";
                if db.run(sql, &[&stock, &(version + 1), id, &version])?.1 == 1 {
                    break;
                }
            },
            Work::Retitle => {
                let title = read(db, "*")?.get::<_, String>("title") + name;
                db.run("UPDATE items SET title = $1 WHERE id = $2", &[&title, id])?;
            }
            Work::Rename => {
                read(db, "*")?;
                db.run("UPDATE items SET title = $1, seen_at = now() WHERE id = $2", &[name, id])?;
            }
            Work::SetStock => {
                read(db, "*")?;
                let sql = "UPDATE items SET stock = $1, version = version + 1 WHERE id = $2";
                db.run(sql, &[&(1000 + amount), id])?;
            }
            Work::MarkToken | Work::DeleteToken { .. } => {
                let sql = format!("SELECT * FROM tokens WHERE id = $1 AND used_at IS NULL{lock}");
                if db.run(&sql, &[id])?.0.is_empty() {
                    return Ok(());
                }
                let sql = match self.work {
                    Work::MarkToken => "UPDATE tokens SET used_at = now() WHERE id = $1",
                    _ => "DELETE FROM tokens WHERE id = $1",
                };
                if db.run(sql, &[id])?.1 == 1
                    || self.work != (Work::DeleteToken { minds_count: true })
                {
                    db.run("INSERT INTO bookings (item_id, guest) VALUES ($1, $2)", &[id, name])?;
                }
            }
            Work::Report => {
                db.run("SELECT id FROM items WHERE stock = 0", &[])?;
            }
            Work::SaveWholeRow => {
                let row = read(db, "*")?;
                let (stock, title): (i32, String) = (row.get("stock"), row.get("title"));
                let note = row.get::<_, String>("note") + name;
                let sql = "UPDATE items SET sku = $1, stock = $2, title = $3, note = $4, version = version + 1 WHERE id = $5";
                db.run(sql, &[&sku, &stock, &title, &note, id])?;
            }
            Work::SignUp(table) => {
                let sql = format!("SELECT id FROM {table} WHERE email = $1{lock}");
                if db.run(&sql, &[&email])?.0.is_empty() {
                    db.run(
                        &format!("INSERT INTO {table} (email, name) VALUES ($1, $2)"),
                        &[&email, name],
                    )?;
                }
            }
            Work::Upsert => {
                let sql =
                    "INSERT INTO members (email, name) VALUES ($1, $2) ON CONFLICT DO NOTHING";
                db.run(sql, &[&email, name])?;
            }
            Work::Sell | Work::SellIfInStock => {
                let test = if self.work == Work::Sell { "" } else { " AND stock >= $1" };
                if read(db, "id, stock")?.get::<_, i32>(1) >= *amount {
                    db.run(
                        &format!("UPDATE items SET stock = stock - $1 WHERE id = $2{test}"),
                        &[amount, id],
                    )?;
                }
            }
            Work::Book => {
                read(db, "id")?;
                let (taken, _) =
                    db.run("SELECT count(*) FROM bookings WHERE item_id = $1", &[id])?;
                if taken[0].get::<_, i64>(0) < i64::from(self.item) {
                    db.run("INSERT INTO bookings (item_id, guest) VALUES ($1, $2)", &[id, name])?;
                }
            }
        }
        Ok(())
    }
}
