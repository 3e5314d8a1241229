//! Fuzz targets for every parser in the engine. `docs/fuzzing.md` says how to run them.
//!
//! Random bytes would not pass the first checksum or signature. So an input is a script: it picks a
//! valid feed or message, says how to damage it, and says what to do with it then.

mod exchange;
mod feeds;
mod forge;
mod memory;
mod reader;
mod script;
mod snapshot;
pub mod targets;

/// Makes a program of a target: a fuzzer under `cargo fuzz`, and otherwise one that replays the
/// files that it is given.
#[macro_export]
macro_rules! main {
    ($target:ident) => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(|input: &[u8]| $crate::targets::$target(input));

        #[cfg(not(fuzzing))]
        fn main() -> std::io::Result<()> {
            for path in std::env::args_os().skip(1) {
                $crate::targets::$target(&std::fs::read(path)?);
            }
            Ok(())
        }
    };
}

#[cfg(test)]
mod tests;
