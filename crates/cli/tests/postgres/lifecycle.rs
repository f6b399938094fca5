//! Starting, stopping, TLS, and a database or an exporter that fails.

use crate::support::{Relay, facts, output};
use causal_testkit::postgres::{GUARDED_USER, PASSWORD, Postgres, binary, connect, unprivileged};
use causal_testkit::programs::{Program, eventually, free_ports};
use causal_testkit::statements::{Span, lines};
use postgres::error::SqlState;
use postgres::{Client, NoTls};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

#[test]
fn it_refuses_to_loop_and_names_a_bad_option() {
    for (args, words) in [
        (["--listen", "6999", "--upstream", "localhost:6999"], "the relay itself"),
        (["--listen", "0", "--upstream", "postgres://u@h:1/db"], "and no URL"),
        (["--listen", "0", "--upstream-ca", "Cargo.toml"], "no certificate in PEM"),
    ] {
        let ran =
            Command::new(env!("CARGO_BIN_EXE_causal")).arg("postgres").args(args).output().unwrap();
        let error = String::from_utf8(ran.stderr).unwrap();
        assert!(ran.status.code() == Some(2) && error.contains(words), "{error}");
    }
}

#[test]
fn a_connection_that_it_cannot_follow_is_still_forwarded() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut relay = Relay::start(&server.local_addr().unwrap().to_string(), &[]);
    let sent = b"\0\0\0\x09\0\x03\0\0\0?\0\0\0\x04 and then anything at all";
    let mut client = TcpStream::connect(("127.0.0.1", relay.port)).unwrap();
    client.write_all(sent).unwrap();
    client.shutdown(std::net::Shutdown::Write).unwrap();
    let (mut got, mut server) = (Vec::new(), server.accept().unwrap().0);
    server.read_to_end(&mut got).unwrap();
    server.write_all(b"any reply").unwrap();
    drop(server);
    assert_eq!((&got[..], &*std::io::read_to_string(client).unwrap()), (&sent[..], "any reply"));

    relay.program.signal("TERM");
    relay.program.0.wait().unwrap();
    assert!(relay.log().contains("no longer recorded, since its client sent a message"));
    let check =
        Command::new(env!("CARGO_BIN_EXE_causal")).arg("check").arg(relay.file.path()).output();
    assert!(
        String::from_utf8(check.unwrap().stderr).unwrap().contains("could not follow 1 connection")
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_restart_of_the_database_shows_as_it_would_without_it() {
    let mut postgres = Postgres::start();
    let mut relay = Relay::start(&postgres.address(), &[]);
    let mut clients = [relay.port, postgres.port].map(connect);
    postgres.stop();
    let [relayed, direct] =
        clients.each_mut().map(|db| db.batch_execute("SELECT 1").unwrap_err().code().cloned());
    assert_eq!(relayed, direct);

    let error = Client::connect(&relay.url(), NoTls).err().unwrap();
    assert_eq!(error.code(), Some(&SqlState::CANNOT_CONNECT_NOW));
    assert!(error.as_db_error().unwrap().message().contains(&postgres.address()));
    postgres.resume();
    connect(relay.port).batch_execute("SELECT 1").unwrap();
    assert_eq!(relay.stop().last().unwrap()["causal.db.ends"], "commit");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn at_sigterm_a_transaction_is_finished_and_exported() {
    let postgres = Postgres::start();
    let mut relay = Relay::start(&postgres.address(), &[]);
    let [mut busy, mut idle] = [relay.port; 2].map(connect);
    busy.batch_execute("BEGIN; CREATE TABLE t (id int)").unwrap();
    relay.program.signal("TERM");
    eventually("the listener to close", || TcpStream::connect(("127.0.0.1", relay.port)).err());
    busy.batch_execute("INSERT INTO t VALUES (1)").unwrap();
    busy.batch_execute("COMMIT").unwrap();
    let spans = relay.wait();
    assert_eq!(facts(spans.last().unwrap(), &["db.query.text", "causal.db.ends"]), "COMMIT commit");
    assert!(idle.batch_execute("SELECT 1").is_err() && !relay.log().contains("still busy"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_collector_that_hangs_holds_no_query_up_and_the_loss_is_counted() {
    let (postgres, collector) = (Postgres::start(), TcpListener::bind("127.0.0.1:0").unwrap());
    let ([port], log) = (free_ports(), tempfile::NamedTempFile::new().unwrap());
    let mut command = Command::new(env!("CARGO_BIN_EXE_causal"));
    command.args(["postgres", "--listen", &port.to_string(), "--upstream", &postgres.address()]);
    command
        .env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://{}", collector.local_addr().unwrap()));
    command
        .env("NO_PROXY", "*")
        .env("OTEL_BSP_MAX_QUEUE_SIZE", "600")
        .stderr(log.reopen().unwrap());
    let mut relay = Program::listening(&mut command, &[port]);
    let mut db = connect(port);
    (0..3000).for_each(|_| db.batch_execute("SELECT 1").unwrap());
    relay.signal("TERM");
    assert!(relay.0.wait().unwrap().success());
    let log = std::fs::read_to_string(log.path()).unwrap();
    assert!(log.contains("spans were"), "{log}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn with_a_span_missing_nothing_is_proved() {
    let postgres = Postgres::start();
    postgres.run("CREATE TABLE t (id int, n int); INSERT INTO t VALUES (1, 0)");
    let mut relay = Relay::start(&postgres.address(), &[]);
    let mut clients = [relay.port; 2].map(connect);
    let steps = [
        (1, "SELECT n FROM t WHERE id = 1"),
        (2, "UPDATE t SET n = 5 WHERE id = 1"),
        (1, "SHOW timezone"),
        (1, "UPDATE t SET n = 6 WHERE id = 1"),
    ];
    for (id, sql) in steps {
        clients[id - 1]
            .batch_execute(&format!("{sql} /*traceparent='00-{id:032x}-{id:016x}-01'*/"))
            .unwrap();
    }
    let spans = relay.stop();
    let micros =
        |at: usize, key: &str| spans[at][key].as_str().unwrap().parse::<u64>().unwrap() / 1000;
    let times = (micros(0, "startTimeUnixNano"), micros(3, "endTimeUnixNano"));
    let requests = lines(&[1, 2].map(|id| Span::request(id, "/n", times)));
    assert_eq!(
        facts(&relay.check(&requests)[0], &["kind", "finding", "evidence"]),
        "finding lost-update proved"
    );

    let text = std::fs::read_to_string(relay.file.path()).unwrap();
    let without = text.lines().map(|line| {
        let mut line: serde_json::Value = serde_json::from_str(line).unwrap();
        let spans = line["resourceSpans"][0]["scopeSpans"][0]["spans"].as_array_mut().unwrap();
        spans.retain(|span| span["name"] != "SHOW");
        format!("{line}\n")
    });
    std::fs::write(relay.file.path(), without.collect::<String>()).unwrap();
    let rows = relay.check(&requests);
    assert_eq!(facts(&rows[0], &["kind", "finding"]), "possible lost-update");
    let unseen = rows.iter().find(|row| row["kind"] == "unseen").unwrap();
    assert!(facts(unseen, &["text"]).starts_with("At least 1 span of the relay is missing"));
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn tls_to_the_database_is_verified_and_a_client_that_insists_is_told() {
    let mut certificates = Vec::new();
    let postgres = Postgres::with(|dir| {
        for name in ["server", "other"] {
            let request = format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -out {name}.pem \
                 -keyout {name}.key -addext subjectAltName=DNS:localhost -addext basicConstraints=critical,CA:FALSE"
            );
            output(unprivileged("openssl", dir).args(request.split_whitespace()));
            certificates.push(dir.join(format!("{name}.pem")).display().to_string());
        }
        vec![
            "ssl=on".into(),
            "ssl_cert_file=../server.pem".into(),
            "ssl_key_file=../server.key".into(),
        ]
    });
    let psql = |relay: &Relay, mode: &str| {
        let url = format!(
            "postgres://{GUARDED_USER}:{PASSWORD}@127.0.0.1:{}/postgres?sslmode={mode}",
            relay.port
        );
        let sql = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
        let ran = Command::new(binary("psql")).args(["-XAtc", sql, &url]).output().unwrap();
        String::from_utf8([ran.stdout, ran.stderr].concat()).unwrap()
    };
    let (by_name, right) =
        (format!("localhost:{}", postgres.port), ["--upstream-ca", &certificates[0]]);
    let relay = Relay::start(&by_name, &right);
    assert_eq!(psql(&relay, "prefer"), "t\n");
    assert!(!relay.log().contains("insists") && psql(&relay, "require").contains("SSL"));
    eventually("the advice", || relay.log().contains("Give it sslmode=disable").then_some(()));

    for (upstream, options) in [
        (&by_name, &["--upstream-ca", &certificates[1]][..]),
        (&by_name, &["--upstream-tls"]),
        (&postgres.address(), &right),
    ] {
        let said = psql(&Relay::start(upstream, options), "disable");
        assert!(said.contains("cannot connect to") && said.contains("certificate"), "{said}");
    }
}
