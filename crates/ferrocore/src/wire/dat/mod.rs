//! The messages of the Dat protocol, which Hypercore 6 to 9 speak.

mod data;

pub use data::Data;
pub use prost::bytes::Bytes;
