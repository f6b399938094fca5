//! `causal check`, `causal races` and `causal why` on a million spans, beside parsing the same file into `serde_json::Value`
//! line by line. An argument chooses the inputs whose names have it.
//!
//! The largest file takes about 6 GB under `target`, and is removed afterwards.

use causal_clock::Clock;
use causal_testkit::fleet::{self, FLEET, Fleet};
use causal_testkit::programs::Program;
use causal_testkit::statements::{self, EPOCH_US, Span};
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, SeekFrom, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, UNIX_EPOCH};

const COMMANDS: [&str; 3] = ["check", "races", "why"];

/// Writes each node's spans in batches, as its exporter would.
fn write(fleet: Fleet, file: &File) {
    let (mut out, mut batches) = (BufWriter::new(file), HashMap::<_, Vec<String>>::new());
    let mut flush = |service, batch: &mut Vec<String>| {
        out.write_all(fleet::line(service, &std::mem::take(batch)).as_bytes()).unwrap()
    };
    fleet.stream(|span| {
        let batch = batches.entry((span.service, span.node.clone())).or_default();
        batch.push(span.json());
        if batch.len() == 64 {
            flush(span.service, batch);
        }
    });
    batches.iter_mut().for_each(|((service, _), batch)| flush(*service, batch));
    out.flush().unwrap();
    file.sync_all().unwrap();
}

/// Each write to one resource has a node of its own, as a function that is started for each request
/// does. With a cookie, each has heard of the one before.
fn write_short_lived(spans: u64, has_cookie: bool, file: &File) {
    let (mut out, mut cookie) = (BufWriter::new(file), None);
    for id in 1..=spans {
        let now = UNIX_EPOCH + Duration::from_micros(EPOCH_US + id * 60_000_000);
        let clock = Clock::builder("f").instance(id).wall_clock(move || now).build();
        let start = cookie.take().map_or_else(|| clock.tick(), |it| clock.receive(&it).unwrap());
        let end = clock.tick();
        cookie = has_cookie.then(|| end.clone());
        let span = fleet::Span {
            trace: id,
            id,
            parent: 0,
            service: 0,
            node: clock.node().to_string(),
            skew_us: 0,
            served: Some((0, true)),
            more: Vec::new(),
            stamps: vec![start, end],
            truths: Vec::new(),
        };
        out.write_all(fleet::line(0, &[span.json()]).as_bytes()).unwrap();
    }
    out.flush().unwrap();
    file.sync_all().unwrap();
}

/// Requests of nine statements each, fifty at a time, that read one of so many rows and save it. Half
/// have their values in the text, and half as parameters.
fn write_statements(spans: u64, rows: u64, file: &File) {
    const STATEMENTS: [&str; 9] = [
        "SELECT id, name, email FROM accounts WHERE id = ACCOUNT LIMIT 1",
        "BEGIN",
        "SELECT i.id, i.stock, i.title FROM items i JOIN shops s ON s.id = i.shop_id WHERE i.id = ROW",
        "SELECT 1 FROM orders WHERE number = ACCOUNT LIMIT 1",
        "INSERT INTO orders (number, item_id, placed) VALUES (ACCOUNT, ROW, now()) RETURNING id",
        "UPDATE items SET stock = ACCOUNT, changed = now() WHERE id = ROW",
        "UPDATE accounts SET orders = orders + 1 WHERE id = ACCOUNT",
        "COMMIT",
        "SELECT count(*) FROM orders WHERE item_id = ROW",
    ];
    let (mut out, mut random) = (BufWriter::new(file), fastrand::Rng::with_seed(1));
    for number in 1..=spans / 10 {
        let (start, row) = (EPOCH_US + number * 200, random.u64(..rows));
        let request = Span::request(number, "/orders", (start, start + 10_000));
        let statement = |(at, sql): (u64, &str)| {
            let times = (start + at * 1000, start + at * 1000 + 800);
            let (mut sql, mut values) = (sql.to_owned(), Vec::new());
            for (name, value) in [("ACCOUNT", number), ("ROW", row)] {
                if number % 2 == 0 && sql.contains(name) {
                    values.push(value.to_string());
                    sql = sql.replace(name, &format!("${}", values.len()));
                }
                sql = sql.replace(name, &value.to_string());
            }
            let span = request.statement(at << 32, &sql, times).with("db.namespace", "shop");
            let span = span.with("server.address", "127.0.0.1").with("server.port", 5432);
            (0..)
                .zip(values)
                .fold(span, |span, (at, it)| span.with(&format!("db.query.parameter.{at}"), it))
        };
        let all: Vec<Span> =
            (1..).zip(STATEMENTS).map(statement).chain([request.clone()]).collect();
        out.write_all(statements::lines(&all).as_bytes()).unwrap();
    }
    out.flush().unwrap();
    file.sync_all().unwrap();
}

