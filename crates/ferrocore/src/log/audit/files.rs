//! What an audit checks besides the tree and the blocks. Each fault is a sentence.

use rayon::prelude::*;

use crate::error::Result;
use crate::format::Oplog;
use crate::io::{Files, Wait};
use crate::log::Log;
use crate::tree::{Head, Roots};

/// How many lengths' signatures one thread checks at a time.
const SIGNATURE_STEP: u64 = 1 << 10;

impl Log {
    /// Reads the oplog again, as the next opening would.
    pub(super) fn audit_oplog(&self) -> Result<Vec<String>> {
        let files = Files::new(self.files.folder.clone(), true, false);
        let (mut faults, lacking) = (Vec::new(), self.state.read().held.first_unset(0));
        match Oplog::open(&files, false).and_then(|found| found.0.check_entries().map(|_| found)) {
            Err(error) if error.is_io() => return Err(error),
            Err(_) => faults.push("The oplog is damaged".into()),
            Ok((oplog, header)) => {
                if oplog.spare().is_unreadable() {
                    faults.push("One of the oplog's two headers is unreadable".into());
                }
                let is_claimed = header.is_some_and(|header| header.contiguous_length > lacking);
                if is_claimed && self.layout.backlog() == 0 {
                    faults.push(format!("The bitfield has lost block {lacking}"));
                }
            }
        }
        if self.branch_names().is_err() {
            faults.push("The branches and local keys cannot be read".into());
        }
        Ok(faults)
    }

    /// Checks the signatures that a SLEEP folder keeps for the lengths below `length`.
    pub(super) fn audit_signatures(&self, length: u64) -> Result<Vec<String>> {
        let Some(authority) = self.authority() else { return Ok(Vec::new()) };
        let (mut starts, mut from) = (Vec::new(), 1);
        while let Some((start, _)) = self.layout.signature(from..length, Wait::Yes)? {
            starts.push(start);
            from = start + SIGNATURE_STEP;
        }
        let check = |mut from: u64| {
            let (view, end) = (self.view(Wait::Yes)?, length.min(from + SIGNATURE_STEP));
            let mut damaged = Vec::new();
            while let Some((signed, signature)) = self.layout.signature(from..end, Wait::Yes)? {
                let head = |roots| Head { roots, fork: 0, signature: Some(signature) };
                let head = Roots::load(&view, signed)?.map(head);
                damaged.extend(head.filter(|head| authority.verify(head).is_err()).map(|_| signed));
                from = signed + 1;
            }
            Ok(damaged)
        };
        let damaged = starts.into_par_iter().map(check).collect::<Result<Vec<_>>>()?.concat();
        let fault = |first| {
            format!("Earlier signatures that do not verify: {}, from length {first}", damaged.len())
        };
        Ok(Vec::from_iter(damaged.first().map(fault)))
    }
}
