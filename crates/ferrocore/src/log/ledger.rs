//! What makes a store's atoms whole or absent, without a sync for each.
//!
//! Atoms are numbered, and each feed's entry says which atom it is a part of and how many parts
//! there are. Recovery counts the parts, keeps the atoms up to the first that lacks one, and cuts
//! each feed's oplog at its first later part. Two rules make that enough:
//!
//! 1. A feed is listed on disk before its first part is written, so recovery knows where to look.
//! 2. Syncing a listed feed syncs every atom so far, and then the list says that they are whole.
//!    So nothing that was synced is cut, even if another feed is lost later, and a checkpoint may
//!    take its parts out of an oplog.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, MutexGuard};

use crate::error::{Error, Result};
use crate::format::Layout;
use crate::hash::Hash;
use crate::io::Wait;

/// What is on disk of a ledger.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Standing {
    /// Every atom up to this one is whole.
    pub settled: u64,
    /// The discovery keys of the feeds that may have parts of later ones.
    pub members: BTreeSet<Hash>,
}

type Save = Box<dyn Fn(&Standing) -> Result<()> + Send + Sync>;

pub(crate) struct Ledger {
    /// Durably replaces the standing.
    save: Save,
    /// Held while an atom's entries are written.
    book: Mutex<Book>,
    /// The standing as it may be saved, and as it is. Held while syncing and saving.
    standings: Mutex<(Standing, Standing)>,
}

#[derive(Default)]
struct Book {
    /// The last atom whose entries are all written.
    last: u64,
    unsynced: HashMap<Hash, Arc<dyn Layout>>,
    failure: Option<String>,
}

/// One open feed's place in a ledger.
pub(crate) struct Seat {
    ledger: Arc<Ledger>,
    discovery_key: Hash,
    is_listed: AtomicBool,
}

/// The right to write the next atom.
pub(super) struct Turn<'a>(MutexGuard<'a, Book>);

impl Ledger {
    /// A ledger whose atoms up to `settled` are whole, and that has no later ones.
    pub fn new(settled: u64, save: Save) -> Self {
        let standing = Standing { settled, ..Standing::default() };
        let book = Mutex::new(Book { last: settled, ..Book::default() });
        Self { save, book, standings: Mutex::new((standing.clone(), standing)) }
    }

    /// The place of a feed that is about to be opened. If it was dropped without being closed, its
    /// recovery will checkpoint, so its atoms are settled first.
    pub fn seat(self: &Arc<Self>, discovery_key: Hash) -> Result<Seat> {
        if self.standings.lock().0.members.contains(&discovery_key) {
            self.settle()?;
        }
        Ok(Seat { ledger: self.clone(), discovery_key, is_listed: false.into() })
    }

    /// Syncs every atom so far, and says so on disk.
    fn settle(&self) -> Result<()> {
        let (standing, saved) = &mut *self.standings.lock();
        let (last, unsynced) = {
            let mut book = self.book.lock();
            book.check()?;
            (book.last, std::mem::take(&mut book.unsynced))
        };
        let mut settled = unsynced.values().try_for_each(|layout| layout.sync());
        if settled.is_ok() {
            standing.settled = last;
            if saved.settled < last {
                settled = self.replace(saved, standing);
            }
        }
        settled.inspect_err(|error| self.book.lock().failure = Some(error.to_string()))
    }

    fn replace(&self, saved: &mut Standing, standing: &Standing) -> Result<()> {
        (self.save)(standing).map(|()| saved.clone_from(standing))
    }
}

impl Book {
    fn check(&self) -> Result<()> {
        let halted = |cause| Error::Halted(format!("{cause}. Its store must be reopened too"));
        self.failure.as_ref().map_or(Ok(()), |cause| Err(halted(cause)))
    }
}

impl Seat {
    pub(super) fn is_beside(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.ledger, &other.ledger)
    }

    /// Lists the feed, so that it may have parts.
    pub(super) fn enlist(&self, wait: Wait) -> Result<()> {
        if self.is_listed.load(Ordering::Acquire) {
            return Ok(());
        }
        if wait == Wait::No {
            return Err(Error::WouldBlock);
        }
        let (standing, saved) = &mut *self.ledger.standings.lock();
        standing.members.insert(self.discovery_key);
        if !saved.members.contains(&self.discovery_key) {
            self.ledger.replace(saved, standing)?;
        }
        self.is_listed.store(true, Ordering::Release);
        Ok(())
    }

    /// Lets the next save drop the feed from the list. Its oplog must have no parts.
    pub(super) fn leave(&self) {
        self.is_listed.store(false, Ordering::Release);
        self.ledger.standings.lock().0.members.remove(&self.discovery_key);
    }

    /// Syncs every atom so far, if the feed has had a part. Its parts may then go.
    pub(super) fn settle(&self) -> Result<()> {
        if self.is_listed.load(Ordering::Acquire) { self.ledger.settle() } else { Ok(()) }
    }

    pub(super) fn begin_atom(&self, wait: Wait) -> Result<Turn<'_>> {
        let book = match wait {
            Wait::Yes => self.ledger.book.lock(),
            Wait::No => self.ledger.book.try_lock().ok_or(Error::WouldBlock)?,
        };
        book.check().map(|()| Turn(book))
    }
}

impl Turn<'_> {
    pub fn number(&self) -> u64 {
        self.0.last + 1
    }

    /// Notes that only some of the atom's entries are written. No later atom could count.
    pub fn fail(&mut self, error: &Error) {
        self.0.failure = Some(error.to_string());
    }

    pub fn finish<'a>(mut self, parts: impl Iterator<Item = (&'a Seat, &'a Arc<dyn Layout>)>) {
        self.0.last += 1;
        self.0.unsynced.extend(parts.map(|(seat, layout)| (seat.discovery_key, layout.clone())));
    }
}
