//! The Dat protocol's `data` message: one block or its hash, with a proof that stands alone.

use prost::Message;
use prost::bytes::Bytes;

use crate::compact::MAX_UINT;
use crate::error::{Error, Result, fail};
use crate::hash::Hash;
use crate::tree::{MAX_LENGTH, Node, NodeIndex};

/// Room for a signature and for the longest way up a tree, with all its roots, several times over.
const MAX_PROOF_BYTES: usize = 16 * 1024;

/// A block, or only its hash, and the proof of it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Data {
    /// The block's index.
    pub index: u64,
    /// The block. Without it, the first of `nodes` is its leaf.
    pub value: Option<Bytes>,
    /// The siblings on the way up, then the other roots, less any that the receiver has.
    pub nodes: Vec<Node>,
    /// The signature over those roots. A static feed has none, nor has a proof that ends below them.
    pub signature: Option<Vec<u8>>,
}

#[derive(Message)]
struct Encoded {
    #[prost(uint64, optional, tag = "1")]
    index: Option<u64>,
    #[prost(bytes = "bytes", optional, tag = "2")]
    value: Option<Bytes>,
    #[prost(message, repeated, tag = "3")]
    nodes: Vec<EncodedNode>,
    #[prost(bytes = "vec", optional, tag = "4")]
    signature: Option<Vec<u8>>,
}

#[derive(Message)]
struct EncodedNode {
    #[prost(uint64, optional, tag = "1")]
    index: Option<u64>,
    #[prost(bytes = "bytes", optional, tag = "2")]
    hash: Option<Bytes>,
    #[prost(uint64, optional, tag = "3")]
    size: Option<u64>,
}

/// [`Encoded`] without its proof, whose nodes are only counted and so take no memory.
#[derive(Message)]
struct Outline {
    #[prost(bytes = "bytes", optional, tag = "2")]
    value: Option<Bytes>,
    #[prost(message, repeated, tag = "3")]
    nodes: Vec<()>,
}

impl Data {
    /// The message's bytes.
    pub fn encode(&self) -> Vec<u8> {
        let node = |node: &Node| EncodedNode {
            index: Some(node.index.0),
            hash: Some(Bytes::copy_from_slice(&node.hash)),
            size: Some(node.size),
        };
        Encoded {
            index: Some(self.index),
            value: self.value.clone(),
            nodes: self.nodes.iter().map(node).collect(),
            signature: self.signature.clone(),
        }
        .encode_to_vec()
    }

    /// Reads a message. The block shares its memory with `bytes`.
    pub fn decode(bytes: impl Into<Bytes>) -> Result<Self> {
        let bytes = bytes.into();
        let malformed = |error| Error::Decoding(format!("the data message is malformed: {error}"));
        let Outline { value, nodes } = Outline::decode(bytes.clone()).map_err(malformed)?;
        let proof_bytes = bytes.len() - value.map_or(0, |value| value.len());
        if proof_bytes > MAX_PROOF_BYTES {
            fail!(InvalidProof, "the proof is longer than any tree calls for");
        }
        if proof_bytes < nodes.len() * size_of::<Hash>() {
            fail!(InvalidProof, "the proof has more nodes than hashes");
        }
        let Encoded { index, value, nodes, signature } =
            Encoded::decode(bytes).map_err(malformed)?;
        let Some(index) = index.filter(|&index| index < MAX_LENGTH) else {
            fail!(InvalidProof, "the data message names no block that a feed can have");
        };
        let nodes = nodes.into_iter().map(EncodedNode::check).collect::<Result<_>>()?;
        Ok(Self { index, value, nodes, signature })
    }
}

impl EncodedNode {
    fn check(self) -> Result<Node> {
        let hash = self.hash.and_then(|hash| hash[..].try_into().ok());
        match (self.index, self.size, hash) {
            (Some(index @ ..=MAX_UINT), Some(size @ ..=MAX_UINT), Some(hash)) => {
                Ok(Node { index: NodeIndex(index), size, hash })
            }
            _ => fail!(InvalidProof, "a node lacks a usable index, size or hash"),
        }
    }
}
