//! Dat proofs, earlier signatures and static feeds.

use ferrocore::Wait;
use ferrocore::log::DatQuery;
use ferrocore::tree::{self, Digest, NodeIndex, NodeSource, Roots};
use ferrocore::wire::dat::{Bytes, Data};
use napi::Result;
use napi::bindgen_prelude::{Buffer, Env, Object};
use napi_derive::napi;

use crate::convert::{buffer, uint};
use crate::log::{Log, Soon};
use crate::replicate::{Answer, Receipt};

/// The Dat protocol's request message. No `bytes` is 0, and `nodes` is a digest.
#[napi(object)]
pub struct DatRequest {
    pub index: f64,
    pub bytes: f64,
    pub hash: bool,
    pub nodes: f64,
}

#[napi(object, object_from_js = false)]
pub struct TreeNode {
    pub index: f64,
    pub hash: Buffer,
    pub size: f64,
}

impl From<&tree::Node> for TreeNode {
    fn from(node: &tree::Node) -> Self {
        Self { index: node.index.0 as f64, hash: buffer(node.hash), size: node.size as f64 }
    }
}

/// A signature, and the last block that it covers.
#[napi(object, object_from_js = false)]
pub struct Signature {
    pub index: f64,
    pub signature: Buffer,
}

#[napi]
impl Log {
    /// Where it would take waiting, the digest that claims nothing, which is always true.
    #[napi]
    pub fn digest(&self, index: f64) -> Result<f64> {
        Ok(self.now(|log| log.view(Wait::No)?.digest(uint(index)))?.unwrap_or_default().0 as f64)
    }

    #[napi]
    pub fn serve_dat<'e>(
        &self,
        env: &'e Env,
        requests: Vec<DatRequest>,
        max_bytes: f64,
        inline_bytes: f64,
    ) -> Result<Soon<'e, Vec<Answer>>> {
        let query = |request: &DatRequest| DatQuery {
            index: uint(request.index),
            bytes: Some(uint(request.bytes)).filter(|&bytes| bytes > 0),
            hash_only: request.hash,
            digest: Digest(uint(request.nodes)),
        };
        let queries: Vec<_> = requests.iter().map(query).collect();
        self.soon(env, inline_bytes > 0.0, move |log, wait| {
            let limit = if wait == Wait::No { inline_bytes } else { max_bytes };
            Ok(log.serve_dat(&queries, uint(limit), wait)?.into_iter().map(Answer::from).collect())
        })
    }

    #[napi]
    pub fn put<'e>(
        &self,
        env: &'e Env,
        messages: Vec<&[u8]>,
        store: bool,
        inline: bool,
    ) -> Result<Soon<'e, Receipt>> {
        let messages: Vec<_> = messages.into_iter().map(Bytes::copy_from_slice).collect();
        self.soon(env, inline && self.inline, move |log, wait| {
            let decoded = messages.iter().cloned().map(Data::decode);
            Receipt::of(log, decoded, |messages| log.put(messages, store, wait))
        })
    }

    #[napi]
    pub fn node<'e>(&self, env: &'e Env, index: f64) -> Result<Soon<'e, Option<TreeNode>>> {
        self.soon(env, true, move |log, wait| {
            Ok(log.view(wait)?.node(NodeIndex(uint(index)))?.as_ref().map(TreeNode::from))
        })
    }

    #[napi]
    pub fn roots<'e>(&self, env: &'e Env, length: f64) -> Result<Soon<'e, Option<Vec<TreeNode>>>> {
        self.soon(env, true, move |log, wait| {
            let roots = Roots::load(&log.view(wait)?, uint(length))?;
            Ok(roots.map(|roots| roots.nodes().iter().map(TreeNode::from).collect()))
        })
    }

    #[napi]
    pub fn signature_from<'e>(&self, env: &'e Env, index: f64) -> Result<Object<'e>> {
        self.later(env, move |log| {
            let found = log.view(Wait::Yes)?.signature_from(uint(index))?;
            Ok(found.map(|(length, bytes)| Signature {
                index: (length - 1) as f64,
                signature: bytes.into(),
            }))
        })
    }

    #[napi]
    pub fn is_signed_by_writer<'e>(
        &self,
        env: &'e Env,
        length: f64,
        signature: &[u8],
    ) -> Result<Object<'e>> {
        let signature = signature.to_vec();
        self.later(env, move |log| log.is_signed_by_writer(uint(length), &signature))
    }

    #[napi]
    pub fn finalize<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, |log| log.finalize().map(buffer))
    }
}
