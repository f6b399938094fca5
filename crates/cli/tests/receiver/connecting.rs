//! `causal run` reaches the database as libpq does, with psql for the oracle.

use crate::support::causal;
use causal_testkit::postgres::{GUARDED_USER, PASSWORD, Postgres, binary, unprivileged};
use std::path::PathBuf;
use std::process::Command;

const IS_TLS: &str = "SELECT 'tls=' || ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";

/// Whether the command says that it has TLS. `None` if it could not connect.
fn has_tls(command: &mut Command) -> (Option<bool>, String) {
    let output = command.output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (said.lines().find_map(|line| line.strip_prefix("tls=")?.parse().ok()), said)
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn each_setting_gives_the_connection_that_psql_gets() {
    let mut folder = PathBuf::new();
    let postgres = Postgres::with(|dir| {
        for name in ["server", "other", "certified"] {
            let request = format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
                 -out {name}.pem -keyout {name}.key -addext subjectAltName=DNS:db.test"
            );
            let made = unprivileged("openssl", dir).args(request.split_whitespace()).output();
            assert!(made.unwrap().status.success());
        }
        let access = format!(
            "hostssl all secure 127.0.0.1/32 trust\nhostnossl all clear 127.0.0.1/32 trust\n\
             hostssl all certified 127.0.0.1/32 cert\nhost all postgres 127.0.0.1/32 trust\n\
             host all {GUARDED_USER} 127.0.0.1/32 scram-sha-256\n"
        );
        std::fs::write(dir.join("data/pg_hba.conf"), access).unwrap();
        folder = dir.to_owned();
        let files =
            ["cert_file=../server.pem", "key_file=../server.key", "ca_file=../certified.pem"];
        files.map(|file| format!("ssl_{file}")).into_iter().chain(["ssl=on".into()]).collect()
    });
    postgres.run("CREATE USER secure; CREATE USER clear; CREATE USER certified");
    let without_tls = Postgres::start();
    let [unused] = causal_testkit::programs::free_ports();

    let by_name = "host=db.test&hostaddr=127.0.0.1&sslmode=verify-full";
    for (query, right) in [
        ("", Some(true)),
        ("sslmode=disable", Some(false)),
        ("sslmode=allow", Some(false)),
        ("sslmode=allow&user=secure", Some(true)),
        ("user=clear", Some(false)),
        ("user=clear&sslmode=require", None),
        ("ssl=true", Some(true)),
        ("sslmode=require&sslrootcert=other.pem", None),
        ("sslmode=verify-ca&sslrootcert=server.pem", Some(true)),
        ("sslmode=verify-full&sslrootcert=server.pem", None),
        (&format!("{by_name}&sslrootcert=server.pem"), Some(true)),
        (&format!("{by_name}&sslrootcert=other.pem"), None),
        ("user=certified", None),
        ("sslcert=none.pem", Some(true)),
        ("user=certified&sslcert=certified.pem&sslkey=certified.key", Some(true)),
        (&format!("user={GUARDED_USER}&password={PASSWORD}"), Some(true)),
        (&format!("port={}", without_tls.port), Some(false)),
        (&format!("port={}&ssl=true", without_tls.port), None),
        (&format!("host=127.0.0.1,127.0.0.1&port={unused},{}", postgres.port), Some(true)),
    ] {
        let url = format!("{}?{query}", postgres.url());
        let [direct, relayed] = [Command::new("env"), causal(&["run", "--"])].map(|mut command| {
            command.args(["sh", "-c", r#""$0" -XAtwc "$1" "$DATABASE_URL""#]);
            command.arg(binary("psql")).arg(IS_TLS).current_dir(&folder);
            has_tls(command.env("DATABASE_URL", &url).env("HOME", &folder))
        });
        assert_eq!([direct.0, relayed.0], [right; 2], "{query}: {} {}", direct.1, relayed.1);
        assert_eq!(relayed.1.contains("cannot read the schema"), right.is_none(), "{query}");
    }
}
