//! Runs [`ferrocore_fuzz::targets::archive`].

#![cfg_attr(fuzzing, no_main)]

ferrocore_fuzz::main!(archive);
