//! The Node-API binding: it converts values and schedules work, and has no logic of its own.
//!
//! `lib/log/addon.ts` declares this surface and is its only caller. Bytes from JavaScript are
//! copied before a call returns, because JavaScript may change or detach them at any time.

mod adapter;
mod archive;
mod bitfield;
mod branch;
mod convert;
mod dat;
mod dat_messages;
mod folder;
mod keys;
mod log;
mod options;
mod overlay;
mod read;
mod repair;
mod replicate;
mod store;
mod workers;
mod write;
