//! What a connection may have the relay keep.

use crate::support::Transcript;

/// Binds 80 portals with a megabyte each.
fn after_binds(runs_them: bool) -> Transcript {
    let (mut it, value) = (Transcript::plain(), vec![0; 1_000_000]);
    it.send(b'P', b"s\0\0\0\0").answer("1");
    for portal in 0..80 {
        it.send(b'B', &[format!("{portal}\0s\0").as_bytes(), &value].concat()).answer("2");
        if runs_them {
            it.execute(&portal.to_string(), 1).answer("I; Z T");
        }
    }
    it
}

#[test]
fn a_connection_that_keeps_too_much_is_given_up_and_counted() {
    assert!(after_binds(true).conversation.is_followed());
    let spans = after_binds(false).close();
    assert_eq!((spans.len(), &*spans[0]["causal.db.unrecorded"]), (1, "true"));
}
