//! What feeds of the Dat era do differently: proofs that stand alone, a signature for each length,
//! and static feeds.

use super::stage::Staged;
use super::{Answer, Log, Outcome, View};
use crate::auth::{Authority, Key};
use crate::error::{Error, Result, fail};
use crate::format::Format;
use crate::io::Wait;
use crate::tree::{self, Digest, Head, MAX_LENGTH, Node, NodeIndex, NodeSource, Position, Roots};
use crate::wire::dat::Data;
use crate::{Bitfield, Blocks};

/// The most that Hypercore 9 appends as one block, since a larger one does not fit its frames.
const MAX_BLOCK_SIZE: u32 = 8 << 20;

/// What a Dat peer asks to have proved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DatQuery {
    /// The block.
    pub index: u64,
    /// A byte. The block that it lies in is proved instead, if that can be told here.
    pub bytes: Option<u64>,
    /// Prove the block's hash, and leave the block out.
    pub hash_only: bool,
    /// The part of the proof that the peer has.
    pub digest: Digest,
}

impl View<'_> {
    /// The part of the proof of block `index` that a peer need not send.
    pub fn digest(&self, index: u64) -> Result<Digest> {
        let knows = |index: NodeIndex| match self.log.layout.knows(index) {
            Some(is_known) => Ok(is_known && index.fits(self.length)),
            None => Ok(self.node(index)?.is_some()),
        };
        Digest::of(knows, self.length, NodeIndex::leaf(index.min(MAX_LENGTH)))
    }

    /// The nodes and the signature that prove block `index` to a peer with `digest`, without the
    /// block. With `hash_only`, its leaf comes first. None if that leaf is not stored here.
    pub fn dat_proof(&self, index: u64, digest: Digest, hash_only: bool) -> Result<Option<Data>> {
        let Some(leaf) = self.node(NodeIndex::leaf(index.min(MAX_LENGTH)))? else {
            return Ok(None);
        };
        let mut data =
            Data { index, nodes: Vec::from_iter(hash_only.then_some(leaf)), ..Data::default() };
        let mut top = leaf.index;
        while !digest.ends_at(top.depth()) {
            let Some(sibling) = self.node(top.sibling())? else {
                let Some(head) = self.head_above(top)? else { return Ok(None) };
                data.nodes.extend(head.roots.nodes().iter().filter(|root| root.index != top));
                data.signature = head.signature;
                break;
            };
            data.nodes.extend((!digest.has_sibling(top.depth())).then_some(sibling));
            top = top.parent();
        }
        Ok(Some(data))
    }

    /// The first signature that covers block `index`, with the length that it is for.
    pub fn signature_from(&self, index: u64) -> Result<Option<(u64, Vec<u8>)>> {
        let earlier = self.log.layout.signature(index.saturating_add(1)..self.length, self.wait)?;
        let last = self.head.signature.clone().filter(|_| index < self.length);
        Ok(earlier.or(last.map(|signature| (self.length, signature))))
    }

    /// The longest signed state that has `root` among its roots.
    pub(super) fn head_above(&self, root: NodeIndex) -> Result<Option<Head>> {
        let length = self.length_from(root)?;
        if length == self.length {
            return Ok(root.is_left().then(|| Head::clone(&self.head)));
        }
        let signature = self.log.layout.signature(length..length + 1, self.wait)?;
        let signed = Roots::load(self, length)?.zip(signature).filter(|_| root.is_left());
        Ok(signed.map(|(roots, (_, signature))| Head {
            roots,
            fork: 0,
            signature: Some(signature),
        }))
    }

    /// The length whose signature proves `index`.
    fn length_above(&self, mut index: NodeIndex) -> Result<u64> {
        while self.node(index.sibling())?.is_some() {
            index = index.parent();
        }
        self.length_from(index)
    }

    /// The greatest length that `root` and the known nodes after it are the last roots of.
    fn length_from(&self, root: NodeIndex) -> Result<u64> {
        (0..root.depth()).rev().try_fold(root.blocks().end, |length, depth| {
            let next = self.node(NodeIndex::at(depth, length))?;
            Ok(next.map_or(length, |next| next.index.blocks().end))
        })
    }
}

impl Log {
    /// As [`serve`](Self::serve), for a Dat peer. The messages are [`Data`].
    pub fn serve_dat(
        &self,
        queries: &[DatQuery],
        max_bytes: u64,
        wait: Wait,
    ) -> Result<Vec<Answer>> {
        self.answer(queries, max_bytes, wait, |view, query, limit| {
            let found = query.bytes.map(|bytes| view.seek(bytes, 0)).transpose()?;
            let (index, digest) = match found {
                Some(Position::At { block, .. }) if block < view.length => {
                    (block, Digest::default())
                }
                _ => (query.index, query.digest),
            };
            let Some(mut data) = view.dat_proof(index, digest, query.hash_only)? else {
                return Ok(None);
            };
            if !query.hash_only {
                let Some(blocks) = view.read_under(NodeIndex::leaf(index), limit)? else {
                    return Ok(None);
                };
                data.value = Some(blocks.into_bytes().into());
            }
            let top = NodeIndex::leaf(index);
            let signed = data.signature.as_ref().map(|_| view.length_above(top)).transpose()?;
            Ok(Some((data.encode(), signed)))
        })
    }

