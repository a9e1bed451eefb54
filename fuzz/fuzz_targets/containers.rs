#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| fatkit_fuzz::exercise::containers(input));
