//! Follows the writer to a newer fork, keeping the blocks that both forks share.

use std::sync::Arc;

use super::Log;
use super::receive::unfold_whole;
use crate::error::{Result, fail};
use crate::io::Wait;
use crate::tree::{self, Divergence, Head, Reorg, Roots};
use crate::wire::Reply;

impl Log {
    /// Takes a proof from a newer fork: first an upgrade from block 0, then hash proofs until the
    /// answer is [`Divergence::At`]. Returns that fork's id too. None if the proof has been overtaken.
    pub fn explore_fork(&self, reply: &Reply) -> Result<Option<(u64, Divergence)>> {
        let writer = &mut *self.write_turn(Wait::Yes)?;
        self.learn_manifest(writer, reply, Wait::Yes)?;
        let (proof, explored) = (&reply.proof, writer.reorg.as_ref().map(|reorg| reorg.head.fork));
        if proof.fork <= self.head().fork || explored > Some(proof.fork) {
            return Ok(None);
        }
        if proof.upgrade.is_some() {
            let Some(authority) = self.authority() else {
                return self.verify_whole(reply).map(|_| None);
            };
            let head = unfold_whole(authority, reply)?;
            // Anyone can prove a prologue under any fork id, and would so drop all blocks after it.
            authority.verify_signature(&head)?;
            writer.reorg = Some(Reorg::new(head));
        }
        let Some(reorg) = writer.reorg.as_mut().filter(|reorg| reorg.head.fork == proof.fork)
        else {
            return Ok(None);
        };
        if proof.upgrade.is_none() && proof.block.is_none() {
            let unfolded = tree::unfold(self.suite(), proof, &[], Roots::default())?;
            if !unfolded.anchor.is_some_and(|anchor| reorg.knows(&anchor)) {
                fail!(InvalidChecksum, "the proof is not part of fork {}", proof.fork);
            }
            reorg.learn(&unfolded);
        }
        let view = self.view(Wait::Yes)?;
        Ok(Some((proof.fork, reorg.divergence(&view, view.length)?)))
    }

    /// Moves to the fork that [`explore_fork`](Self::explore_fork) has just finished with.
    pub fn adopt_fork(&self) -> Result<Arc<Head>> {
        let writer = &mut *self.write_turn(Wait::Yes)?;
        let Some(reorg) = &writer.reorg else {
            fail!(InvalidOperation, "no fork is being explored")
        };
        let divergence = reorg.divergence(&self.view(Wait::Yes)?, self.head().roots.length())?;
        let Divergence::At(ancestors) = divergence else {
            fail!(InvalidOperation, "it is not known yet where fork {} parts", reorg.head.fork);
        };
        let (head, nodes) = (reorg.head.clone(), reorg.nodes_after(ancestors));
        self.rewind(writer, ancestors, head, nodes)
    }
}
