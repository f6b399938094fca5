//! `causal run --replay` around a command that only hands over its variables and waits, so that the
//! service and its tests can run in this process.

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::{Arc, Mutex};
use tokio_postgres::{Client, NoTls, SimpleQueryMessage};
use tower::ServiceExt;
use tower_causal::ReplayLayer;

pub fn causal(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_causal"));
    command.args(args).env("NO_PROXY", "*").env_remove("DATABASE_URL");
    command
}

pub struct Run {
    pub child: Child,
    stdout: BufReader<ChildStdout>,
    /// The value of `CAUSAL_REPLAY`.
    pub variable: String,
    pub pool: Pool,
}

pub struct Ended {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn start(database: &str, options: &[&str]) -> Self {
        let script = r#"echo "$CAUSAL_REPLAY"; echo "$DATABASE_URL"; read line; exit 0"#;
        let mut command = causal(&["run", "--replay", "--database", database]);
        command.args(options).args(["--", "sh", "-c", script]).process_group(0);
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = piped.spawn().unwrap();
        let mut stdout = BufReader::new(child.stdout.take().unwrap());
        let [variable, url] = [(); 2].map(|()| (&mut stdout).lines().next().unwrap().unwrap());
        Self { child, stdout, variable, pool: Pool::new(&url) }
    }

    /// The router with the layer, and a pool that goes through the relay.
    pub fn serve(&self, router: Router<Pool>) -> Router {
        router.layer(ReplayLayer::at(&self.variable)).with_state(self.pool.clone())
    }

    pub fn end(mut self) -> Ended {
        drop(self.child.stdin.take());
        let mut stdout = String::new();
        self.stdout.read_to_string(&mut stdout).unwrap();
        let output = self.child.wait_with_output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        // A benchmark's output is not captured.
        if std::thread::current().name() != Some("main") {
            println!("{stderr}{stdout}");
        }
        Ended { code: output.status.code().unwrap(), stdout, stderr }
    }
}

impl Ended {
    /// The rows of `--json` that are of this kind.
    pub fn rows(&self, kind: &str) -> Vec<Value> {
        let rows = self.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        rows.filter(|row| row["kind"] == kind).collect()
    }

    pub fn members(&self, kind: &str, member: &str) -> Vec<String> {
        self.rows(kind).iter().map(|row| row[member].as_str().unwrap().to_owned()).collect()
    }

    /// Why the route or pair was not replayed.
    pub fn reason(&self, route: &str) -> String {
        let row = self.rows("not-replayed").into_iter().find(|row| row["route"] == route);
        row.unwrap_or_else(|| panic!("{route} is not listed"))["reason"]
            .as_str()
            .unwrap()
            .to_owned()
    }
}

pub async fn connect(url: &str) -> Client {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
    tokio::spawn(connection);
    client
}

/// Each row's columns as text, with `|` between them.
pub async fn query(client: &Client, sql: &str) -> Result<Vec<String>, tokio_postgres::Error> {
    let rows = client.simple_query(sql).await?.into_iter().filter_map(|reply| match reply {
        SimpleQueryMessage::Row(row) => {
            Some(Vec::from_iter((0..row.len()).map(|at| row.get(at).unwrap_or("NULL"))).join("|"))
        }
        _ => None,
    });
    Ok(rows.collect())
}

#[derive(Clone)]
pub struct Pool {
    url: Arc<str>,
    idle: Arc<Mutex<Vec<Client>>>,
}

/// It goes back to its pool unless a statement has failed, or is under way.
pub struct Connection {
    client: Option<Client>,
    pool: Pool,
}

pub struct Failed(pub tokio_postgres::Error);

impl IntoResponse for Failed {
    fn into_response(self) -> Response {
        (StatusCode::INTERNAL_SERVER_ERROR, self.0.to_string()).into_response()
    }
}

impl Pool {
    pub fn new(url: &str) -> Self {
        Self { url: url.into(), idle: Arc::default() }
    }

    pub async fn get(&self) -> Connection {
        let idle = self.idle.lock().unwrap().pop().filter(|client| !client.is_closed());
        let client = match idle {
            Some(client) => client,
            None => connect(&self.url).await,
        };
        Connection { client: Some(client), pool: self.clone() }
    }

    pub async fn sql(&self, sql: &str) -> Result<Vec<String>, Failed> {
        self.get().await.sql(sql).await
    }

    /// The one value of the result.
    pub async fn number(&self, sql: &str) -> Result<i64, Failed> {
        Ok(self.sql(sql).await?[0].parse().unwrap())
    }
}

impl Connection {
    pub async fn sql(&mut self, sql: &str) -> Result<Vec<String>, Failed> {
        let client = self.client.take().unwrap();
        let rows = query(&client, sql).await.map_err(Failed)?;
        self.client = Some(client);
        Ok(rows)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.pool.idle.lock().unwrap().extend(self.client.take());
    }
}

/// `line` is a method and a path.
pub fn request(line: &str) -> axum::http::request::Builder {
    let (method, path) = line.split_once(' ').unwrap();
    Request::builder().method(method).uri(path)
}

pub async fn answer(app: &Router, request: Request<Body>) -> (u16, String) {
    let response = app.clone().oneshot(request).await.unwrap();
    let status = response.status().as_u16();
    let body = to_bytes(response.into_body(), usize::MAX).await.unwrap();
    (status, String::from_utf8(body.into()).unwrap())
}

pub async fn send(app: &Router, line: &str) -> u16 {
    answer(app, request(line).body(Body::empty()).unwrap()).await.0
}

pub const ITEMS: &str = "CREATE TABLE items (id int PRIMARY KEY, stock int NOT NULL); INSERT INTO items VALUES (1, 100)";

/// A lost update.
pub async fn take_one(pool: &Pool) -> Result<StatusCode, Failed> {
    let stock = pool.number("SELECT stock FROM items WHERE id = 1").await?;
    pool.sql(&format!("UPDATE items SET stock = {} WHERE id = 1", stock - 1)).await?;
    Ok(StatusCode::CREATED)
}

pub fn shop() -> Router<Pool> {
    let order = async |axum::extract::State(pool)| take_one(&pool).await;
    Router::new().route("/items/{id}/orders", axum::routing::post(order))
}
