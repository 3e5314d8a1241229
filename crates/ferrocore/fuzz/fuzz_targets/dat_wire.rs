//! Runs [`ferrocore_fuzz::targets::dat_wire`].

#![cfg_attr(fuzzing, no_main)]

ferrocore_fuzz::main!(dat_wire);
