//! The Dat protocol's messages and bitfields. `lib/log/dat-codec.ts` declares this surface.

use ferrocore::Error;
use ferrocore::tree::{Node, NodeIndex};
use ferrocore::wire::dat::{Data, Message, Peek, rle};
use napi::Result;
use napi::bindgen_prelude::Buffer;
use napi_derive::napi;

use crate::bitfield::Bitfield;
use crate::convert::{buffer, fixed, range, to_js, uint};

/// The fields of every message but `data`. Each message has a few of them.
#[napi(object)]
#[derive(Default)]
pub struct DatFields {
    pub discovery_key: Option<Buffer>,
    pub capability: Option<Buffer>,
    pub nonce: Option<Buffer>,
    pub extensions: Option<Vec<String>>,
    pub uploading: Option<bool>,
    pub downloading: Option<bool>,
    pub start: Option<f64>,
    pub length: Option<f64>,
    pub bitfield: Option<Buffer>,
    pub ack: Option<bool>,
    pub index: Option<f64>,
    pub bytes: Option<f64>,
    pub hash: Option<bool>,
    pub nodes: Option<f64>,
}

#[napi(object)]
pub struct DatNode {
    pub index: f64,
    pub size: f64,
    pub hash: Buffer,
}

#[napi(object, use_nullable = true)]
pub struct DatData {
    pub index: f64,
    pub value: Option<Buffer>,
    pub nodes: Vec<DatNode>,
    pub signature: Option<Buffer>,
}

#[napi(object)]
pub struct DatPeek {
    pub index: f64,
    pub value_start: f64,
    pub value_length: f64,
}

fn bad_argument(message: String) -> napi::Error {
    to_js(Error::BadArgument(message))
}

#[napi(catch_unwind)]
pub fn encode_dat_message(number: u8, fields: DatFields) -> Result<Buffer> {
    let [start, length, index, bytes, nodes] =
        [fields.start, fields.length, fields.index, fields.bytes, fields.nodes]
            .map(|value| value.map_or(0, uint));
    let [ack, hash, uploading, downloading] =
        [fields.ack, fields.hash, fields.uploading, fields.downloading]
            .map(|flag| flag == Some(true));
    let owned = |bytes: Option<Buffer>| bytes.map(|bytes| bytes.to_vec());
    let key = fields.discovery_key.map(|key| fixed(&key, "a discovery key")).transpose()?;
    let nonce = fields.nonce.and_then(|nonce| nonce[..].try_into().ok());
    let message = match (number, key, nonce) {
        (0, Some(discovery_key), _) => {
            Message::Open { discovery_key, capability: owned(fields.capability) }
        }
        (1, ..) => Message::Options { extensions: fields.extensions.unwrap_or_default(), ack },
        (2, ..) => Message::Status { uploading, downloading },
        (3, ..) => Message::Have { start, length, bitfield: owned(fields.bitfield), ack },
        (4, ..) => Message::Unhave { start, length },
        (5, ..) => Message::Want { start, length },
        (6, ..) => Message::Unwant { start, length },
        (7, ..) => Message::Request { index, bytes, hash, nodes },
        (8, ..) => Message::Cancel { index, bytes, hash },
        (10, discovery_key, _) => Message::Close { discovery_key },
        (Message::PAYLOAD, _, Some(nonce)) => Message::Payload { nonce },
        _ => return Err(bad_argument(format!("these fields make no message of type {number}"))),
    };
    Ok(message.encode().into())
}

#[napi(catch_unwind)]
pub fn decode_dat_message(number: u8, bytes: &[u8]) -> Result<DatFields> {
    let none = DatFields::default();
    let float = |value: u64| Some(value as f64);
    Ok(match Message::decode(number, bytes).map_err(to_js)? {
        Message::Open { discovery_key, capability } => DatFields {
            discovery_key: Some(buffer(discovery_key)),
            capability: capability.map(Buffer::from),
            ..none
        },
        Message::Options { extensions, ack } => {
            DatFields { extensions: Some(extensions), ack: Some(ack), ..none }
        }
        Message::Status { uploading, downloading } => {
            DatFields { uploading: Some(uploading), downloading: Some(downloading), ..none }
        }
        Message::Have { start, length, bitfield, ack } => DatFields {
            start: float(start),
            length: float(length),
            bitfield: bitfield.map(Buffer::from),
            ack: Some(ack),
            ..none
        },
        Message::Unhave { start, length }
        | Message::Want { start, length }
        | Message::Unwant { start, length } => {
            DatFields { start: float(start), length: float(length), ..none }
        }
        Message::Request { index, bytes, hash, nodes } => DatFields {
            index: float(index),
            bytes: float(bytes),
            hash: Some(hash),
            nodes: float(nodes),
            ..none
        },
        Message::Cancel { index, bytes, hash } => {
            DatFields { index: float(index), bytes: float(bytes), hash: Some(hash), ..none }
        }
        Message::Close { discovery_key } => {
            DatFields { discovery_key: discovery_key.map(buffer), ..none }
        }
        Message::Payload { nonce } => DatFields { nonce: Some(buffer(nonce)), ..none },
        Message::Data(_) => return Err(bad_argument("data has a decoder of its own".into())),
    })
}

#[napi(catch_unwind)]
pub fn encode_dat_data(data: DatData) -> Result<Buffer> {
    let node = |node: &DatNode| {
        let hash = fixed(&node.hash, "a node's hash")?;
        Ok(Node { index: NodeIndex(uint(node.index)), size: uint(node.size), hash })
    };
    let data = Data {
        index: uint(data.index),
        value: data.value.map(|value| value.to_vec().into()),
        nodes: data.nodes.iter().map(node).collect::<Result<_>>()?,
        signature: data.signature.map(|signature| signature.to_vec()),
    };
    Ok(data.encode().into())
}

#[napi(catch_unwind)]
pub fn decode_dat_data(bytes: &[u8]) -> Result<DatData> {
    let Data { index, value, nodes, signature } = Data::decode(bytes.to_vec()).map_err(to_js)?;
    let node = |node: Node| DatNode {
        index: node.index.0 as f64,
        size: node.size as f64,
        hash: buffer(node.hash),
    };
    Ok(DatData {
        index: index as f64,
        value: value.map(buffer),
        nodes: nodes.into_iter().map(node).collect(),
        signature: signature.map(Buffer::from),
    })
}

#[napi(catch_unwind)]
pub fn peek_dat_data(bytes: &[u8]) -> Result<DatPeek> {
    let Peek { index, value } = Peek::of(bytes).map_err(to_js)?;
    let (value_start, value_length) =
        value.map_or((0.0, -1.0), |value| (value.start as f64, value.len() as f64));
    Ok(DatPeek { index: index as f64, value_start, value_length })
}

#[napi(catch_unwind)]
pub fn encode_dat_runs(set: &Bitfield, start: f64, end: f64) -> Buffer {
    rle::encode(&set.0, range(start, end)).into()
}

#[napi(catch_unwind)]
pub fn load_dat_runs(set: &mut Bitfield, start: f64, end: f64, bytes: &[u8]) -> Result<()> {
    rle::load(&mut set.0, range(start, end), bytes).map_err(to_js)
}