fn parse(path: &Path) -> f64 {
    let start = Instant::now();
    for line in BufReader::with_capacity(1 << 20, File::open(path).unwrap()).lines() {
        std::hint::black_box(serde_json::from_str::<serde_json::Value>(&line.unwrap()).unwrap());
    }
    start.elapsed().as_secs_f64()
}

/// The trace of the file's last server span, which has the most before it.
fn last_trace(path: &Path) -> String {
    let mut file = File::open(path).unwrap();
    file.seek(SeekFrom::End(-(1 << 20))).unwrap();
    let tail = std::io::read_to_string(file).unwrap();
    let line: serde_json::Value = serde_json::from_str(tail.lines().last().unwrap()).unwrap();
    let spans = line["resourceSpans"][0]["scopeSpans"][0]["spans"].as_array().unwrap();
    let served = spans.iter().rfind(|span| span["kind"] == 2).unwrap_or(&spans[0]);
    served["traceId"].as_str().unwrap().to_owned()
}

/// Returns the seconds, and the peak resident MiB where `/proc` tells it.
fn run(command: &str, path: &Path) -> (f64, f64) {
    let trace = (command == "why").then(|| last_trace(path));
    let (start, mut peak) = (Instant::now(), 0.0);
    let mut causal = Command::new(env!("CARGO_BIN_EXE_causal"));
    causal.arg(command).args(trace).arg(path).stdout(Stdio::null()).stderr(Stdio::null());
    let mut causal = Program(causal.spawn().unwrap());
    while causal.0.try_wait().unwrap().is_none() {
        peak = causal.memory_mib("VmHWM").unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(matches!(causal.0.wait().unwrap().code(), Some(0 | 1)));
    (start.elapsed().as_secs_f64(), peak)
}

fn main() {
    println!(
        "| Input | Command | File, MiB | Parse, s | Command, s | Ratio | Peak, MiB | Against a tenth |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    let fleet = |services, paths, direct| {
        let fleet =
            Fleet { nodes: 100, in_flight: 50, restarts: false, keep_truth: false, ..FLEET };
        move |spans: u64, file: &File| {
            write(Fleet { services, paths, spans: spans as _, direct, ..fleet }, file)
        }
    };
    type Writer<'a> = &'a dyn Fn(u64, &File);
    let inputs: [(&str, Writer<'_>); 7] = [
        ("100 nodes, 800 resources", &fleet(8, 100, false)),
        ("100 nodes, one resource", &fleet(1, 1, false)),
        ("100 nodes, one resource, direct dependency", &fleet(1, 1, true)),
        ("a node for each write", &|spans, file| write_short_lived(spans, false, file)),
        ("a node for each write, and a cookie", &|spans, file| {
            write_short_lived(spans, true, file)
        }),
        ("statements, 1,000 rows", &|spans, file| write_statements(spans, 1000, file)),
        ("statements, one row", &|spans, file| write_statements(spans, 1, file)),
    ];
    let wanted = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    for (name, write) in inputs.into_iter().filter(|(name, _)| name.contains(&wanted)) {
        let [tenth, million] = [100_000, 1_000_000].map(|spans| {
            let file = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
            write(spans, file.as_file());
            file
        });
        let size = million.as_file().metadata().unwrap().len() >> 20;
        // They take turns, so that whatever slows the machine hits all.
        let rounds = [(); 3].map(|()| {
            let parse = parse(million.path());
            COMMANDS.map(|command| {
                let [before, (seconds, peak), after] =
                    [&tenth, &million, &tenth].map(|file| run(command, file.path()));
                [parse, seconds, peak, before.0.midpoint(after.0)]
            })
        });
        for (row, command) in COMMANDS.into_iter().enumerate() {
            let [parse, seconds, peak, tenth] = std::array::from_fn(|at| {
                let mut values = rounds.map(|round| round[row][at]);
                values.sort_by(f64::total_cmp);
                values[1]
            });
            let (ratio, growth) = (seconds / parse, seconds / tenth);
            println!(
                "| {name} | `{command}` | {size} | {parse:.1} | {seconds:.1} | {ratio:.2} | {peak:.0} | {growth:.1} |"
            );
        }
    }
}
