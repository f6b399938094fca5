//! The specification's test vectors. Released ones never change.

use causal_clock::Stamp;
use serde_json::{Value, json};

fn cases(kind: &str) -> Vec<Value> {
    let all: Value = serde_json::from_str(include_str!("../vectors.json")).unwrap();
    all[kind].as_array().unwrap().clone()
}

pub fn valid_headers() -> Vec<String> {
    cases("valid").iter().map(|case| case["header"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn valid_vectors_read_as_their_fields_and_write_back() {
    for (case, header) in cases("valid").iter().zip(valid_headers()) {
        let stamp: Stamp = header.parse().unwrap();
        assert_eq!(stamp.to_string(), header);
        assert_eq!(stamp.to_bytes(), stamp.to_string().as_bytes());
        assert_eq!(
            json!([stamp.node().to_string(), stamp.counter(), stamp.lamport(), stamp.time()]),
            json!([case["node"], case["counter"], case["lamport"], case["time"]])
        );
        assert_eq!(stamp.wall_us() / 1000, case["wall"]);
        assert_eq!(stamp.horizon(), case["horizon"].as_u64().max(case["answer"][2].as_u64()));
        let peers: Vec<Value> =
            stamp.vector().skip(1).map(|(node, n)| json!([node.to_string(), n])).collect();
        let expected: Vec<Value> =
            case["peers"].as_array().unwrap().iter().map(|p| json!([p[0], p[1]])).collect();
        assert_eq!(peers, expected);

        #[cfg(feature = "mac")]
        if let Some(key) = case["key"].as_str() {
            let wall = crate::support::Wall::at(stamp.time());
            wall.builder("a").key(key).build().receive(&stamp).unwrap();
        }
    }
}

#[test]
fn invalid_vectors_are_refused_for_their_reason() {
    for case in cases("invalid") {
        let refusal = case["header"].as_str().unwrap().parse::<Stamp>().unwrap_err();
        assert_eq!(refusal.reason().as_str(), case["reason"], "{case}");
    }
}
