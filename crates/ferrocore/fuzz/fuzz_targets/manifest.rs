//! Runs [`ferrocore_fuzz::targets::manifest`].

#![cfg_attr(fuzzing, no_main)]

ferrocore_fuzz::main!(manifest);
