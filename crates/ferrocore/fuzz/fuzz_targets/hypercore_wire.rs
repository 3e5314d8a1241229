//! Runs [`ferrocore_fuzz::targets::hypercore_wire`].

#![cfg_attr(fuzzing, no_main)]

ferrocore_fuzz::main!(hypercore_wire);