    /// As [`receive`](Self::receive), for Dat proofs. Without `store`, they are only verified.
    pub fn put(&self, messages: &[Data], store: bool, wait: Wait) -> Result<Vec<Outcome>> {
        let writer = &mut *self.write_turn(wait)?;
        let Some(authority) = self.authority().filter(|_| self.format() == Format::Sleep) else {
            fail!(InvalidOperation, "only a SLEEP feed that has its key takes Dat proofs");
        };
        let blocks = messages
            .iter()
            .filter_map(|data| Some((data.index.min(MAX_LENGTH), &**data.value.as_ref()?)));
        let mut leaves = Node::leaves(self.suite(), blocks).into_iter();
        let (mut staged, mut outcomes) = (Staged::new(self.view(wait)?), Vec::new());
        for data in messages {
            let leaf = data.value.as_ref().and_then(|_| leaves.next());
            outcomes.push(match stage(authority, &mut staged, data, leaf) {
                Err(error) if error.is_io() => return Err(error),
                outcome => outcome.unwrap_or_else(Outcome::Invalid),
            });
        }
        if store {
            self.store(writer, staged)?;
        }
        Ok(outcomes)
    }

    /// Looks at the set of held blocks without copying it. `look` must not call the log.
    pub(crate) fn with_held<T>(&self, look: impl FnOnce(&Bitfield) -> T) -> T {
        look(&self.state.read().held)
    }

    /// Ends a static feed: the hash of its tree becomes its key, which is returned. A feed that has
    /// a key already is left as it is.
    pub fn finalize(&self) -> Result<Key> {
        let writer = &mut *self.write_turn(Wait::Yes)?;
        if let Some(key) = self.key() {
            return Ok(*key);
        }
        let key = self.head().roots.hash(self.suite());
        self.checkpoint(writer)?;
        // If this fails, there is no telling whether a further append would break the key.
        self.files.or_halt(self.layout.finalize(&key))?;
        self.authority.get_or_init(|| Authority::dat(key, false));
        Ok(*self.key.get_or_init(|| key))
    }

    /// Whether `signature` is the writer's, for the first `length` blocks as they are stored here.
    pub fn is_signed_by_writer(&self, length: u64, signature: &[u8]) -> Result<bool> {
        let view = self.view(Wait::Yes)?;
        let Some(roots) = Roots::load(&view, length)? else {
            fail!(InvalidOperation, "the roots for length {length} are not stored here");
        };
        let head = Head { roots, fork: view.head.fork, signature: Some(signature.into()) };
        Ok(!signature.is_empty()
            && self.authority().is_some_and(|by| by.verify_signature(&head).is_ok()))
    }

    pub(super) fn check_sleep_append(&self, head: &Head, blocks: &Blocks) -> Result<()> {
        if head.signature.is_none() && self.key() == Some(&head.roots.hash(self.suite())) {
            fail!(NotWritable, "a static feed cannot grow once it is finalized");
        }
        match blocks.sizes().iter().find(|&&size| size > MAX_BLOCK_SIZE) {
            Some(size) => {
                fail!(BadArgument, "a block of {size} bytes exceeds a SLEEP feed's limit of 8 MiB")
            }
            None => Ok(()),
        }
    }
}

/// `leaf` is that of the message's block, if it has one.
fn stage<'a>(
    authority: &Authority,
    staged: &mut Staged<'a>,
    data: &'a Data,
    leaf: Option<Node>,
) -> Result<Outcome> {
    if data.index >= MAX_LENGTH || data.nodes.iter().any(|node| node.index.0 >= 2 * MAX_LENGTH) {
        fail!(InvalidProof, "the proof claims more than {MAX_LENGTH} blocks");
    }
    let (index, mut given) = (NodeIndex::leaf(data.index), &data.nodes[..]);
    let first = leaf.or_else(|| given.split_off_first().copied());
    let Some(first) = first.filter(|first| first.index == index) else {
        fail!(InvalidProof, "the proof of block {} does not start with its leaf", data.index);
    };
    let suite = authority.manifest().suite;
    let signature = data.signature.as_deref().filter(|signature| !signature.is_empty());
    let mut unfolded = tree::unfold_dat(suite, staged, first, given, signature)?;
    if leaf.is_none() {
        unfolded.unsettled = vec![index, index.sibling()];
    }
    if let Some(head) = &unfolded.head {
        authority.verify(head)?;
        for node in &unfolded.signed {
            if staged.node(node.index)?.is_some_and(|stored| stored.hash != node.hash) {
                return Err(Error::InvalidChecksum(format!(
                    "node {} is signed, and differs from the stored one: the writer has signed two \
                     histories, or the folder is damaged",
                    node.index
                )));
            }
        }
    }
    staged.add(unfolded, data.value.as_ref().map(|value| (index, &value[..])))
}
