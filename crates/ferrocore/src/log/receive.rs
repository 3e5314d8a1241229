//! Takes what peers send, and stores what verifies: a batch at a time, all of it or none.

use std::ops::Range;

use super::stage::Staged;
use super::{Log, Writer};
use crate::auth::{Authority, Manifest};
use crate::error::{Error, Result, fail};
use crate::format::{Bits, Entry};
use crate::hash::Hash;
use crate::io::Wait;
use crate::tree::{self, Head, Node, Roots, Unfolded};
use crate::wire::Reply;

/// Adjacent blocks are copied together for one write while they come to less than this.
const GATHER_BYTES: usize = 64 * 1024;

/// What became of one reply.
#[derive(Debug)]
pub enum Outcome {
    /// It verified, and is stored.
    Stored,
    /// It does not connect to the tree as it is now. That is a race, and nobody's fault.
    Stale,
    /// It does not verify.
    Invalid(Error),
    /// It is validly signed, and so is the stored tree that it contradicts. The feed is now frozen.
    Conflict,
}

impl Log {
    /// Verifies `replies` in order, each against the tree that those before it leave, and stores
    /// the ones that hold. An error means that the storage failed, and nothing was stored.
    pub fn receive(&self, replies: &[Reply], wait: Wait) -> Result<Vec<Outcome>> {
        let writer = &mut *self.write_turn(wait)?;
        for reply in replies {
            self.learn_manifest(writer, reply, wait)?;
        }
        let spans = replies.iter().filter_map(|reply| reply.proof.block.as_ref());
        let blocks = spans.flat_map(|span| (span.index.blocks().start..).zip(span.blocks.iter()));
        let leaves = Node::leaves(self.suite(), blocks);

        let mut staged = Staged::new(self.view(wait)?);
        let (mut outcomes, mut rest) = (Vec::new(), &leaves[..]);
        for reply in replies {
            let count = reply.proof.block.as_ref().map_or(0, |span| span.blocks.len());
            let leaves = rest.split_off(..count).expect("each block has a leaf");
            outcomes.push(match self.stage(&mut staged, reply, leaves) {
                Err(error) if error.is_io() => return Err(error),
                Err(error) => Outcome::Invalid(error),
                Ok(Outcome::Conflict) if wait == Wait::No => return Err(Error::WouldBlock),
                Ok(outcome) => outcome,
            });
        }
        self.store(writer, staged)?;
        if outcomes.iter().any(|outcome| matches!(outcome, Outcome::Conflict)) {
            self.state.write().frozen = true;
            self.checkpoint(writer)?;
        }
        Ok(outcomes)
    }

    /// Verifies a proof that starts from an empty tree, and returns the state that it proves
    /// with its tree hash. Nothing is stored.
    pub fn verify_whole(&self, reply: &Reply) -> Result<(Head, Hash)> {
        let authority = self.authority_for(reply)?;
        let head = unfold_whole(&authority, reply)?;
        let tree_hash = head.roots.hash(authority.manifest().suite);
        Ok((head, tree_hash))
    }

    /// The stored manifest, else the reply's, else that of a feed whose key is its signer's.
    fn authority_for(&self, reply: &Reply) -> Result<Authority> {
        if let Some(authority) = self.authority() {
            return Ok(authority.clone());
        }
        let key = self.key().copied().unwrap_or_default();
        let manifest = reply.manifest.clone().unwrap_or_else(|| Manifest::single(key));
        self.authority_from(manifest)
            .or_else(|_| fail!(InvalidSignature, "the proof has another feed's manifest"))
    }

    /// A manifest proves itself by its hash. That a key is a signer's takes a signature to show.
    pub(super) fn learn_manifest(
        &self,
        writer: &mut Writer,
        reply: &Reply,
        wait: Wait,
    ) -> Result<()> {
        if self.authority().is_none()
            && let Ok(authority) = self.authority_for(reply)
            && (!authority.is_compat() || unfold_whole(&authority, reply).is_ok())
        {
            self.adopt(writer, authority, wait)?;
        }
        Ok(())
    }

    pub(super) fn store(&self, writer: &mut Writer, staged: Staged) -> Result<()> {
        let Staged { view, head, nodes, inner_nodes, mut writes, signatures } = staged;
        let data = self.layout.data();
        let before = view.head.roots.length();
        drop(view);
        writes.sort_by_key(|(_, _, blocks)| blocks.start);
        let (mut offset, mut gathered) = (0, Vec::new());
        let mut runs: Vec<Range<u64>> = Vec::new();
        for (place, bytes, blocks) in writes {
            if place != offset + gathered.len() as u64
                || gathered.len() + bytes.len() > GATHER_BYTES
            {
                data.write(offset, &gathered)?;
                gathered.clear();
                offset = place;
            }
            if bytes.len() > GATHER_BYTES {
                data.write(place, bytes)?;
                writer.note_write(place..place + bytes.len() as u64);
            } else {
                gathered.extend_from_slice(bytes);
            }
            writer.unverified += bytes.len() as u64;
            match runs.last_mut() {
                Some(run) if run.end >= blocks.start => run.end = run.end.max(blocks.end),
                _ => runs.push(blocks),
            }
        }
        data.write(offset, &gathered)?;

        // The tree has an entry to itself, so it outlives a power cut that the blocks do not.
        let nodes = nodes.into_values().chain(inner_nodes).collect();
        let upgrade = (head.roots.length() > before).then(|| head.upgrade_from(before));
        let mut entries = vec![Entry { nodes, upgrade, signatures, ..Entry::default() }];
        entries.retain(|entry| !entry.nodes.is_empty());
        entries.extend(
            runs.into_iter().map(|blocks| Entry {
                bits: Some(Bits { drop: false, blocks }),
                ..Entry::default()
            }),
        );
        if entries.is_empty() {
            Ok(())
        } else {
            self.commit(writer, &entries, |state| state.head = head)
        }
    }
}

/// Verifies a proof whose upgrade starts at block 0. Returns the signed state.
pub(super) fn unfold_whole(authority: &Authority, reply: &Reply) -> Result<Head> {
    let (proof, suite) = (&reply.proof, authority.manifest().suite);
    let blocks =
        proof.block.iter().flat_map(|span| (span.index.blocks().start..).zip(span.blocks.iter()));
    match tree::unfold(suite, proof, &Node::leaves(suite, blocks), Roots::default())? {
        Unfolded { head: Some(head), anchor: None, .. } => {
            authority.verify(&head)?;
            Ok(head)
        }
        _ => fail!(InvalidProof, "the proof does not lead from an empty tree to a signed one"),
    }
}
