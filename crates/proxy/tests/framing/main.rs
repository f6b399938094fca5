//! HTTP/1.1's framing, on damaged messages.

mod property;

const PIECES: [&str; 12] = [
    "\r",
    "\n",
    "\r\n",
    " ",
    "\t",
    ",",
    ":",
    "\"",
    "0",
    "\0",
    "\nTransfer-Encoding: chunked",
    "\nContent-Length: 1",
];

#[test]
fn what_is_forwarded_has_one_reading() {
    let (mut random, mut forwarded) = (fastrand::Rng::with_seed(1), 0);
    for seed in include_str!("seeds.txt").lines().map(|line| line.replace(r"\r\n", "\r\n")) {
        assert_eq!(property::holds_for(seed.as_bytes()), 2, "{seed}");
        for _ in 0..2000 {
            let mut input = seed.clone();
            for _ in 0..random.usize(1..3) {
                let at = random.usize(..input.len());
                input.replace_range(at..at + random.usize(..2), random.choice(PIECES).unwrap());
            }
            forwarded += property::holds_for(input.as_bytes());
        }
    }
    assert!(forwarded > 2000, "{forwarded}");
}
