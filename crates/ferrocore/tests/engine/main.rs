//! The engine's tests, through its public API. They share one binary so that it is linked once.

#[path = "../support/mod.rs"]
mod support;

mod archive_damage;
mod archives;
mod atoms;
mod bitfield;
mod branches;
mod cached;
mod classic;
mod damage;
mod dat_messages;
mod dat_proofs;
mod disk_errors;
mod durability;
mod folder_crashes;
mod forgery;
mod forks;
mod hashing;
mod manifests;
mod opening;
mod parsers;
mod proofs;
mod reading;
mod repair;
mod sleep_damage;
mod store;
mod tree;
