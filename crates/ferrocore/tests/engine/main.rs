//! The engine's tests, through its public API. They share one binary so that it is linked once.

#[path = "../support/mod.rs"]
mod support;

mod bitfield;
mod cached;
mod dat_messages;
mod durability;
mod forgery;
mod forks;
mod hashing;
mod manifests;
mod opening;
mod proofs;
mod reading;
mod store;
mod tree;
