//! The messages that carry proofs. Those that only steer replication are the scheduler's business.

pub mod dat;
mod data;
mod span;

use crate::auth::Manifest;
use crate::error::Result;
use crate::tree::{Proof, Query};

pub(crate) use span::{MAX_SPAN_BYTES, MAX_SPAN_DEPTH};

/// What a peer asks for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Request {
    /// Ties the reply to the request. Zero is a reply that nobody asked for.
    pub id: u64,
    /// The fork that the peer means.
    pub fork: u64,
    /// What to prove.
    pub query: Query,
    /// Whether to add the manifest.
    pub manifest: bool,
}

/// The message that a reply travels in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// Hypercore's `data`: at most one block, and any of the other parts.
    Data,
    /// Ours: the blocks under one node, and nothing else.
    Span,
}

/// The answer to a [`Request`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reply<'a> {
    /// The request's id.
    pub request: u64,
    /// The proof.
    pub proof: Proof<'a>,
    /// The manifest, if it was asked for.
    pub manifest: Option<Manifest>,
}

impl<'a> Reply<'a> {
    /// The message's bytes. The reply must be one that `framing` can carry.
    pub fn encode(&self, framing: Framing) -> Vec<u8> {
        let blocks = self.proof.block.as_ref().map_or(0, |block| block.blocks.bytes().len());
        let mut out = Vec::with_capacity(blocks + 1024);
        match framing {
            Framing::Data => data::encode(self, &mut out),
            Framing::Span => span::encode(self, &mut out),
        }
        out
    }

    /// Reads a message. The reply borrows its blocks from `bytes`.
    pub fn decode(bytes: &'a [u8], framing: Framing) -> Result<Self> {
        match framing {
            Framing::Data => data::decode(bytes),
            Framing::Span => span::decode(bytes),
        }
    }
}
