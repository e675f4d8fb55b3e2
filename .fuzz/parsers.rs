#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| loamd::internals::lab::fuzzing::parse(input));
