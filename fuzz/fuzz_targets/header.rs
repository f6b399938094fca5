#![no_main]

libfuzzer_sys::fuzz_target!(|header: &[u8]| {
    causal_testkit::header_property::holds_for(header);
});
