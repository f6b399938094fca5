//! `causal races` beside parsing the same file into `serde_json::Value`, line by line.
//!
//! The largest file takes about 6 GB under `target`, and is removed afterwards.

#[path = "../../analysis/tests/analysis/fleet.rs"]
mod fleet;

use fleet::{FLEET, Fleet};
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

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

fn parse(path: &Path) -> f64 {
    let start = Instant::now();
    for line in BufReader::with_capacity(1 << 20, File::open(path).unwrap()).lines() {
        std::hint::black_box(serde_json::from_str::<serde_json::Value>(&line.unwrap()).unwrap());
    }
    start.elapsed().as_secs_f64()
}

/// Returns the seconds, and the peak resident MiB where `/proc` tells it.
fn races(path: &Path) -> (f64, u64) {
    let (start, mut peak) = (Instant::now(), 0);
    let mut child = Command::new(env!("CARGO_BIN_EXE_causal"))
        .arg("races")
        .arg(path)
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    while child.try_wait().unwrap().is_none() {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kib = status.lines().find_map(|line| {
            line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok()
        });
        peak = peak.max(kib.unwrap_or(0));
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(child.wait().unwrap().success());
    (start.elapsed().as_secs_f64(), peak / 1024)
}

fn median(mut seconds: [f64; 5]) -> f64 {
    seconds.sort_by(f64::total_cmp);
    seconds[2]
}

fn main() {
    println!(
        "| 100 nodes | Spans | File, MiB | Parse, s | Races, s | Ratio | Peak, MiB | Against a tenth |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for (name, services, paths, direct) in
        [("800 keys", 8, 100, false), ("one key", 1, 1, false), ("one key, direct", 1, 1, true)]
    {
        let mut tenth = None;
        for spans in [100_000, 1_000_000] {
            let file = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
            let fleet = Fleet {
                nodes: 100,
                services,
                paths,
                spans,
                direct,
                in_flight: 50,
                restarts: false,
                keep_truth: false,
                ..FLEET
            };
            write(fleet, file.as_file());

            let runs = [(); 5].map(|()| (parse(file.path()), races(file.path())));
            let (parse, races) = (median(runs.map(|run| run.0)), median(runs.map(|run| run.1.0)));
            let (peak, size) = (
                runs.iter().map(|run| run.1.1).max().unwrap(),
                file.as_file().metadata().unwrap().len() >> 20,
            );
            let growth =
                tenth.replace(races).map_or(String::new(), |tenth| format!("{:.1}", races / tenth));
            println!(
                "| {name} | {spans} | {size} | {parse:.2} | {races:.2} | {:.2} | {peak} | {growth} |",
                races / parse
            );
        }
    }
}
