//! Runs [`ferrocore_fuzz::targets::sleep`].

#![cfg_attr(fuzzing, no_main)]

ferrocore_fuzz::main!(sleep);
