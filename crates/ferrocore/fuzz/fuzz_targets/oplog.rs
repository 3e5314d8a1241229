//! Runs [`ferrocore_fuzz::targets::oplog`].

#![cfg_attr(fuzzing, no_main)]

ferrocore_fuzz::main!(oplog);
