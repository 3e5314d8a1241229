//! Appends a batch: one write for its data, one for its nodes, one signature, one entry.

use std::sync::Arc;

use super::{Log, Writer};
use crate::auth::{Authority, KeyPair, Manifest};
use crate::error::{Error, Result, fail};
use crate::format::{Bits, Entry, Format};
use crate::hash::PARALLEL_BYTES;
use crate::io::Wait;
use crate::tree::{Head, MAX_LENGTH, Node, Roots};
use crate::{Blocks, MAX_BLOCK_SIZE};

/// Where the signature of a new state comes from.
#[derive(Clone, Copy, Debug)]
pub enum Signing<'a> {
    /// Sign with this key pair.
    With(&'a KeyPair),
    /// It was made elsewhere, as with several signers. It is checked.
    Given(&'a [u8]),
    /// There is none: the state must be empty, or the one that the manifest's prologue names.
    Unsigned,
}

impl Log {
    /// Appends `blocks`, and returns the new state. All of them are stored, or none.
    pub fn append(&self, blocks: &Blocks, signing: Signing, wait: Wait) -> Result<Arc<Head>> {
        let writer = &mut *self.write_turn(wait)?;
        let before = self.head();
        check_growth(before.roots.length(), blocks)?;
        if self.format() == Format::Sleep {
            self.check_sleep_append(&before, blocks)?;
        }
        let authority = self.signing_authority(writer, signing, wait)?;
        let added = before.roots.length()..before.roots.length() + blocks.len() as u64;
        if added.is_empty() {
            return Ok(before);
        }
        if added.end < authority.map_or(0, Authority::prologue_length) {
            fail!(InvalidOperation, "the append is not consistent with the manifest's prologue");
        }

        let grow = || {
            let (suite, mut roots) = (self.suite(), before.roots.clone());
            let nodes = roots.append(suite, Node::leaves(suite, added.clone().zip(blocks.iter())));
            Ok::<_, Error>((sign(authority, roots, before.fork, signing)?, nodes))
        };
        let write = || self.layout.data().write(before.roots.byte_length(), blocks.bytes());
        let (head, mut nodes) = match signing {
            // Signing cannot fail now, so the data can be written while it is hashed.
            Signing::With(_) if blocks.bytes().len() >= PARALLEL_BYTES => {
                let mut grown = None;
                rayon::in_place_scope(|scope| {
                    scope.spawn(|_| grown = Some(grow()));
                    write()
                })?;
                grown.expect("the scope waits for its work")?
            }
            _ => grow().and_then(|grown| write().map(|()| grown))?,
        };

        let written = self.layout.write_run(added.clone(), &mut nodes);
        let head = Arc::new(head);
        let entry = Entry {
            nodes,
            upgrade: Some(head.upgrade_from(added.start)),
            bits: Some(Bits { drop: false, blocks: added.clone() }),
            ..Entry::default()
        };
        let committed = written.and_then(|()| {
            self.commit(writer, &[entry], |state| {
                (state.head, state.signed) = (head.clone(), state.revision);
            })
        });
        if let Err(error) = committed {
            // A later upgrade from a peer would trust nodes left after the end.
            let _ = self.files.or_halt(self.layout.trim(self.head().roots.length()));
            return Err(error);
        }
        writer.unverified += (blocks.bytes().len() + 80 * blocks.len()) as u64;
        writer.note_write(before.roots.byte_length()..head.roots.byte_length());
        Ok(head)
    }

    /// The authority that `signing` must satisfy. A feed that was opened by its key alone learns
    /// its manifest from the first key pair that accounts for that key. A static feed that is still
    /// being written has none.
    pub(super) fn signing_authority(
        &self,
        writer: &mut Writer,
        signing: Signing,
        wait: Wait,
    ) -> Result<Option<&Authority>> {
        if self.key().is_none() {
            return Ok(None);
        }
        if let (None, Signing::With(key_pair)) = (self.authority(), signing)
            && let Ok(authority) = self.authority_from(Manifest::single(*key_pair.public_key()))
        {
            self.adopt(writer, authority, wait)?;
        }
        let Some(authority) = self.authority() else {
            fail!(NotWritable, "the feed's manifest is not known yet, so it cannot be signed");
        };
        if let Signing::With(key_pair) = signing {
            authority.sole_signer(key_pair)?;
        }
        Ok(Some(authority))
    }
}

/// Fails unless `blocks` may follow `length` others.
pub(super) fn check_growth(length: u64, blocks: &Blocks) -> Result<()> {
    if let Some(size) = blocks.sizes().iter().find(|&&size| size as usize > MAX_BLOCK_SIZE) {
        fail!(BadArgument, "a block of {size} bytes exceeds the maximum block size of 15 MiB");
    }
    if length + blocks.len() as u64 > MAX_LENGTH {
        fail!(InvalidOperation, "a feed cannot have more than {MAX_LENGTH} blocks");
    }
    Ok(())
}

pub(super) fn sign(
    authority: Option<&Authority>,
    roots: Roots,
    fork: u64,
    signing: Signing,
) -> Result<Head> {
    let Some(authority) = authority else { return Ok(Head { roots, fork, signature: None }) };
    let signature = match signing {
        Signing::With(key_pair) => Some(authority.sign(&roots, fork, key_pair)?),
        Signing::Given(signature) => Some(signature.to_vec()),
        Signing::Unsigned => None,
    };
    let head = Head { roots, fork, signature };
    if !matches!(signing, Signing::With(_))
        || (1..=authority.prologue_length()).contains(&head.roots.length())
    {
        authority.verify(&head)?;
    }
    Ok(head)
}
