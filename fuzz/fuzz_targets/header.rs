#![no_main]

#[path = "../../crates/clock/tests/clock/header_property.rs"]
mod header_property;

libfuzzer_sys::fuzz_target!(|header: &[u8]| {
    header_property::holds_for(header);
});
