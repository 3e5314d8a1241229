//! Mends the tree of a feed that is open, so that it can fetch again what it cannot prove.

use super::copies::Copies;
use super::{Remains, Salvage, without};
use crate::Bitfield;
use crate::error::Result;
use crate::format::{Entry, Format};
use crate::io::Wait;
use crate::log::{Log, Writer};

impl Log {
    /// Rebuilds the nodes that can be, drops the others and any damaged signature, and forgets the
    /// blocks that then have no proof. Returns those. The head must have been verified.
    pub(in crate::log) fn mend(&self, writer: &mut Writer) -> Result<Bitfield> {
        let (head, held) = (self.head(), self.held());
        let (length, read_slots) = (head.roots.length(), |blocks| self.trusted_slots(blocks));
        let remains = Remains::new(self.suite(), &read_slots, self.layout.data(), &held, length)?;
        let mut salvage = Salvage::new(remains);
        salvage.add(&head.roots)?;
        let mut signatures = Vec::new();
        if let Some(authority) = self.authority().filter(|_| self.format() == Format::Sleep) {
            let first = |lengths| self.layout.signature(lengths, Wait::Yes);
            let damaged = salvage.add_islands(authority, length, first)?;
            signatures.extend(damaged.into_iter().map(|length| (length, vec![0; 64])));
        }
        let (mut nodes, blanks) = salvage.corrections()?;

        // A node that is rebuilt loses nothing. One that is dropped may have been right.
        self.checkpoint(writer)?;
        let mut copies = Copies::new(&self.files)?;
        for (name, loses) in [("tree", !blanks.is_empty()), ("signatures", !signatures.is_empty())]
        {
            loses.then(|| copies.keep(name)).transpose()?;
        }
        let lost = without(&held, &salvage.intact);
        self.forget(writer, &lost.runs_in(0..u64::MAX).collect::<Vec<_>>())?;
        self.layout.sync()?;
        nodes.extend(blanks);
        self.commit(writer, &[Entry { nodes, signatures, ..Entry::default() }], |_| {})?;
        self.checkpoint(writer)?;
        Ok(lost)
    }
}
