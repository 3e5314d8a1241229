//! Keeps a store's ledger in its catalogue, and recovers the atoms that a crash left undecided.

use std::collections::HashMap;
use std::sync::Arc;

use super::Store;
use super::catalogue::{Catalogue, Table};
use crate::error::Result;
use crate::format::{FILE_NAMES, Part};
use crate::hash::Hash;
use crate::io::{Access, Files};
use crate::log::{Ledger, Standing};
use crate::{Durability, Log, Options};

/// The row that holds the standing: 8 little-endian bytes of `settled`, then the members.
const STANDING: &[u8] = b"atoms";

impl Store {
    /// Settles the atoms that the last process left undecided. Opening any feed does this first.
    pub fn recover(&self) -> Result<()> {
        self.ledger().map(drop)
    }

    /// Opens a feed that has no part of an atom which is not whole.
    pub(super) fn open_between_atoms(&self, feed: &Hash, options: Options) -> Result<Log> {
        let folder = self.files_of(feed).folder;
        if !self.files.read_only {
            let seat = self.ledger()?.seat(*feed)?;
            return Ok(Log::open(folder, options)?.seated(seat));
        }
        let log = Log::open(folder.clone(), options.clone())?;
        let Some(newest) = log.parts().last().map(|part| part.atom) else { return Ok(log) };
        // A writer may be at work, so the copy of the catalogue that this store has could be old.
        match self.last_whole_atom(&load(&Catalogue::open(&self.files, Vec::new)?)?)? {
            last if newest <= last => Ok(log),
            last => Log::open_until(folder, options, last),
        }
    }

    /// The ledger, once what the last process left has been recovered.
    fn ledger(&self) -> Result<Arc<Ledger>> {
        let mut slot = self.ledger.lock();
        if let Some(ledger) = &*slot {
            return Ok(ledger.clone());
        }
        let catalogue = self.catalogue()?;
        let mut standing = load(&catalogue)?;
        if !standing.members.is_empty() {
            standing.settled = self.last_whole_atom(&standing)?;
            // Recovering a feed takes its parts away, so the decision is on disk first.
            save(&catalogue, &standing)?;
            for member in std::mem::take(&mut standing.members) {
                self.open_member(&member, false, standing.settled)?;
            }
            save(&catalogue, &standing)?;
        }
        let ledger = Ledger::new(standing.settled, Box::new(move |now| save(&catalogue, now)));
        Ok(slot.insert(Arc::new(ledger)).clone())
    }

    /// The last atom that has all its parts, as do all before it. They are on disk afterwards.
    fn last_whole_atom(&self, standing: &Standing) -> Result<u64> {
        let mut missing = HashMap::new();
        for member in &standing.members {
            let log = self.open_member(member, true, u64::MAX)?;
            let parts = log.map(|log| log.parts()).unwrap_or_default();
            if !parts.is_empty() {
                let Files { read_only, durable, .. } = self.files;
                let files = Files::new(self.files_of(member).folder, read_only, durable);
                let open = |name| files.open(name, Access::default());
                let all = FILE_NAMES.into_iter().map(open).collect::<Result<Vec<_>>>()?;
                files.sync_all(&Vec::from_iter(&all))?;
            }
            for Part { atom, of } in parts {
                let count = missing.entry(atom).or_insert(of);
                *count = count.saturating_sub(1);
            }
        }
        let whole = (standing.settled + 1..).take_while(|atom| missing.get(atom) == Some(&0));
        Ok(whole.last().unwrap_or(standing.settled))
    }

    /// None if the feed is gone or damaged. It says so when it is opened, and must not lock out the rest.
    fn open_member(&self, member: &Hash, read_only: bool, last_atom: u64) -> Result<Option<Log>> {
        let durability = if self.files.durable { Durability::Grouped } else { Durability::None };
        let options =
            Options { read_only, durability, create: false, lock: false, ..Options::default() };
        match Log::open_until(self.files_of(member).folder, options, last_atom) {
            Err(error) if error.is_io() => Err(error),
            opened => Ok(opened.ok()),
        }
    }
}

fn load(catalogue: &Catalogue) -> Result<Standing> {
    let row = catalogue.get(Table::Meta, STANDING)?.unwrap_or_default();
    Ok(row.split_first_chunk().map_or_else(Standing::default, |(settled, members)| Standing {
        settled: u64::from_le_bytes(*settled),
        members: members.as_chunks().0.iter().copied().collect(),
    }))
}

fn save(catalogue: &Catalogue, Standing { settled, members }: &Standing) -> Result<()> {
    let row = settled.to_le_bytes().into_iter().chain(members.iter().flatten().copied());
    catalogue.put([(Table::Meta, STANDING.into(), row.collect())].into_iter())
}
