#![no_main]

#[path = "../../crates/proxy/tests/framing/property.rs"]
mod property;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    property::holds_for(input);
});
