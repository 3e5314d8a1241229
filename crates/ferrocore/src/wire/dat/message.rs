//! Every message of the Dat protocol, with its number and its Protocol Buffers form.

use prost::Message as Protobuf;

use super::{Data, fields};
use crate::compact::MAX_UINT;
use crate::error::{Error, Result, fail};

/// A name takes two bytes on the wire, but a dozen times that in memory.
const MAX_EXTENSIONS: usize = 1024;
const MAX_OPTIONS_BYTES: usize = 64 * 1024;

/// A message of the Dat protocol. Absent fields have their defaults.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// Ties a channel to a feed.
    Open {
        /// Names the feed.
        discovery_key: [u8; 32],
        /// Shows that the sender knows the key. Absent on a connection without a handshake.
        capability: Option<Vec<u8>>,
    },
    /// What the sender supports.
    Options {
        /// Sorted names. An extension's messages carry its place in this list.
        extensions: Vec<String>,
        /// Whether the sender wants a `have` for each block that it sends.
        ack: bool,
    },
    /// What the sender is doing.
    Status {
        /// Whether it answers requests.
        uploading: bool,
        /// Whether it wants more.
        downloading: bool,
    },
    /// Blocks that the sender holds.
    Have {
        /// The first block.
        start: u64,
        /// How many blocks.
        length: u64,
        /// Which of them, as [`super::rle`] has it. Without it, all.
        bitfield: Option<Vec<u8>>,
        /// Whether this only acknowledges a block.
        ack: bool,
    },
    /// Blocks that the sender does not hold.
    Unhave {
        /// The first block.
        start: u64,
        /// How many blocks.
        length: u64,
    },
    /// Blocks that the sender wants to hear about.
    Want {
        /// The first block.
        start: u64,
        /// How many blocks. Zero is all.
        length: u64,
    },
    /// Takes a `want` back.
    Unwant {
        /// The first block.
        start: u64,
        /// How many blocks. Zero is all.
        length: u64,
    },
    /// Asks for a block.
    Request {
        /// The block.
        index: u64,
        /// Unless zero, asks for the block that holds this byte instead.
        bytes: u64,
        /// Whether the block's hash is enough.
        hash: bool,
        /// A digest of the nodes that the sender has.
        nodes: u64,
    },
    /// Takes a request back.
    Cancel {
        /// As in the request.
        index: u64,
        /// As in the request.
        bytes: u64,
        /// As in the request.
        hash: bool,
    },
    /// A block and its proof.
    Data(Data),
    /// Ends a channel.
    Close {
        /// Names the feed, if the sender never opened a channel for it.
        discovery_key: Option<[u8; 32]>,
    },
    /// Rides in the Noise handshake.
    Payload {
        /// For the cipher of all that the sender sends afterwards.
        nonce: [u8; 24],
    },
}

/// `open`, `close` and the payload: a close has no second field, and nor has a payload.
#[derive(Protobuf)]
struct Keys {
    #[prost(bytes = "vec", optional, tag = "1")]
    first: Option<Vec<u8>>,
    #[prost(bytes = "vec", optional, tag = "2")]
    capability: Option<Vec<u8>>,
}

#[derive(Protobuf)]
struct Options {
    #[prost(string, repeated, tag = "1")]
    extensions: Vec<String>,
    #[prost(bool, tag = "2")]
    ack: bool,
}

#[derive(Protobuf)]
struct Status {
    #[prost(bool, optional, tag = "1")]
    uploading: Option<bool>,
    #[prost(bool, optional, tag = "2")]
    downloading: Option<bool>,
}

/// `have`, and with the first two fields `unhave`, `want` and `unwant`.
#[derive(Protobuf)]
struct Stretch {
    #[prost(uint64, optional, tag = "1")]
    start: Option<u64>,
    #[prost(uint64, optional, tag = "2")]
    length: Option<u64>,
    #[prost(bytes = "vec", optional, tag = "3")]
    bitfield: Option<Vec<u8>>,
    #[prost(bool, tag = "4")]
    ack: bool,
}

/// `request`, and without the last field `cancel`.
#[derive(Protobuf)]
struct Ask {
    #[prost(uint64, optional, tag = "1")]
    index: Option<u64>,
    #[prost(uint64, tag = "2")]
    bytes: u64,
    #[prost(bool, tag = "3")]
    hash: bool,
    #[prost(uint64, tag = "4")]
    nodes: u64,
}

impl Message {
    /// The payload has no number on the wire. This one does not fit in a frame's four bits.
    pub const PAYLOAD: u8 = 16;

    /// The type number in a frame's header.
    pub fn number(&self) -> u8 {
        match self {
            Self::Open { .. } => 0,
            Self::Options { .. } => 1,
            Self::Status { .. } => 2,
            Self::Have { .. } => 3,
            Self::Unhave { .. } => 4,
            Self::Want { .. } => 5,
            Self::Unwant { .. } => 6,
            Self::Request { .. } => 7,
            Self::Cancel { .. } => 8,
            Self::Data(_) => 9,
            Self::Close { .. } => 10,
            Self::Payload { .. } => Self::PAYLOAD,
        }
    }

