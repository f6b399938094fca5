//! A conversation, cut into reads in every way, and damaged.

mod property;

use fastrand::Rng;
use property::{Outcome, replies_pass};

/// Each message with whether the server sends it.
const CONVERSATION: [(bool, u8, &[u8]); 37] = [
    (true, b'R', b"\0\0\0\x0aSCRAM-SHA-256-PLUS\0SCRAM-SHA-256\0\0"),
    (false, b'p', b"secret"),
    (true, b'Z', b"I"),
    (false, b'Q', b"SELECT NULL::text /*causal='x'*/\0"),
    (true, b'D', b"\0\x01\xff\xff\xff\xff"),
    (true, b'C', b"SELECT 1\0"),
    (true, b'Z', b"I"),
    (false, b'P', b"s\0SELECT id FROM t WHERE a = $1 AND b = ANY($2) AND c = 'x' /*k='v'*/\0\0\x02\0\0\x06\xa4\0\0\x03\xef"),
    (false, b'D', b"Ss\0"),
    (false, b'B', b"\0s\0\0\x01\0\x01\0\x02\0\0\0\x0a\0\x01\0\0\0\0\0\0\0\x07\0\0\0\x1c\0\0\0\x01\0\0\0\0\0\0\0\x17\0\0\0\x01\0\0\0\x01\0\0\0\x04\0\0\0\x09\0\0"),
    (false, b'E', b"\0\0\0\0\0"),
    (false, b'S', b""),
    (true, b'1', b""),
    (true, b't', b"\0\x02\0\0\x06\xa4\0\0\x03\xef"),
    (true, b'T', b"\0\x01id\0\0\0\0\x09\0\x01\0\0\0\x17\0\x04\xff\xff\xff\xff\0\0"),
    (true, b'2', b""),
    (true, b'D', b"\0\x01\0\0\0\x017"),
    (true, b'C', b"SELECT 1\0"),
    (true, b'Z', b"I"),
    (false, b'Q', b"BEGIN; COPY t FROM STDIN; COMMIT\0"),
    (true, b'C', b"BEGIN\0"),
    (true, b'G', b"\0\0\0"),
    (false, b'd', b"1\n"),
    (true, b'E', b"C22P02\0Mbad\0\0"),
    (true, b'Z', b"E"),
    (false, b'Q', b"ROLLBACK\0"),
    (true, b'C', b"ROLLBACK\0"),
    (true, b'Z', b"I"),
    // asyncpg sends its data without waiting to be asked.
    (false, b'Q', b"COPY t FROM STDIN\0"),
    (false, b'd', b"1\n"),
    (false, b'c', b""),
    (true, b'G', b"\0\0\0"),
    (true, b'C', b"COPY 1\0"),
    (true, b'Z', b"I"),
    (false, b'S', b""),
    (true, b'Z', b"I"),
    (true, b'S', b"TimeZone\0UTC\0"),
];

fn reads(random: &mut Rng, shortest: usize, damage: impl Fn(&mut Rng, &mut Vec<u8>)) -> Vec<u8> {
    let mut all = Vec::new();
    for (is_reply, tag, body) in CONVERSATION {
        let mut message = [&[tag][..], &(body.len() as u32 + 4).to_be_bytes(), body].concat();
        damage(random, &mut message);
        for read in message.chunks(random.usize(shortest..100)) {
            all.push(read.len() as u8 | u8::from(is_reply) << 7);
            all.extend(read);
        }
    }
    all
}

#[test]
fn it_is_followed_however_it_is_cut() {
    let mut random = Rng::with_seed(1);
    for _ in 0..300 {
        let outcome = replies_pass(&reads(&mut random, 1, |_, _| ()));
        assert!(outcome.is_followed && outcome.is_idle && outcome.changed <= 2);
    }
    let whole = replies_pass(&reads(&mut random, 99, |_, _| ()));
    assert_eq!(whole, Outcome { is_followed: true, is_idle: true, changed: 2 });
}

#[test]
fn damage_changes_no_other_reply() {
    let (mut random, mut lost) = (Rng::with_seed(2), 0);
    for _ in 0..5000 {
        let input = reads(&mut random, 1, |random, message| match random.u8(..40) {
            0 => message.clear(),
            1 => message.extend(message.clone()),
            2..6 => {
                let at = random.usize(..message.len());
                message[at] = [0, 255, random.u8(..)][random.usize(..3)];
            }
            _ => {}
        });
        lost += usize::from(!replies_pass(&input).is_followed);
    }
    assert!((100..4900).contains(&lost), "{lost}");
}
