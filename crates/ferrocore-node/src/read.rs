//! Reading blocks and asking about the tree.

use ferrocore::Wait;

use ferrocore::tree::{NodeIndex, NodeSource, Position};
use napi::Result;
use napi::bindgen_prelude::{Buffer, Env, Object, Uint8ArraySlice, Uint32Array};
use napi_derive::napi;

use crate::bitfield::Bitfield;
use crate::convert::{Copied, buffer, flatten, range, uint};
use crate::dat::TreeNode;
use crate::log::{Log, Soon};
use crate::overlay::{Lens, Overlay};

/// Blocks come back as views of slabs of this size, which is the most that a small one can pin.
const SLAB_BYTES: u64 = 64 * 1024;
/// What the object for a block counts for, in bytes. It bounds how long one read holds JavaScript.
const BLOCK_COST: usize = 768;

#[napi(object, object_from_js = false)]
pub struct Slab {
    pub bytes: Copied,
    /// None if the bytes are one block.
    pub sizes: Option<Uint32Array>,
}

#[napi(object)]
pub struct Found {
    /// With an offset, the block. Without, the first of `width` blocks that the byte lies in.
    pub block: f64,
    pub offset: Option<f64>,
    pub width: f64,
}

#[napi(object)]
pub struct Audit {
    pub nodes: f64,
    pub blocks: f64,
    pub damaged: Vec<f64>,
    pub unprovable: Vec<f64>,
    pub damaged_nodes: f64,
    pub bad_signature: bool,
    pub faults: Vec<String>,
    pub unclaimed: Vec<f64>,
}

#[napi(object)]
pub struct Usage {
    pub oplog: f64,
    pub tree: f64,
    pub blocks: f64,
    pub bitfield: f64,
}

#[napi]
impl Log {
    /// Copies a block into `scratch` and returns its size, if that needs no waiting. Else -1.
    #[napi]
    pub fn read_now(
        &self,
        index: f64,
        mut scratch: Uint8ArraySlice,
        overlay: Option<&Overlay>,
    ) -> Result<i32> {
        let room = scratch.len() as u64;
        let blocks = self.now(|log| {
            let view = log.view(Wait::No)?.through(u64::MAX, overlay.map(|overlay| &overlay.0));
            view.read(range(index, index + 1.0), room)
        })?;
        let Some(blocks) = blocks.filter(|blocks| !blocks.is_empty()) else { return Ok(-1) };
        // SAFETY: no JavaScript runs during this call, and the scratch buffer is not shared.
        let scratch = unsafe { scratch.as_mut() };
        scratch[..blocks.bytes().len()].copy_from_slice(blocks.bytes());
        Ok(blocks.bytes().len() as i32)
    }

    /// The held blocks from `start` on, up to `end` or about `max_bytes`.
    #[napi]
    pub fn read<'e>(
        &self,
        env: &'e Env,
        (start, end, max_bytes): (f64, f64, f64),
        length: f64,
        overlay: Option<&Overlay>,
    ) -> Result<Object<'e>> {
        let lens = Lens::new(length, overlay);
        self.later(env, move |log| {
            let (view, mut rest) = (lens.view(log, Wait::Yes)?, range(start, end));
            let (mut slabs, mut total) = (Vec::new(), 0);
            while total < uint(max_bytes).max(1) {
                let blocks = view.read(rest.clone(), SLAB_BYTES)?;
                if blocks.is_empty() {
                    break;
                }
                rest.start += blocks.len() as u64;
                total += (blocks.bytes().len() + BLOCK_COST * blocks.len()) as u64;
                slabs.push(Slab {
                    sizes: (blocks.len() > 1).then(|| blocks.sizes().to_vec().into()),
                    bytes: Copied(blocks.into_bytes()),
                });
            }
            Ok(slabs)
        })
    }

    #[napi]
    pub fn seek<'e>(
        &self,
        env: &'e Env,
        (bytes, padding): (f64, f64),
        length: f64,
        overlay: Option<&Overlay>,
    ) -> Result<Soon<'e, Option<Found>>> {
        let lens = Lens::new(length, overlay);
        self.soon(env, true, move |log, wait| {
            Ok(match lens.view(log, wait)?.seek(uint(bytes), uint(padding))? {
                Position::At { block, offset } => {
                    Some(Found { block: block as f64, offset: Some(offset as f64), width: 1.0 })
                }
                Position::Under(node) => Some(Found {
                    block: node.blocks().start as f64,
                    offset: None,
                    width: node.width() as f64,
                }),
                Position::Beyond => None,
            })
        })
    }

    #[napi]
    pub fn tree_hash<'e>(
        &self,
        env: &'e Env,
        length: f64,
        overlay: Option<&Overlay>,
    ) -> Result<Soon<'e, Option<Buffer>>> {
        let lens = Lens::new(length, overlay);
        self.soon(env, true, move |log, wait| {
            Ok(lens.view(log, wait)?.tree_hash(lens.0)?.map(buffer))
        })
    }

    /// The nodes at `indexes`, with null for those that are not stored.
    #[napi]
    pub fn nodes<'e>(
        &self,
        env: &'e Env,
        indexes: Vec<f64>,
        length: f64,
        overlay: Option<&Overlay>,
    ) -> Result<Soon<'e, Vec<Option<TreeNode>>>> {
        let lens = Lens::new(length, overlay);
        self.soon(env, true, move |log, wait| {
            let view = lens.view(log, wait)?;
            let node =
                |index: &f64| Ok(view.node(NodeIndex(uint(*index)))?.as_ref().map(TreeNode::from));
            indexes.iter().map(node).collect()
        })
    }

    #[napi]
    pub fn audit<'e>(&self, env: &'e Env, forget: bool) -> Result<Object<'e>> {
        self.later(env, move |log| {
            let audit = log.audit(forget)?;
            Ok(Audit {
                nodes: audit.nodes as f64,
                blocks: audit.blocks as f64,
                damaged: flatten(audit.damaged.runs_in(0..u64::MAX)),
                unprovable: flatten(audit.unprovable.runs_in(0..u64::MAX)),
                damaged_nodes: audit.damaged_nodes as f64,
                bad_signature: audit.bad_signature,
                faults: audit.faults,
                unclaimed: flatten(audit.unclaimed.runs_in(0..u64::MAX)),
            })
        })
    }

    #[napi]
    pub fn usage<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, |log| {
            let ferrocore::log::Usage { oplog, tree, data, bitfield } = log.usage()?;
            let [oplog, tree, blocks, bitfield] =
                [oplog, tree, data, bitfield].map(|size| size as f64);
            Ok(Usage { oplog, tree, blocks, bitfield })
        })
    }

    #[napi]
    pub fn marks<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, |log| log.marks().map(Bitfield))
    }
}
