//! Runs [`ferrocore_fuzz::targets::spans`].

#![cfg_attr(fuzzing, no_main)]

ferrocore_fuzz::main!(spans);
