//! Fills a feed's prologue from another feed that starts with the same blocks.

use std::sync::Arc;

use super::{Log, Outcome, View};
use crate::Overlay;
use crate::error::{Error, Result, fail};
use crate::format::Entry;
use crate::io::Wait;
use crate::tree::{self, Head, NodeIndex, NodeSource, Query, Roots, Target};
use crate::wire::{MAX_SPAN_BYTES, MAX_SPAN_DEPTH, Reply};

impl Log {
    /// Copies the blocks of this feed's prologue that `source` holds, as seen through `overlay`.
    /// They are verified like a peer's. A source that is too short is left alone.
    pub fn copy_prologue(&self, source: &Self, overlay: Option<&Overlay>) -> Result<()> {
        let prologue = self.authority().and_then(|authority| authority.manifest().prologue.clone());
        let Some(prologue) = prologue else { fail!(InvalidOperation, "the feed has no prologue") };
        let view = || Ok::<_, Error>(source.view(Wait::Yes)?.through(prologue.length, overlay));
        if std::ptr::eq(self, source) || prologue.length == 0 || view()?.length < prologue.length {
            return Ok(());
        }
        let Some(roots) = Roots::load(&view()?, prologue.length)? else {
            fail!(InvalidOperation, "the source lacks the roots of the prologue");
        };
        if roots.hash(self.suite()) != prologue.hash {
            fail!(InvalidChecksum, "Prologue does not match source");
        }
        let head = Arc::new(Head { roots, fork: self.head().fork, signature: None });
        self.plant(&head)?;

        let mut rest: Vec<_> = NodeIndex::cover(0..prologue.length).collect();
        rest.reverse();
        while let Some(index) = rest.pop() {
            if self.state.read().held.contains_all(index.blocks()) {
                continue;
            }
            let levels = self.view(Wait::Yes)?.missing_levels(index)?;
            let view = view()?;
            let span = view.span(&head, Target { index, levels, with_blocks: true })?;
            let is_worth_splitting = span.is_none() && view.count(index.blocks()) > 0;
            drop(view);
            if let Some(span) = span {
                if let Some(Outcome::Invalid(error)) = self.receive(&[span], Wait::Yes)?.pop() {
                    return Err(error);
                }
            } else if let Some((left, right)) = index.children().filter(|_| is_worth_splitting) {
                rest.extend([right, left]);
            }
        }
        Ok(())
    }

    /// Stores the roots of the prologue, which the feed's key vouches for.
    fn plant(&self, head: &Arc<Head>) -> Result<()> {
        let writer = &mut *self.write_turn(Wait::Yes)?;
        let is_empty = self.head().roots.length() == 0;
        if Roots::load(&self.view(Wait::Yes)?, head.roots.length())?.is_some() {
            return Ok(());
        }
        let (nodes, upgrade) =
            (head.roots.nodes().to_vec(), is_empty.then(|| head.upgrade_from(0)));
        self.commit(writer, &[Entry { nodes, upgrade, ..Entry::default() }], |state| {
            if is_empty {
                state.head = head.clone();
            }
        })
    }
}

impl View<'_> {
    /// The blocks under `target` with their proof, if they are held and fit a span.
    fn span(&self, head: &Head, target: Target) -> Result<Option<Reply<'static>>> {
        let index = target.index;
        if index.depth() > MAX_SPAN_DEPTH || self.count(index.blocks()) < index.width() {
            return Ok(None);
        }
        let size = self.required(index)?.size;
        if size > MAX_SPAN_BYTES && index.depth() > 0 {
            return Ok(None);
        }
        let mut proof =
            tree::prove(self, head, &Query { target: Some(target), ..Query::default() })?;
        // A read ends where the log gives way to an overlay. The halves are tried then.
        let blocks = self.read_under(index, size)?;
        Ok(proof.block.take().zip(blocks).map(|(block, blocks)| {
            proof.block = Some(tree::BlockProof { blocks, ..block });
            Reply { proof, ..Reply::default() }
        }))
    }
}
