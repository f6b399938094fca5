use super::*;
use causal_postgres::TlsMode::*;

const RELAY: SocketAddr = SocketAddr::new(IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 9);

fn with(text: &str, variables: &[(&str, &str)]) -> DatabaseUrl {
    let variables = variables.iter().map(|&(name, value)| (name.to_owned(), value.to_owned()));
    DatabaseUrl::parse_with(text, variables.collect()).unwrap().unwrap()
}

#[test]
fn a_url_leads_to_the_database_and_then_to_the_relay() {
    for (url, upstream, through) in [
        ("postgres://u:p%40@db:1/x?a=b%20c", "db:1", "postgres://u:p%40@127.0.0.1:9/x?a=b%20c"),
        ("postgresql+asyncpg://u@[::1]:2/x", "::1:2", "postgresql+asyncpg://u@127.0.0.1:9/x"),
        ("postgres://u@/x?host=/run/pg&port=3", "/run/pg:3", "postgres://u@127.0.0.1:9/x"),
        ("postgres://%2Frun%2Fpg:4", "/run/pg:4", "postgres://127.0.0.1:9"),
        (
            "jdbc:postgresql://db:5/x?sslmode=prefer",
            "db:5",
            "jdbc:postgresql://127.0.0.1:9/x?sslmode=disable",
        ),
        ("postgres://db/x?hostaddr=::1&ssl=true&sslsni=0", "::1:5432", "postgres://127.0.0.1:9/x"),
        ("postgres://a:1,[::1],c:3/x", "a:1 or ::1:5432 or c:3", "postgres://127.0.0.1:9/x"),
        (
            r"host=db port = 6 password='a \'b' sslmode=require",
            "db:6",
            r"host=127.0.0.1 port=9 password='a \'b' sslmode=disable",
        ),
    ] {
        let url = with(url, &[]);
        assert_eq!(url.upstream().unwrap().to_string(), upstream);
        assert_eq!(url.through(RELAY), through);
    }
    for other in ["sqlite://x.db", "", "x.db", "host=db;port=1"] {
        assert!(DatabaseUrl::parse(other).unwrap().is_none(), "{other}");
    }
}

#[test]
fn tls_is_never_less_than_what_is_asked() {
    let mode = |url: &str, variables| {
        let url = with(url, variables);
        tls::settings(&url.parameters, url.spelling.is_jdbc()).map(|tls| tls.mode)
    };
    for (query, variables, right) in [
        ("", &[][..], Prefer),
        ("ssl=true", &[], Require),
        ("ssl", &[], Require),
        ("ssl=require", &[("PGSSLMODE", "disable")], Require),
        ("sslmode=REQUIRE", &[], Require),
        ("sslMode=no-verify", &[], Require),
        ("ssl-mode=verify_ca", &[], VerifyCa),
        ("sslmode=disable&ssl=1", &[], Require),
        ("sslmode=disable", &[("PGSSLMODE", "verify-full")], Disable),
        ("requiressl=1", &[], Require),
        ("", &[("PGREQUIRESSL", "1")], Require),
        ("", &[("PGSSLMODE", "verify-full")], VerifyFull),
        ("sslrootcert=system", &[], VerifyFull),
        ("sslmode=require&sslaccept=strict", &[], VerifyFull),
    ] {
        assert_eq!(mode(&format!("postgres://db/x?{query}"), variables).unwrap(), right, "{query}");
    }
    assert_eq!(mode("jdbc:postgresql://db/x?ssl=true", &[]).unwrap(), VerifyFull);
    for (query, words) in [
        ("sslmode=required", "not understood"),
        ("ssl=yes", "not understood"),
        ("useSSL=true", "usessl"),
        ("tls=true", "tls"),
        ("sslcrl=revoked.pem", "sslcrl"),
        ("gssencmode=require", "gssencmode"),
        ("channel_binding=require", "verify-full"),
        ("sslmode=require&sslrootcert=/no/file", "/no/file"),
    ] {
        let error = mode(&format!("postgres://db/x?{query}"), &[]).unwrap_err().to_string();
        assert!(error.contains(words), "{query}: {error}");
    }
}

#[test]
#[cfg(all(feature = "receiver", unix))]
fn a_service_and_a_password_file_reach_our_login_and_the_commands() {
    let [services, passwords] = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
    let service = "[other]\nhost=no\n[shop]\n# main\nhost=db\nport=7\nuser=app\ndbname=no\n";
    std::fs::write(&services, service).unwrap();
    let lines = "db:8:*:app:no\ndb:7:*:admin:root\n*:7:x:app:a\\:b\n";
    std::fs::write(&passwords, lines).unwrap();
    let variables = [
        ("PGSERVICE", "shop"),
        ("PGSERVICEFILE", services.path().to_str().unwrap()),
        ("PGPASSFILE", passwords.path().to_str().unwrap()),
        ("PGHOSTADDR", "::1"),
    ];
    let url = with("postgres:///x", &variables);
    assert_eq!(url.upstream().unwrap().to_string(), "::1:7");
    assert_eq!(url.login().get_password(), Some(&b"a:b"[..]));
    assert_eq!(url.through(RELAY), "postgres://127.0.0.1:9/x?user=app");

    let folder = tempfile::tempdir().unwrap();
    let changed: HashMap<_, _> = url.variables(RELAY, folder.path()).unwrap().into_iter().collect();
    assert_eq!([&changed["PGSERVICE"], &changed["PGHOSTADDR"], &changed["PGSSLMODE"]], [&None; 3]);
    assert_eq!(changed["PGPORT"], Some("9".into()));
    assert_eq!(
        std::fs::read_to_string(changed["PGPASSFILE"].as_ref().unwrap()).unwrap(),
        format!("127.0.0.1:9:*:admin:root\n127.0.0.1:9:x:app:a\\:b\n{lines}")
    );
}
