//! Services in other languages, behind the front.

use crate::support::{ITEMS, causal};
use causal_testkit::postgres::Postgres;
use causal_testkit::programs::free_ports;

fn finds_the_lost_update(interpreter: &str, program: &str) -> String {
    let (postgres, ports) = (Postgres::start(), free_ports());
    postgres.run(ITEMS);
    let [app, front] = ports.map(|port: u16| port.to_string());
    let mut command = causal(&["run", "--replay", "--database", &postgres.url()]);
    command.args(["--host-variable", "DB_HOST", "--port-variable", "DB_PORT"]);
    command.args(["--listen", &front, "--app", &format!("http://127.0.0.1:{app}"), "--"]);
    let output = command
        .args([interpreter, &format!("tests/replay/programs/{program}"), &app, &front])
        .output()
        .unwrap();
    let [screen, notes] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(!notes.contains("failed"), "{notes}");
    assert!(screen.starts_with("1 finding among"), "{screen}");
    assert!(
        screen.contains("lost-update: POST /items/{id}/orders, on items")
            && screen.contains("Test: orders twice")
    );
    screen
}

#[test]
#[ignore = "needs PostgreSQL, and PYTHON with psycopg"]
fn python() {
    finds_the_lost_update(&std::env::var("PYTHON").unwrap_or("python3".into()), "shop.py");
}

#[test]
#[ignore = "needs PostgreSQL, and Node with pg"]
fn node() {
    assert!(
        finds_the_lost_update("node", "shop.cjs").contains("GET /echo: it upgrades the connection")
    );
}
