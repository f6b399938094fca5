#![no_main]

#[path = "../../crates/postgres/tests/streams/property.rs"]
mod property;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    property::replies_pass(input);
});
