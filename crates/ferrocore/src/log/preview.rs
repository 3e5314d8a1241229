//! Tells where a peer's replies would take the feed, before they are stored.

use super::Log;
use super::stage::Staged;
use crate::error::Result;
use crate::io::Wait;
use crate::tree::Node;
use crate::wire::Reply;

impl Log {
    /// The length that the feed would have after those of `replies` that verify.
    pub fn length_after(&self, replies: &[Reply]) -> Result<u64> {
        let writer = &mut *self.write_turn(Wait::Yes)?;
        let upgrades = || replies.iter().filter(|reply| reply.proof.upgrade.is_some());
        upgrades().try_for_each(|reply| self.learn_manifest(writer, reply, Wait::Yes))?;
        let mut staged = Staged::new(self.view(Wait::Yes)?);
        for reply in upgrades() {
            let span = reply.proof.block.iter();
            let blocks =
                span.flat_map(|span| (span.index.blocks().start..).zip(span.blocks.iter()));
            match self.stage(&mut staged, reply, &Node::leaves(self.suite(), blocks)) {
                Err(error) if error.is_io() => return Err(error),
                _ => {}
            }
        }
        Ok(staged.head.roots.length())
    }
}
