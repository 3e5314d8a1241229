//! Verifies one reply against the trusted tree, and holds what it adds until the batch is stored.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::{Log, Outcome, View};
use crate::error::{Result, fail};
use crate::tree::{self, Head, Node, NodeIndex, NodeSource, Roots, Unfolded};
use crate::wire::Reply;

/// The tree as the replies so far would leave it.
pub(super) struct Staged<'a> {
    pub view: View<'a>,
    pub head: Arc<Head>,
    pub nodes: HashMap<NodeIndex, Node>,
    /// Nodes inside spans. No other proof leans on them, so they need no index.
    pub inner_nodes: Vec<Node>,
    /// Byte offset, bytes, and which blocks they are.
    pub writes: Vec<(u64, &'a [u8], Range<u64>)>,
    /// Each signature that verified, with its length.
    pub signatures: Vec<(u64, Vec<u8>)>,
}

impl<'a> Staged<'a> {
    pub fn new(view: View<'a>) -> Self {
        let (head, nodes) = (view.head.clone(), HashMap::new());
        Self {
            view,
            head,
            nodes,
            inner_nodes: Vec::new(),
            writes: Vec::new(),
            signatures: Vec::new(),
        }
    }

    /// Adds what a proof amounts to, if it meets the trusted tree. Its signature has been checked.
    /// `span` is its blocks, with the node that they lie under.
    pub fn add(
        &mut self,
        unfolded: Unfolded,
        span: Option<(NodeIndex, &'a [u8])>,
    ) -> Result<Outcome> {
        let Unfolded { anchored, anchor, unsettled, signed, head } = unfolded;
        if let Some(anchor) = anchor {
            match self.node(anchor.index)? {
                Some(trusted) if trusted == anchor => {}
                Some(trusted) if trusted.hash != anchor.hash => {
                    fail!(InvalidChecksum, "Invalid checksum at node {}", anchor.index);
                }
                // It was stored unsettled. Hashing up to it settles its size, and so its sibling's.
                Some(trusted) if span.is_some() || anchored.len() > 1 => {
                    let sibling = self.required(anchor.index.sibling())?;
                    let size = (sibling.size + trusted.size).saturating_sub(anchor.size);
                    self.nodes.insert(sibling.index, Node { size, ..sibling });
                }
                _ => return Ok(Outcome::Stale),
            }
        }

        for node in signed {
            self.add_if_new(node)?;
        }
        for node in anchored {
            match span.map(|(top, _)| top) {
                Some(top) if top != node.index && top.contains(node.index) => {
                    self.inner_nodes.push(node)
                }
                _ if unsettled.contains(&node.index) => self.add_if_new(node)?,
                _ => drop(self.nodes.insert(node.index, node)),
            }
        }
        if let Some(Head { roots, signature: Some(signature), .. }) = &head {
            self.signatures.push((roots.length(), signature.clone()));
        }
        if let Some(head) = head.filter(|head| head.roots.length() > self.head.roots.length()) {
            self.head = Arc::new(head);
        }
        if let Some((top, bytes)) = span {
            let blocks = top.blocks();
            self.writes.push((tree::byte_offset(self, blocks.start)?, bytes, blocks));
        }
        Ok(Outcome::Stored)
    }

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
    /// Adds `reply`, whose blocks hash to `leaves`, to `staged` if it verifies.
    pub(super) fn stage<'a>(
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
        let unfolded = tree::unfold(self.suite(), proof, leaves, base)?;
        if let Some(head) = &unfolded.head {
            authority.verify(head)?;
            if let Some(outcome) = self.contradiction(staged, head, &unfolded.signed)? {
                return Ok(outcome);
            }
        }
        staged.add(unfolded, proof.block.as_ref().map(|span| (span.index, span.blocks.bytes())))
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
                    fail!(Corrupt, "{} is damaged at node {}", self.layout.tree_path(), node.index)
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
}
