use crate::vectors::valid_headers;
use causal_clock::{Reason, Stamp};
use causal_testkit::header_property::holds_for;

fn reason(header: &str) -> Reason {
    header.parse::<Stamp>().unwrap_err().reason()
}

#[test]
fn a_header_cut_anywhere_is_refused() {
    for header in valid_headers() {
        // Without its MAC a header is whole, and unsigned.
        let body = if header.as_bytes()[header.len() - 23] == b'.' { header.len() - 23 } else { 0 };
        for len in (1..header.len()).filter(|&len| len != body) {
            assert_eq!(reason(&header[..len]), Reason::Malformed, "{}", &header[..len]);
        }
    }
}

#[test]
fn the_size_limit_comes_before_decoding() {
    assert_eq!(reason(&",".repeat(4096)), Reason::Repeated);
    assert_eq!(reason(&",".repeat(4097)), Reason::TooLarge);
    let padded = format!("{}{}", valid_headers()[0], " ".repeat(4096));
    assert_eq!(
        padded.parse::<Stamp>().unwrap_err().to_string(),
        "stamp refused: the header is longer than 4096 bytes"
    );
}

#[test]
fn mutated_headers_do_no_harm() {
    let mut rng = fastrand::Rng::with_seed(7);
    let seeds = valid_headers();
    let mut stamps = 0;
    for _ in 0..40_000 {
        let mut header = seeds[rng.usize(..seeds.len())].clone().into_bytes();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..header.len());
            let byte = if rng.u8(..8) == 0 { rng.u8(..) } else { rng.alphanumeric() as u8 };
            match rng.u8(..8) {
                0 => header.insert(at, byte),
                1 => drop(header.remove(at)),
                2 => drop(header.splice(at..at, vec![b'_'; rng.usize(..12)])),
                _ => header[at] = byte,
            }
        }
        stamps += usize::from(holds_for(&header));
    }
    assert!(stamps > 4000, "only {stamps} mutations got past the parser");
}
