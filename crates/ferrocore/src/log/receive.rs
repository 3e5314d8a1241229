//! Verifies what peers send, and stores what holds: a batch at a time, all of it or none.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::{Log, View, Writer};
use crate::auth::{Authority, Manifest};
use crate::error::{Error, Result, fail};
use crate::format::{Bits, Entry};
use crate::hash::Hash;
use crate::io::Wait;
use crate::tree::{self, Head, Node, NodeIndex, NodeSource, Roots, Unfolded};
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

/// The tree as the replies so far would leave it.
struct Staged<'a> {
    view: View<'a>,
    head: Arc<Head>,
    nodes: HashMap<NodeIndex, Node>,
    /// Nodes inside spans. No other proof leans on them, so they need no index.
    inner_nodes: Vec<Node>,
    /// Byte offset, bytes, and which blocks they are.
    writes: Vec<(u64, &'a [u8], Range<u64>)>,
}

impl Staged<'_> {
    fn add_if_new(&mut self, node: Node) -> Result<()> {
        if self.node(node.index)?.is_none() {
            self.nodes.insert(node.index, node);
        }
        Ok(())
    }
}

impl NodeSource for Staged<'_> {
    fn node(&self, index: NodeIndex) -> Result<Option<Node>> {
        self.nodes.get(&index).map_or_else(|| self.view.node(index), |node| Ok(Some(*node)))
    }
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

        let view = self.view(wait)?;
        let (head, nodes) = (view.head.clone(), HashMap::new());
        let mut staged = Staged { view, head, nodes, inner_nodes: Vec::new(), writes: Vec::new() };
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
        let manifest = reply.manifest.clone().unwrap_or_else(|| Manifest::single(self.key));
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

    fn stage<'a>(
        &self,
        staged: &mut Staged<'a>,
        reply: &'a Reply,
        leaves: &[Node],
    ) -> Result<Outcome> {
        let proof = &reply.proof;
        let Some(authority) = self.authority() else {
            // Had it verified, the manifest would be known by now.
            return self.verify_whole(reply).map(|_| Outcome::Stale);
        };
        let start = proof.upgrade.as_ref().map_or(0, |upgrade| upgrade.blocks.start);
        let Some(base) = Roots::load(staged, start)?.filter(|_| proof.fork == staged.head.fork)
        else {
            return Ok(Outcome::Stale);
        };
        let Unfolded { anchored, anchor, unsettled, signed, head } =
            tree::unfold(self.suite(), proof, leaves, base)?;

        if let Some(head) = &head {
            authority.verify(head)?;
            if let Some(outcome) = self.contradiction(staged, head, &signed)? {
                return Ok(outcome);
            }
        }
        let span = proof.block.as_ref();
        if let Some(anchor) = anchor {
            match staged.node(anchor.index)? {
                Some(trusted) if trusted == anchor => {}
                Some(trusted) if trusted.hash != anchor.hash => {
                    fail!(InvalidChecksum, "Invalid checksum at node {}", anchor.index);
                }
                // It was stored unsettled. Hashing up to it settles its size, and so its sibling's.
                Some(trusted) if span.is_some() || anchored.len() > 1 => {
                    let sibling = staged.required(anchor.index.sibling())?;
                    let size = (sibling.size + trusted.size).saturating_sub(anchor.size);
                    staged.nodes.insert(sibling.index, Node { size, ..sibling });
                }
                _ => return Ok(Outcome::Stale),
            }
        }

        for node in signed {
            staged.add_if_new(node)?;
        }
        for node in anchored {
            match span.map(|span| span.index) {
                Some(top) if top != node.index && top.contains(node.index) => {
                    staged.inner_nodes.push(node)
                }
                _ if unsettled.contains(&node.index) => staged.add_if_new(node)?,
                _ => drop(staged.nodes.insert(node.index, node)),
            }
        }
        if let Some(head) = head.filter(|head| head.roots.length() > staged.head.roots.length()) {
            staged.head = Arc::new(head);
        }
        if let Some(span) = span {
            let blocks = span.index.blocks();
            staged.writes.push((
                tree::byte_offset(staged, blocks.start)?,
                span.blocks.bytes(),
                blocks,
            ));
        }
        Ok(Outcome::Stored)
    }

    /// Why the validly signed `head` cannot join the staged tree, if it cannot.
    fn contradiction(
        &self,
        staged: &Staged,
        head: &Head,
        signed: &[Node],
    ) -> Result<Option<Outcome>> {
        let ours = &staged.head.roots;
        for node in signed.iter().filter(|node| node.index.fits(ours.length())) {
            match staged.node(node.index)? {
                Some(stored) if stored == *node => {}
                Some(stored) if stored.hash == node.hash => return Ok(Some(Outcome::Stale)),
                // Damage here must not be taken for a lie by the writer.
                Some(stored) if tree::is_proven(staged, self.suite(), ours, stored)? => {
                    return Ok(Some(Outcome::Conflict));
                }
                Some(_) => {
                    fail!(Corrupt, "{} is damaged at node {}", self.tree.file.path(), node.index)
                }
                None => {}
            }
        }
        // The shorter tree's roots must be part of the longer one, or nothing ties the two.
        let mut is_tied = true;
        if head.roots.length() > ours.length() {
            is_tied =
                ours.nodes().iter().all(|root| signed.iter().any(|node| node.index == root.index));
        } else {
            for root in head.roots.nodes() {
                is_tied &= staged.node(root.index)?.is_some();
            }
        }
        Ok((!is_tied).then_some(Outcome::Stale))
    }

    fn store(&self, writer: &mut Writer, staged: Staged) -> Result<()> {
        let Staged { view, head, nodes, inner_nodes, mut writes } = staged;
        let before = view.head.roots.length();
        drop(view);
        writes.sort_by_key(|(_, _, blocks)| blocks.start);
        let (mut offset, mut gathered) = (0, Vec::new());
        let mut runs: Vec<Range<u64>> = Vec::new();
        for (place, bytes, blocks) in writes {
            if place != offset + gathered.len() as u64
                || gathered.len() + bytes.len() > GATHER_BYTES
            {
                self.data.write(offset, &gathered)?;
                gathered.clear();
                offset = place;
            }
            if bytes.len() > GATHER_BYTES {
                self.data.write(place, bytes)?;
            } else {
                gathered.extend_from_slice(bytes);
            }
            writer.unverified += bytes.len() as u64;
            match runs.last_mut() {
                Some(run) if run.end >= blocks.start => run.end = run.end.max(blocks.end),
                _ => runs.push(blocks),
            }
        }
        self.data.write(offset, &gathered)?;

        // The tree has an entry to itself, so it outlives a power cut that the blocks do not.
        let nodes = nodes.into_values().chain(inner_nodes).collect();
        let upgrade = (head.roots.length() > before).then(|| head.upgrade_from(before));
        let mut entries = vec![Entry { nodes, upgrade, ..Entry::default() }];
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
