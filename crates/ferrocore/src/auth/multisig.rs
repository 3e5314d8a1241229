//! The envelope in which signatures travel under a manifest.

use crate::compact::{Decoder, Encode};
use crate::error::Result;
use crate::tree::Node;

/// One signer's part.
pub(super) struct Share {
    /// The signer's position in the manifest.
    pub signer: u64,
    pub signature: [u8; 64],
    /// How many blocks longer than the feed the tree was that this signer signed.
    pub patch: u64,
}

pub(super) struct Envelope {
    pub shares: Vec<Share>,
    /// The nodes that grow the feed's tree into the longer ones.
    pub patch_nodes: Vec<Node>,
}

impl Envelope {
    /// The encoded envelope around one unpatched signature.
    pub fn single(version: u64, signer: u64, signature: &[u8; 64]) -> Vec<u8> {
        let mut out = Vec::with_capacity(68);
        out.uint(1);
        if version == 0 {
            out.flags(&[false]);
        }
        out.uint(signer);
        out.raw(signature);
        if version > 0 {
            out.uint(0);
        }
        out.list(&[], Node::encode);
        out
    }

    pub fn decode(version: u64, bytes: &[u8]) -> Result<Self> {
        let input = &mut Decoder::new(bytes, "signature");
        let shares = input.list(|input| {
            if version > 0 {
                return Ok(Share {
                    signer: input.uint()?,
                    signature: input.fixed()?,
                    patch: input.uint()?,
                });
            }
            let [patched] = input.flags()?;
            let (signer, signature) = (input.uint()?, input.fixed()?);
            // A start, a length and a list of nodes. The length determines the other two.
            let patch = input.when(patched, |input| {
                Ok((input.uint()?, input.uint()?, input.list(Decoder::uint)?).1)
            })?;
            Ok(Share { signer, signature, patch: patch.unwrap_or(0) })
        })?;
        Ok(Self { shares, patch_nodes: input.list(Node::decode)? })
    }
}
