//! `causal postgres` beside PgBouncer under pgbench, with every statement exported over OTLP/HTTP and
//! counted, and then its memory over ten million statements and under a large `COPY` and row.
//!
//! Needs PostgreSQL and PgBouncer.

use causal_testkit::postgres::{PgBouncer, Postgres, binary, connect, url};
use causal_testkit::programs::{Program, free_ports};
use std::io::Write;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const CLIENTS: usize = 8;

/// A relay, and how many statements its collector has got.
fn relay(postgres: &Postgres) -> (u16, Program, Arc<AtomicUsize>) {
    let (collector, spans) =
        (tiny_http::Server::http("127.0.0.1:0").unwrap(), Arc::new(AtomicUsize::new(0)));
    let ([port], mut command) = (free_ports(), Command::new(env!("CARGO_BIN_EXE_causal")));
    command.args(["postgres", "--listen", &port.to_string(), "--upstream", &postgres.address()]);
    command.env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://{}", collector.server_addr()));
    let counted = spans.clone();
    std::thread::spawn(move || {
        for mut request in collector.incoming_requests() {
            let mut body = Vec::new();
            request.as_reader().read_to_end(&mut body).unwrap();
            counted.fetch_add(memchr::memmem::find_iter(&body, b"db.query.text").count(), Relaxed);
            request.respond(tiny_http::Response::empty(200)).unwrap();
        }
    });
    (port, Program::listening(command.env("NO_PROXY", "*"), &[port]), spans)
}

/// Transactions a second.
fn pgbench(port: u16, options: &[&str], transactions: usize) -> f64 {
    let mut command = Command::new(binary("pgbench"));
    command.args(["-n", "-c", &CLIENTS.to_string(), "-t", &(transactions / CLIENTS).to_string()]);
    let report =
        String::from_utf8(command.args(options).arg(url(port)).output().unwrap().stdout).unwrap();
    report
        .split("tps = ")
        .nth(1)
        .and_then(|rest| rest.split(' ').next()?.parse().ok())
        .expect(&report)
}

/// Returns how many statements have arrived.
fn stop(mut relay: Program, spans: &AtomicUsize) -> usize {
    relay.signal("TERM");
    relay.0.wait().unwrap();
    spans.load(Relaxed)
}

fn main() {
    let postgres = Postgres::start();
    assert!(
        Command::new(binary("pgbench"))
            .args(["-iqs", "8", &postgres.url()])
            .output()
            .unwrap()
            .status
            .success()
    );
    let bouncer = PgBouncer::in_front_of(&postgres, CLIENTS);

    println!(
        "| pgbench | PgBouncer, a second | Relay | Ratio, median of 5 | Range |\n|---|--:|--:|--:|--:|"
    );
    for (name, options, transactions, statements) in [
        ("select only", &["-S"][..], 40_000, 1),
        ("select only, extended", &["-S", "-M", "extended"], 40_000, 1),
        ("TPC-B", &[], 6000, 7),
    ] {
        let (port, program, spans) = relay(&postgres);
        // They take turns, so that whatever slows the machine hits both.
        let mut rounds =
            [(); 5].map(|()| [bouncer.port, port].map(|port| pgbench(port, options, transactions)));
        assert!(stop(program, &spans) >= 5 * transactions * statements, "spans were dropped");
        rounds.sort_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
        let ([peer, own], [low, median, high]) =
            (rounds[2], [0, 2, 4].map(|at| 100.0 * rounds[at][1] / rounds[at][0]));
        println!("| {name} | {peer:.0} | {own:.0} | {median:.0}% | {low:.0} to {high:.0}% |");
    }

    let (port, program, spans) = relay(&postgres);
    let script = tempfile::NamedTempFile::new().unwrap();
    let selects = "SELECT :n;\n".repeat(10);
    std::fs::write(
        script.path(),
        format!("\\set n random(1, 1e9)\n\\startpipeline\n{selects}\\endpipeline\n"),
    )
    .unwrap();
    print!("\nMiB after each million statements:");
    for _ in 0..10 {
        pgbench(
            port,
            &["-M", "prepared", "-R", "6000", "-f", script.path().to_str().unwrap()],
            100_000,
        );
        print!(" {:.0}", program.memory_mib("VmRSS").unwrap());
        std::io::stdout().flush().unwrap();
    }
    println!("\nOf those, {} were exported", stop(program, &spans));

    let ((port, program, _), row) = (relay(&postgres), "x".repeat(1 << 20) + "\n");
    let mut db = connect(port);
    db.batch_execute("CREATE UNLOGGED TABLE large (s text)").unwrap();
    let mut copy = db.copy_in("COPY large FROM STDIN").unwrap();
    (0..1024).for_each(|_| copy.write_all(row.as_bytes()).unwrap());
    copy.finish().unwrap();
    db.query_one("SELECT $1::text", &[&row.repeat(256)]).unwrap();
    println!(
        "Peak MiB with a COPY of 1 GiB and a value of 256 MiB each way: {:.0}",
        program.memory_mib("VmHWM").unwrap()
    );
}
