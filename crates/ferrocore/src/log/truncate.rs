//! Shortens the feed, or moves it to another fork.

use std::sync::Arc;

use super::append::sign;
use super::{Log, Signing, Writer};
use crate::error::{Result, fail};
use crate::format::{Annex, Bits, Entry, Extension, Format};
use crate::io::Wait;
use crate::tree::{self, Head, Node, Roots};

impl Log {
    /// Cuts the feed to `length` blocks, under the fork id `fork`, and returns the new state.
    pub fn truncate(&self, length: u64, fork: u64, signing: Signing) -> Result<Arc<Head>> {
        let writer = &mut *self.write_turn(Wait::Yes)?;
        let before = self.head().roots.length();
        if length > before {
            fail!(InvalidOperation, "Not a truncation: {length} is more than the length, {before}");
        }
        if self.format() == Format::Sleep && fork != 0 {
            fail!(
                InvalidOperation,
                "a SLEEP feed has no fork id, so its peers cannot follow a truncation. To cut it \
                 all the same, give 0 as the fork"
            );
        }
        self.check_prologue_stays(length)?;
        let Some(roots) = Roots::load(&self.view(Wait::Yes)?, length)? else {
            fail!(InvalidOperation, "the roots for length {length} are not stored here");
        };
        let head = match signing {
            Signing::Unsigned if length == 0 => Head { fork, ..Head::default() },
            // There is no slot for such a signature.
            _ if length == 0 && self.format() == Format::Sleep => {
                self.signing_authority(writer, signing, Wait::Yes).map(|_| Head::default())?
            }
            _ => sign(self.signing_authority(writer, signing, Wait::Yes)?, roots, fork, signing)?,
        };
        self.rewind(writer, length, head, Vec::new())
    }

    pub(super) fn check_prologue_stays(&self, length: u64) -> Result<()> {
        if self.authority().is_some_and(|authority| length < authority.prologue_length()) {
            fail!(InvalidOperation, "Truncation breaks prologue: the feed's key commits to more");
        }
        Ok(())
    }

    /// Keeps the first `ancestors` blocks, and continues from them to `head` through `nodes`.
    pub(super) fn rewind(
        &self,
        writer: &mut Writer,
        ancestors: u64,
        head: Head,
        nodes: Vec<Node>,
    ) -> Result<Arc<Head>> {
        let (head, before) = (Arc::new(head), self.head().roots.length());
        let kept_bytes = tree::byte_offset(&self.view(Wait::Yes)?, ancestors)?;
        let edits = self.strand_branches(ancestors)?;
        let record = |annex: &Annex| Extension {
            annex: annex.record(&Vec::from_iter(&edits)),
            ..Extension::default()
        };
        let extension = (!edits.is_empty()).then(|| self.with_annex(record)).transpose()?;
        let entries = [Entry {
            extension: extension.map(Box::new),
            nodes,
            upgrade: Some(head.upgrade_from(ancestors)),
            bits: Some(Bits { drop: true, blocks: ancestors..before }),
            ..Entry::default()
        }];
        // An entry that takes something away vouches for all before it.
        self.sync()?;
        self.layout.record(&entries)?;
        {
            let _fence = self.fence.write();
            self.layout.cut(ancestors);
            self.apply(writer, &entries, |state| {
                state.edit(&edits);
                (state.head, state.signed) = (head.clone(), state.revision);
                state.remote_contiguous_length = state.remote_contiguous_length.min(ancestors);
            });
        }
        writer.reorg = None;
        // The next append overwrites what the old state needs, so there must be no way back to it.
        self.files.or_halt(self.checkpoint(writer))?;
        self.layout.data().shorten(kept_bytes)?;
        Ok(head)
    }
}
