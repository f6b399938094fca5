//! What must hold for any bytes. The fuzzer shares this.

use causal_postgres::{Conversation, Recorder};
use std::sync::{Arc, LazyLock};

/// `input` is a run of reads, each after a byte whose top bit is set if the server sent it and whose
/// other bits are its length. Returns whether the connection was followed to the end, and is idle.
pub fn replies_pass_unchanged(mut input: &[u8]) -> (bool, bool) {
    static RECORDER: LazyLock<Arc<Recorder>> = LazyLock::new(|| {
        let tracer = opentelemetry::global::tracer("test");
        Arc::new(Recorder::new(causal_clock::Clock::new("relay"), tracer).unwrap())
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
    let has = |bytes: &[u8], part: &[u8]| bytes.windows(part.len()).any(|window| window == part);
    assert!(forwarded == replies || has(&requests, b"causal=") || has(&replies, b"-PLUS\0"));
    (conversation.is_followed(), conversation.is_idle())
}
