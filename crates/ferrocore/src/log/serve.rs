//! Answers peers' requests.

use std::ops::Range;

use super::{Log, View};
use crate::error::{Error, Result, fail};
use crate::hash::Suite;
use crate::io::Wait;
use crate::tree::{self, NodeIndex, NodeSource, Query, Target};
use crate::wire::{Framing, MAX_SPAN_BYTES, MAX_SPAN_DEPTH, Reply, Request};

/// What to tell a peer.
#[derive(Debug)]
pub enum Answer {
    /// Send this message.
    Message {
        /// The encoded reply.
        bytes: Vec<u8>,
        /// It carries a signature over writes that may not be on disk. Call [`Log::flush`] before
        /// sending it, or a power cut could make this writer sign the same length twice.
        after_flush: bool,
        /// The length that its signature covers, if it has one.
        signed_length: Option<u64>,
    },
    /// The blocks are not here, or belong to another fork.
    Unavailable,
    /// The request cannot be answered as it stands.
    Invalid(Error),
}

impl Log {
    /// Answers `requests` in order, and stops before the replies pass `max_bytes`. At least one is
    /// answered, unless `wait` forbids it.
    pub fn serve(
        &self,
        requests: &[(Request, Framing)],
        max_bytes: u64,
        wait: Wait,
    ) -> Result<Vec<Answer>> {
        self.answer(requests, max_bytes, wait, |view, (request, framing), limit| {
            let reply = self.reply(view, request, *framing, limit)?;
            let signed_length = |reply: &Reply| reply.proof.upgrade.as_ref().map(|_| view.length);
            Ok(reply.map(|reply| (reply.encode(*framing), signed_length(&reply))))
        })
    }

    /// `reply` gives a message and the length that it signs, or `WouldBlock` if over its limit.
    pub(super) fn answer<R>(
        &self,
        requests: &[R],
        max_bytes: u64,
        wait: Wait,
        reply: impl Fn(&View, &R, u64) -> Result<Option<(Vec<u8>, Option<u64>)>>,
    ) -> Result<Vec<Answer>> {
        if self.suite() == Suite::Sha256 {
            fail!(InvalidOperation, "no peer can verify a sha256 archive: import it first");
        }
        let view = self.view(wait)?;
        let (mut answers, mut room) = (Vec::new(), max_bytes);
        for request in requests {
            let limit = if answers.is_empty() && wait == Wait::Yes { u64::MAX } else { room };
            answers.push(match reply(&view, request, limit) {
                Ok(Some((bytes, signed_length))) => {
                    room = room.saturating_sub(bytes.len() as u64);
                    let after_flush = signed_length.is_some() && !self.is_durable(view.signed);
                    Answer::Message { bytes, after_flush, signed_length }
                }
                Ok(None) => Answer::Unavailable,
                Err(Error::WouldBlock) if !answers.is_empty() => break,
                Err(error) if error.is_io() => return Err(error),
                Err(error) => Answer::Invalid(error),
            });
        }
        Ok(answers)
    }

    /// `WouldBlock` if the blocks come to more than `limit` bytes.
    fn reply(
        &self,
        view: &View,
        request: &Request,
        framing: Framing,
        limit: u64,
    ) -> Result<Option<Reply<'static>>> {
        let authority = self.authority();
        let manifest = authority.filter(|authority| request.manifest && !authority.is_compat());
        let manifest = manifest.map(|authority| authority.manifest().clone());
        let mut query = request.query.clone();
        let wanted = query.target.filter(|target| target.with_blocks).map(|target| target.index);
        let is_held = |blocks: Range<u64>| self.state.read().held.contains_all(blocks);
        if request.fork != view.head.fork || wanted.is_some_and(|index| !is_held(index.blocks())) {
            return Ok(None);
        }
        match (framing, &mut query) {
            (Framing::Span, Query { target: Some(target), seek: None, upgrade: None })
                if target.with_blocks =>
            {
                narrow(view, target)?;
            }
            (Framing::Data, _) if wanted.is_none_or(|index| index.depth() == 0) => {}
            _ => fail!(InvalidOperation, "the request does not fit its message"),
        }
        // A peer checks a prologue by its hash, so an upgrade into it must show all of it.
        let prologue = authority.map_or(0, |authority| authority.prologue_length());
        if let Some(upgrade) = query.upgrade.as_mut().filter(|upgrade| upgrade.start < prologue) {
            let is_later = query.target.is_some_and(|target| !target.index.fits(prologue));
            *upgrade = 0..if is_later { upgrade.end } else { prologue };
        }

        let mut proof = tree::prove(view, &view.head, &query)?;
        if let Some(block) = &mut proof.block {
            let Some(blocks) = view.read_under(block.index, limit)? else { return Ok(None) };
            block.blocks = blocks;
        }
        Ok(Some(Reply { request: request.id, proof, manifest }))
    }
}

/// Moves `target` down its left edge until it fits a span. The peer asks again for the rest.
fn narrow(view: &View, target: &mut Target) -> Result<()> {
    let is_too_large = |index: NodeIndex| {
        Ok::<_, Error>(
            index.depth() > MAX_SPAN_DEPTH || view.required(index)?.size > MAX_SPAN_BYTES,
        )
    };
    while let Some((left, _)) = target.index.children()
        && is_too_large(target.index)?
    {
        (target.index, target.levels) = (left, target.levels.saturating_add(1));
    }
    Ok(())
}
