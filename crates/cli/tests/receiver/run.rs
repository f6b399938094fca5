//! `causal run` around tests, scripts and servers.

use crate::support::{RACE, causal, numbered};
use causal_testkit::postgres::Postgres;
use causal_testkit::programs::{Program, eventually, in_repository};
use causal_testkit::statements::lines;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

/// The exit status, and both outputs.
fn ran(command: &mut Command) -> (i32, String) {
    let output = command.output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

/// A shell script, in which `record` exports a race.
fn script(options: &[&str], text: &str) -> Command {
    let text = format!(r#"record() {{ printf %s "$SPANS" >>"$CAUSAL_RUN_FILE"; }}; {text}"#);
    let mut command = causal(&[&["run"], options, &["--", "sh", "-c", &text]].concat());
    command.env("SPANS", lines(&numbered(1, RACE)));
    command
}

#[test]
fn the_status_is_the_commands_if_it_failed_and_else_the_checks() {
    for (text, status, words) in [
        ("record", 1, "lost-update: shop POST /a and POST /b, on t"),
        ("record; exit 7", 7, "lost-update"),
        ("record; kill -KILL $$", 137, "failed with status 137"),
        ("exit 3", 3, "no span came from the command\n"),
        ("true", 2, "add `let clock = tower_causal::for_tests("),
    ] {
        let (code, said) = ran(&mut script(&[], text));
        assert!(code == status && said.contains(words), "{text}: {code} {said}");
    }
    let (code, said) = ran(&mut causal(&["run", "--", "no-such-program"]));
    assert!(code == 2 && said.contains("cannot run no-such-program"), "{said}");
}

#[test]
fn the_command_has_the_input_and_the_spans_can_be_kept() {
    let dir = tempfile::tempdir().unwrap();
    let mut command = script(&["--keep", "spans.jsonl"], "read word; echo got $word; cd /; record");
    let mut child =
        command.current_dir(&dir).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"this\n").unwrap();
    let screen = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    let again = causal(&["check", "spans.jsonl"]).current_dir(&dir).output().unwrap();
    assert_eq!(screen, format!("got this\n{}", str::from_utf8(&again.stdout).unwrap()));
}

#[test]
#[cfg(target_os = "linux")]
fn what_the_command_leaves_is_asked_to_stop_and_its_last_spans_count() {
    let replica = "(trap 'record; exit' TERM; touch ready; while :; do sleep 0.05; done) & echo $!";
    let dir = tempfile::tempdir().unwrap();
    let text =
        format!("{replica}; setsid sleep 600 & echo $!; until [ -e ready ]; do sleep 0.05; done");
    let (code, said) = ran(script(&[], &text).current_dir(&dir));
    assert!(code == 1 && said.contains("that the command left running"), "{said}");
    assert!(said.lines().take(2).all(|pid| !std::fs::exists(format!("/proc/{pid}")).unwrap()));
}

#[test]
fn a_server_that_is_stopped_by_a_signal_is_checked() {
    for (signal, to_group) in [("INT", true), ("INT", false), ("TERM", false)] {
        let mut command = script(&[], "record; echo ready; exec sleep 600");
        let mut run = Program(
            command.process_group(0).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap(),
        );
        let mut output = BufReader::new(run.0.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert_eq!(output.next().unwrap(), "ready");
        let kill = format!("kill -{signal} {}{}", if to_group { "-" } else { "" }, run.0.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        assert_eq!(output.next().unwrap(), "1 finding among 3 statements");
        assert!(output.any(|line| line.contains("The command was stopped")));
        assert_eq!(eventually("its end", || run.0.try_wait().unwrap()).code(), Some(1));
    }
}

#[test]
#[ignore = "needs util-linux's script"]
fn in_a_terminal_the_command_has_it_and_gets_one_ctrl_c() {
    let dir = tempfile::tempdir().unwrap();
    let server = r#"trap 'n=$((n + 1))' INT; [ -t 0 ] && [ -t 1 ] && echo ready; until [ "$n" ]; do sleep 0.05; done
        sleep 0.5; echo got $n; printf %s "$SPANS" >>"$CAUSAL_RUN_FILE""#;
    std::fs::write(dir.path().join("server"), server).unwrap();
    let mut command = Command::new("script");
    command.args([
        "-qec",
        &format!("exec {} run -- sh server", env!("CARGO_BIN_EXE_causal")),
        "/dev/null",
    ]);
    command.current_dir(&dir).env("SPANS", lines(&numbered(1, RACE))).env_remove("DATABASE_URL");
    let mut terminal =
        Program(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    let mut screen =
        BufReader::new(terminal.0.stdout.take().unwrap()).lines().map_while(Result::ok);
    screen.find(|line| line.starts_with("ready")).unwrap();
    terminal.0.stdin.as_mut().unwrap().write_all(b"\x03").unwrap();
    let rest: String = screen.collect();
    assert!(rest.contains("got 1") && rest.contains("1 finding"), "{rest}");
    assert_eq!(terminal.0.wait().unwrap().code(), Some(1));
}

#[test]
#[ignore = "needs curl"]
fn the_recording_is_private_and_one_that_cannot_be_written_is_an_error() {
    let (_, said) = ran(&mut script(&[], r#"ls -ld "${CAUSAL_RUN_FILE%/*}"; record"#));
    assert!(said.starts_with("drwx------"), "{said}");
    let export =
        r#"curl -s --noproxy '*' --json "$SPANS" "$OTEL_EXPORTER_OTLP_ENDPOINT/v1/traces""#;
    if std::fs::exists("/dev/full").unwrap() {
        let (code, said) = ran(&mut script(&["--keep", "/dev/full"], export));
        assert!(code == 2 && said.contains("The recording is incomplete"), "{said}");
    }
    let (_, said) = ran(&mut script(&[], &format!("record; SPANS='{{'; {export}")));
    assert!(said.contains("Not seen:\n  The receiver refused 1 export of spans"), "{said}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_temporary_database_is_reached_at_a_fixed_port_and_removed() {
    let [port] = causal_testkit::programs::free_ports().map(|port: u16| port.to_string());
    let options = [
        "--temporary-database",
        "--database",
        "postgres://shop:any@127.0.0.1/stock",
        "--relay-port",
        &port,
    ];
    let query =
        format!("psql -Atw -h 127.0.0.1 -p {port} -U shop -c 'SHOW data_directory' stock; record");
    let (code, said) = ran(&mut script(&options, &query));
    let folder = said.lines().next().unwrap();
    assert!(code == 1 && folder.ends_with("/data") && !std::fs::exists(folder).unwrap(), "{said}");

    let (code, said) = ran(&mut script(&options, "record"));
    assert!(
        code == 2 && said.contains(&format!("Have the service connect to 127.0.0.1:{port}")),
        "{said}"
    );
}

/// The titles on a screen.
fn titles(screen: &str) -> Vec<&str> {
    screen.lines().filter(|line| line.contains(": tickets ") || line.contains(", on ")).collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn around_cargo_test_with_sqlx_test() {
    let postgres = Postgres::start();
    let cargo_test = |more: &[&str]| {
        let mut command =
            causal(&["run", "--", env!("CARGO"), "test", "--workspace", "--test", "shop", "--"]);
        ran(command.args(more).current_dir(in_repository("")).env("DATABASE_URL", postgres.url()))
    };
    let (duplicate, lost) = (
        "duplicate: tickets POST /accounts/{email}, on accounts",
        "lost-update: tickets POST /shows/{id}/tickets, on shows",
    );

    let (code, screen) = cargo_test(&["one_", "--test-threads", "3"]);
    assert_eq!(
        titles(&screen),
        [format!("predicted {duplicate}"), format!("predicted {lost}")],
        "{screen}"
    );
    assert!(code == 0 && !screen.contains("Not seen"), "{screen}");
    println!("{screen}");

    let (code, screen) = cargo_test(&["--skip", "without", "--test-threads", "4"]);
    assert!(
        code == 1 && titles(&screen)[0].starts_with(lost) && screen.contains("Stamps prove it"),
        "{screen}"
    );
    assert_eq!(titles(&screen)[1..], [format!("predicted {duplicate}")]);

    let (code, screen) = cargo_test(&["without"]);
    assert!(
        code == 2 && screen.contains("no statement had an owner. Add `.causal(clock)`"),
        "{screen}"
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn under_replay_the_rules_judge_only_the_tests_own_requests_and_give_way() {
    let postgres = Postgres::start();
    let screen = |options: &[&str]| {
        let mut command = causal(&["run", "--all"]);
        command.args(options).args([
            "--",
            env!("CARGO"),
            "test",
            "--workspace",
            "--test",
            "shop",
            "one_",
        ]);
        ran(command.current_dir(in_repository("")).env("DATABASE_URL", postgres.url())).1
    };
    let replayed = screen(&["--replay", "--skip-route", "/accounts/*"]);
    assert_eq!(
        Vec::from_iter(titles(&replayed).into_iter().filter(|line| !line.starts_with(' '))),
        [
            "lost-update: POST /shows/{id}/tickets, on shows",
            "predicted duplicate: tickets POST /accounts/{email}, on accounts",
        ]
    );
    let among = |screen: &str| {
        screen.split(" among ").nth(1).unwrap().split(';').next().unwrap().to_owned()
    };
    assert_eq!(among(&replayed), among(&screen(&[])));
    assert!(!replayed.contains("Not seen"), "{replayed}");
}

#[test]
#[ignore = "needs PostgreSQL and cargo-nextest"]
fn around_nextest_with_a_process_for_each_test() {
    let postgres = Postgres::start();
    let mut command = causal(&[
        "run",
        "--",
        env!("CARGO"),
        "nextest",
        "run",
        "--workspace",
        "--test",
        "shop",
        "one_",
    ]);
    let (code, screen) =
        ran(command.current_dir(in_repository("")).env("DATABASE_URL", postgres.url()));
    assert!(
        code == 0 && titles(&screen).len() == 2 && screen.contains("2 races predicted"),
        "{screen}"
    );
}

#[test]
#[ignore = "needs PostgreSQL, and PYTHON with the packages of dev/tests/programs/requirements.txt"]
fn around_pytest_over_grpc_and_http_with_another_variable() {
    let (postgres, dir) = (Postgres::start(), tempfile::tempdir().unwrap());
    postgres.run("CREATE TABLE accounts (email text)");
    std::fs::write(dir.path().join(".env"), format!("SHOP_DB={}\n", postgres.url())).unwrap();
    let (python, tests) = (
        std::env::var("PYTHON").unwrap_or("python3".into()),
        in_repository("crates/cli/tests/receiver/programs"),
    );
    for protocol in ["grpc", "http"] {
        let mut command = causal(&[
            "run",
            "--database-variable",
            "SHOP_DB",
            "--keep",
            "kept",
            "--fail-on",
            "predicted",
            "--",
        ]);
        command.args([&python, "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider"]).arg(&tests);
        let (code, screen) = ran(command.current_dir(&dir).env("EXPORT_OVER", protocol));
        assert!(code == 1 && screen.contains("1 passed") && !screen.contains("xport"), "{screen}");
        assert_eq!(titles(&screen), ["predicted duplicate: shop sign up, on accounts"]);
        // That takes the schema, which no statement of the tests defines.
        assert_eq!(titles(&ran(causal(&["check", "kept"]).current_dir(&dir)).1), titles(&screen));
    }
}
