//! What must hold for any bytes. The fuzzer shares this.

use causal_clock::Clock;
use causal_postgres::{Conversation, Recorder};
use std::sync::{Arc, LazyLock};

#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub is_followed: bool,
    pub is_idle: bool,
    /// How many of the server's messages the relay changed.
    pub changed: usize,
}

/// `input` is a run of reads, each after a byte whose top bit is set if the server sent it and whose
/// other bits are its length.
pub fn replies_pass(mut input: &[u8]) -> Outcome {
    static RECORDER: LazyLock<Arc<Recorder>> = LazyLock::new(|| {
        let tracer = opentelemetry::global::tracer("test");
        Arc::new(Recorder::new(Clock::new("relay"), tracer).unwrap())
    });
    let mut conversation = Conversation::new(RECORDER.clone(), b"user\0u\0\0");
    let [mut requests, mut replies, mut forwarded] = [(); 3].map(|()| Vec::new());
    while let Some(&head) = input.split_off_first() {
        let read = input.split_off(..usize::from(head & 127).min(input.len())).unwrap();
        if head < 128 {
            requests.extend(read);
            conversation.client_sent(read);
        } else {
            replies.extend(read);
            conversation.server_sent(read, &mut forwarded);
        }
    }
    let has_markers = requests.windows(7).any(|window| window == b"causal=");
    let changed = changes(&replies, &forwarded, has_markers);
    Outcome { is_followed: conversation.is_followed(), is_idle: conversation.is_idle(), changed }
}

/// Takes a message off the front, if all of it is there.
fn message<'a>(bytes: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let len = u32::from_be_bytes(bytes.get(1..5)?.try_into().unwrap()).max(4);
    let message = bytes.split_off(..=len as usize)?;
    Some((message[0], &message[5..]))
}

/// How many messages differ. Each must be one of the two that may, and differ only as it may.
fn changes(mut replies: &[u8], mut forwarded: &[u8], has_markers: bool) -> usize {
    let mut changed = 0;
    while replies != forwarded {
        let (tag, sent) = message(&mut replies).expect("bytes were added or changed");
        let (forwarded_tag, got) = message(&mut forwarded).expect("bytes were lost");
        assert_eq!(tag, forwarded_tag);
        changed += usize::from(sent != got);
        match tag {
            _ if sent == got => {}
            b'D' if has_markers => {
                assert_eq!(got[..6], [&[0, 1][..], &(got.len() as u32 - 6).to_be_bytes()].concat());
                assert!(Clock::new("client").parse(&got[6..]).is_ok());
            }
            b'R' if sent.starts_with(b"\0\0\0\x0a") => {
                let offers = sent[4..].split_inclusive(|&byte| byte == 0);
                let kept = offers.filter(|it| it.ends_with(b"\0") && !it.ends_with(b"-PLUS\0"));
                assert_eq!(got, [&sent[..4]].into_iter().chain(kept).collect::<Vec<_>>().concat());
            }
            _ => panic!("a message with the tag {tag} was changed"),
        }
    }
    changed
}