    /// The message's bytes, without a frame.
    pub fn encode(&self) -> Vec<u8> {
        let keys = |first, capability| Keys { first, capability }.encode_to_vec();
        let stretch = |start, length, bitfield, ack| {
            Stretch { start: Some(start), length: Some(length), bitfield, ack }.encode_to_vec()
        };
        let ask = |index, bytes, hash, nodes| {
            Ask { index: Some(index), bytes, hash, nodes }.encode_to_vec()
        };
        match self.clone() {
            Self::Open { discovery_key, capability } => {
                keys(Some(discovery_key.into()), capability)
            }
            Self::Options { extensions, ack } => Options { extensions, ack }.encode_to_vec(),
            Self::Status { uploading, downloading } => {
                Status { uploading: Some(uploading), downloading: Some(downloading) }
                    .encode_to_vec()
            }
            Self::Have { start, length, bitfield, ack } => stretch(start, length, bitfield, ack),
            Self::Unhave { start, length }
            | Self::Want { start, length }
            | Self::Unwant { start, length } => stretch(start, length, None, false),
            Self::Request { index, bytes, hash, nodes } => ask(index, bytes, hash, nodes),
            Self::Cancel { index, bytes, hash } => ask(index, bytes, hash, 0),
            Self::Data(data) => data.encode(),
            Self::Close { discovery_key } => keys(discovery_key.map(Vec::from), None),
            Self::Payload { nonce } => keys(Some(nonce.into()), None),
        }
    }

    /// Reads a message of type `number`.
    pub fn decode(number: u8, bytes: &[u8]) -> Result<Self> {
        Ok(match number {
            0 => {
                let Keys { first, capability } = parse("open", bytes)?;
                Self::Open { discovery_key: fixed(first, "discovery key")?, capability }
            }
            1 => {
                check_options(bytes)?;
                let Options { extensions, ack } = parse("options", bytes)?;
                Self::Options { extensions, ack }
            }
            2 => {
                let Status { uploading, downloading } = parse("status", bytes)?;
                Self::Status {
                    uploading: uploading.unwrap_or(false),
                    downloading: downloading.unwrap_or(false),
                }
            }
            3 => {
                let have: Stretch = parse("have", bytes)?;
                let (start, length) = have.bounds(1)?;
                Self::Have { start, length, bitfield: have.bitfield, ack: have.ack }
            }
            4 => {
                let (start, length) = parse::<Stretch>("unhave", bytes)?.bounds(1)?;
                Self::Unhave { start, length }
            }
            5 => {
                let (start, length) = parse::<Stretch>("want", bytes)?.bounds(0)?;
                Self::Want { start, length }
            }
            6 => {
                let (start, length) = parse::<Stretch>("unwant", bytes)?.bounds(0)?;
                Self::Unwant { start, length }
            }
            7 => {
                let ask: Ask = parse("request", bytes)?;
                let (index, bytes) = ask.target()?;
                Self::Request {
                    index,
                    bytes,
                    hash: ask.hash,
                    nodes: uint(Some(ask.nodes), "nodes")?,
                }
            }
            8 => {
                let ask: Ask = parse("cancel", bytes)?;
                let (index, bytes) = ask.target()?;
                Self::Cancel { index, bytes, hash: ask.hash }
            }
            9 => Self::Data(Data::decode(bytes.to_vec())?),
            10 => {
                let key = parse::<Keys>("close", bytes)?.first;
                let discovery_key = key.map(|key| fixed(Some(key), "discovery key")).transpose()?;
                Self::Close { discovery_key }
            }
            Self::PAYLOAD => {
                Self::Payload { nonce: fixed(parse::<Keys>("handshake", bytes)?.first, "nonce")? }
            }
            _ => fail!(Decoding, "the Dat protocol has no message of type {number}"),
        })
    }
}

impl Stretch {
    fn bounds(&self, default_length: u64) -> Result<(u64, u64)> {
        Ok((uint(self.start, "start")?, uint(self.length.or(Some(default_length)), "length")?))
    }
}

impl Ask {
    fn target(&self) -> Result<(u64, u64)> {
        Ok((uint(self.index, "index")?, uint(Some(self.bytes), "bytes")?))
    }
}

fn parse<T: Protobuf + Default>(name: &str, bytes: &[u8]) -> Result<T> {
    T::decode(bytes).map_err(|error| malformed(name, &error))
}

fn malformed(name: &str, error: &prost::DecodeError) -> Error {
    Error::Decoding(format!("the {name} message is malformed: {error}"))
}

fn check_options(bytes: &[u8]) -> Result<()> {
    if bytes.len() > MAX_OPTIONS_BYTES {
        fail!(Decoding, "the options message is longer than {MAX_OPTIONS_BYTES} bytes");
    }
    let mut names = 0;
    fields::walk(bytes, |number, _| names += usize::from(number == 1))
        .map_err(|error| malformed("options", &error))?;
    if names > MAX_EXTENSIONS {
        fail!(Decoding, "the options message names more than {MAX_EXTENSIONS} extensions");
    }
    Ok(())
}

fn uint(value: Option<u64>, field: &str) -> Result<u64> {
    match value {
        Some(value @ ..=MAX_UINT) => Ok(value),
        Some(_) => fail!(Decoding, "a message's `{field}` is above 2^53 - 1"),
        None => fail!(Decoding, "a message lacks its `{field}`"),
    }
}

fn fixed<const N: usize>(value: Option<Vec<u8>>, field: &str) -> Result<[u8; N]> {
    match value.map(<[u8; N]>::try_from) {
        Some(Ok(bytes)) => Ok(bytes),
        _ => fail!(Decoding, "a message lacks a {field} of {N} bytes"),
    }
}
