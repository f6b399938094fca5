use crate::support::{HOSTILE, causal};
use causal_testkit::fleet::lines;
use causal_testkit::replicas::Replicas;
use std::collections::BTreeSet;

pub const BLOG: Replicas = Replicas {
    seed: 0,
    replicas: 2,
    users: 5,
    rounds: 20,
    resources: 3,
    with_cookies: 0,
    max_skew_us: 0,
    gateway: false,
    sampled_percent: 100,
};

#[test]
fn findings_fit_one_screen_and_fail() {
    let run = BLOG.run();
    let ran = causal(&["check"], &lines(&run.spans));
    assert_eq!((ran.status, &*ran.stderr), (1, ""));
    let screen: Vec<&str> = ran.stdout.lines().collect();
    // It counts the groups: one of races, and one of stale writes.
    assert!(screen[0].starts_with(&format!("2 findings among {} requests", run.spans.len())));
    let races = format!("race: service0 PUT /things/{{id}}  ({} times)", run.races().len());
    assert!(screen.contains(&&*races), "{}", ran.stdout);
    assert!(
        screen.len() <= 24
            && ran.stdout.contains("The replicas of service0 never exchanged a stamp"),
        "{}",
        ran.stdout
    );

    // Many routes, whose names would act on a terminal.
    let spread = |span: &_| {
        lines([span]).replace(
            "/things/",
            &format!(
                "/{1}/{0}/",
                HOSTILE.trim_matches('"').replace('/', ""),
                ["a", "b", "c", "d"][span_time(span) % 4]
            ),
        )
    };
    let many: String = Replicas { rounds: 200, ..BLOG }.run().spans.iter().map(spread).collect();
    let [some, all] = [&["check"][..], &["check", "--all"]].map(|args| causal(args, &many).stdout);
    assert!(
        some.lines().count() <= 45
            && all.lines().count() > some.lines().count()
            && !all.contains(['\u{1b}', '\u{202e}']),
        "{some}"
    );
}

/// In seconds, so that requests near each other get the same.
fn span_time(span: &causal_testkit::fleet::Span) -> usize {
    (span.wall_us(0) / 1_000_000) as usize
}

#[test]
fn json_has_a_row_for_each_finding_with_the_spans_of_races() {
    let run = BLOG.run();
    let rows = |command| -> Vec<serde_json::Value> {
        causal(&[command, "--json", "--key", "url.path"], &lines(&run.spans))
            .stdout
            .lines()
            .map(|row| serde_json::from_str(row).unwrap())
            .collect()
    };
    let (rows, pairs) = (rows("check"), rows("races"));
    let races = || rows.iter().filter(|row| row["kind"] == "finding" && row["finding"] == "race");
    let ids = |row: &serde_json::Value| {
        ["a", "b"]
            .map(|side| u64::from_str_radix(row[side]["span_id"].as_str().unwrap(), 16).unwrap())
    };
    assert_eq!(
        races().map(ids).map(|[a, b]| (a.min(b), a.max(b))).collect::<BTreeSet<_>>(),
        run.races()
    );
    assert!(races().any(|race| pairs.iter().any(|pair| pair["a"] == race["a"])));
    assert_eq!(rows.last().unwrap()["findings"], run.races().len() + run.stale_writes().len());
}

#[test]
fn only_findings_that_were_not_accepted_fail() {
    let (dir, input) = (tempfile::tempdir().unwrap(), lines(&BLOG.run().spans));
    let path = dir.path().join("accepted");
    let check = |more: &[&str]| {
        causal(&[&["check", "--accepted", path.to_str().unwrap()], more].concat(), &input)
    };
    assert!(check(&[]).error().contains("--accept-new makes it"));

    std::fs::write(&path, "\u{feff}# a counter\r\n\r\n race:  service0 PUT /things/{id} ").unwrap();
    let ran = check(&[]);
    assert!(
        ran.status == 1 && ran.stdout.contains("stale-write: ") && !ran.stdout.contains("\nrace: "),
        "{}",
        ran.stdout
    );
    check(&["--accept-new"]).ok();
    assert!(check(&[]).ok().starts_with("No findings"));
    assert!(
        std::fs::read_to_string(&path)
            .unwrap()
            .ends_with("{id} \nstale-write: service0 PUT /things/{id}\n")
    );

    let pasted = "race: service0 PUT /things/{id}  (12 times)
        stale-write: service0 PUT /things/{id}  (1 time) # a tab that was left open
        race: service0 PUT /thnigs/{id} # a typo";
    std::fs::write(&path, pasted).unwrap();
    let ran = check(&[]);
    let typo = format!(
        "note: {}:3: nothing matches `race: service0 PUT /thnigs/{{id}}`\n",
        path.display()
    );
    assert_eq!((ran.status, ran.stderr), (0, typo));

    std::fs::write(&path, "\nrace service0").unwrap();
    assert!(check(&[]).error().contains("accepted:2: expected"));
}

#[test]
fn a_clean_run_passes_and_a_blind_one_does_not() {
    let alone = lines(&Replicas { users: 1, with_cookies: 1, ..BLOG }.run().spans);
    assert_eq!(causal(&["check"], &alone).ok().lines().count(), 1);
    assert!(
        causal(&["check"], &alone.replace("causal.", "other."))
            .error()
            .contains("nothing was checked")
    );
    assert!(causal(&["check", "--key", "typo"], &alone).error().contains("nothing was checked"));
}

#[test]
fn a_wrong_clock_is_named() {
    let run = Replicas { replicas: 4, gateway: true, ..BLOG }.run();
    let node = &run.spans.iter().find(|span| span.service == 0).unwrap().node;
    let shift = |span: &causal_testkit::fleet::Span| {
        if span.node == *node {
            lines([span]).replace(
                "wall_us\",\"value\":{\"intValue\":\"18000000",
                "wall_us\",\"value\":{\"intValue\":\"18000001",
            )
        } else {
            lines([span])
        }
    };
    let screen = causal(&["check"], &run.spans.iter().map(shift).collect::<String>()).stdout;
    let clocks: Vec<&str> = screen.lines().filter(|line| line.contains("the average")).collect();
    assert!(
        matches!(clocks[..], [line] if line.starts_with(&format!("  {node} is ")) && line.contains("ahead")),
        "{screen}"
    );
}

#[test]
fn races_gives_the_time_between_and_points_to_check() {
    let input = lines(&BLOG.run().spans);
    let ran = causal(&["races"], &input);
    assert!(
        ran.stderr.contains("`causal check`")
            && ran.stdout.contains(" ms apart")
            && ran.stdout.contains("overlap by")
    );
    assert_eq!(
        causal(&["races"], &lines(&Replicas { gateway: true, ..BLOG }.run().spans)).stderr,
        ""
    );
}
