//! The messages of the Dat protocol, which Hypercore 6 to 9 speak.

mod data;
mod fields;
mod message;
mod peek;
pub mod rle;

pub use data::Data;
pub use message::Message;
pub use peek::Peek;
pub use prost::bytes::Bytes;
