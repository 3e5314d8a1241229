//! Replaces the end of a feed as part of an atom.
//!
//! New blocks would overwrite the old ones, which must outlive the atom's being undone. So the atom
//! only stores a plan, with the new blocks in it. It is carried out once the atom is on disk, and
//! by the next opening if that is cut short.

use super::append::sign;
use super::{Log, Signing, Writer};
use crate::Overlay;
use crate::compact::{Decoder, Encode};
use crate::error::{Error, Result, fail};
use crate::format::Entry;
use crate::io::Wait;
use crate::tree::Head;

/// The user data that holds a plan: a fork id, a signature, an overlay, and their CRC-32.
pub(super) const REWRITE: &str = "ferrocore/rewrite.v1";

impl Log {
    /// The user data that makes the feed become `overlay`.
    pub(super) fn plan_rewrite(
        &self,
        writer: &mut Writer,
        overlay: &Overlay,
        fork: u64,
        signing: Signing,
        wait: Wait,
    ) -> Result<(String, Option<Vec<u8>>)> {
        if wait == Wait::No {
            return Err(Error::WouldBlock);
        }
        self.check_graft(overlay, overlay.length(), wait)?;
        self.check_prologue_stays(overlay.shared())?;
        if overlay.count(0..overlay.length()) < overlay.length() - overlay.shared() {
            fail!(BlockNotAvailable, "a block that is to be added is not stored here");
        }
        let authority = self.signing_authority(writer, signing, wait)?;
        let head = sign(authority, overlay.roots(), fork, signing)?;
        let mut plan = Vec::new();
        plan.uint(fork);
        plan.optional_bytes(head.signature.as_deref());
        overlay.encode(&Overlay::default(), &mut plan);
        plan.extend(crc32fast::hash(&plan).to_le_bytes());
        Ok((REWRITE.into(), Some(plan)))
    }

    /// Carries out the stored plan, if there is one.
    pub(super) fn finish_rewrite(&self, writer: &mut Writer) -> Result<()> {
        let Some(plan) = self.state.read().user_data.get(REWRITE).cloned() else { return Ok(()) };
        let (head, overlay) = decode(&plan).map_err(|error| {
            Error::Corrupt(format!("{} has a damaged change: {error}", self.files.folder.path()))
        })?;
        if *self.head() != head {
            self.rewind(writer, overlay.shared(), head, overlay.nodes(overlay.length()))?;
        }
        let bits = self.write_blocks(writer, &overlay, overlay.length(), Wait::Yes)?;
        let entry = Entry { user_data: Some((REWRITE.into(), None)), bits, ..Entry::default() };
        self.commit(writer, &[entry], |_| {})
    }
}

fn decode(plan: &[u8]) -> Result<(Head, Overlay)> {
    let checked =
        plan.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
    let Some((body, _)) = checked else { fail!(Decoding, "its checksum is wrong") };
    let input = &mut Decoder::new(body, "change");
    let (fork, signature) = (input.uint()?, input.optional_bytes()?);
    let overlay = Overlay::decode(input, &Overlay::default())?;
    Ok((Head { roots: overlay.roots(), fork, signature }, overlay))
}
