//! One feed: append, read, prove, receive, truncate, clear, audit and recover.
//!
//! Writes take turns under `writer`. Reads run beside them, each through a [`View`] of one signed
//! state. `state` is only ever held for a moment, so the getters never wait for a disk.

mod append;
mod atom;
mod audit;
mod branches;
mod change;
mod checkpoint;
mod clear;
mod dat;
mod export;
mod image;
mod import;
mod ledger;
mod local;
mod open;
mod open_archive;
mod open_oplog;
mod open_sleep;
mod overlays;
mod preview;
mod prologue;
mod receive;
mod recover;
mod reorg;
mod repair;
mod rewrite;
mod serve;
mod stage;
mod transfer;
mod truncate;
mod view;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, MutexGuard, RwLock};

pub use append::Signing;
pub use audit::Audit;

pub use change::{Change, Growth};
pub use dat::DatQuery;
pub use export::{Exported, Form};
pub use image::Image;
pub use import::Imported;
pub(crate) use ledger::{Ledger, Seat, Standing};
pub use open::{Durability, Options};
pub use overlays::MAX_KEPT_BYTES;
pub use receive::Outcome;
pub use repair::Repair;
pub use serve::Answer;
pub use transfer::Progress;
pub use view::View;

pub use crate::format::{Branch, Edit, Shelf, Space, Usage};

use crate::Bitfield;
use crate::auth::{Authority, Key, KeyPair};
use crate::error::{Error, Result, fail};
use crate::format::{Annex, BitfieldFile, Entry, Format, Layout, Part};
use crate::hash::Suite;
use crate::io::{Files, Wait};
use crate::tree::{Head, Reorg};

/// An open feed. Its lock is released when it is dropped.
pub struct Log {
    /// Unset until a static feed is finalized.
    key: OnceLock<Key>,
    key_pair: Option<KeyPair>,
    /// Unset until a feed that was opened by its key learns its manifest.
    authority: OnceLock<Authority>,
    legacy: bool,
    durability: Durability,
    checkpoint_bytes: u64,
    files: Files,
    layout: Arc<dyn Layout>,
    state: RwLock<State>,
    /// Shared by every view, and held alone to take away anything that a view may be reading.
    fence: RwLock<()>,
    writer: Mutex<Writer>,
    /// The last revision that is known to be on disk.
    synced: AtomicU64,
    discarded: usize,
    /// Set if the feed is in a store, and may be written.
    seat: OnceLock<Seat>,
}

#[derive(Default)]
struct State {
    head: Arc<Head>,
    held: Bitfield,
    user_data: BTreeMap<String, Vec<u8>>,
    /// Unset while it is still among the user data.
    annex: Option<Annex>,
    /// The parts of atoms that a read-only opening found.
    parts: Vec<Part>,
    remote_contiguous_length: u64,
    frozen: bool,
    /// Counts commits.
    revision: u64,
    /// The revision that must be on disk before the head's signature may leave the machine.
    signed: u64,
}

#[derive(Default)]
struct Writer {
    /// The bytes of data and nodes that recovery would have to check.
    unverified: u64,
    /// The data that a bulk append has written and that is still cached.
    bulk: Range<u64>,
    /// The size of the annex in the last header.
    annex_size: u64,
    /// Whether the state has changed since the last checkpoint.
    changed: bool,
    reorg: Option<Reorg>,
    marks: Option<(BitfieldFile, Bitfield)>,
}

impl Log {
    /// The feed's key. A static feed has none until it is [finalized](Self::finalize).
    pub fn key(&self) -> Option<&Key> {
        self.key.get()
    }

    /// How the feed is stored.
    pub fn format(&self) -> Format {
        self.layout.format()
    }

    /// The key pair that is stored with the feed.
    pub fn key_pair(&self) -> Option<KeyPair> {
        self.key_pair.clone()
    }

    /// The feed's manifest, once it is known.
    pub fn authority(&self) -> Option<&Authority> {
        self.authority.get()
    }

    /// The current signed state.
    pub fn head(&self) -> Arc<Head> {
        self.state.read().head.clone()
    }

    /// A copy of the set of blocks that are stored here.
    pub fn held(&self) -> Bitfield {
        self.state.read().held.clone()
    }

    /// How many writes recovery found without their data, and rolled back, on opening.
    pub fn discarded(&self) -> usize {
        self.discarded
    }

    /// The block at `index`, if it is stored here.
    pub fn get(&self, index: u64) -> Result<Option<Vec<u8>>> {
        let blocks = self.view(Wait::Yes)?.read(index..index.saturating_add(1), 0)?;
        Ok((!blocks.is_empty()).then(|| blocks.into_bytes()))
    }

    /// The hash function of the feed's tree.
    pub fn suite(&self) -> Suite {
        match self.authority() {
            Some(authority) => authority.manifest().suite,
            None if self.format() == Format::Sleep => Suite::Blake2bDat,
            None => self.layout.archive().map_or_else(Suite::default, |archive| archive.suite),
        }
    }

    /// Takes the turn to write. Bounds recovery first, if nothing has done so in the background.
    fn write_turn(&self, wait: Wait) -> Result<MutexGuard<'_, Writer>> {
        if self.format() == Format::Archive {
            fail!(NotWritable, "{} is an archive, which cannot change", self.layout.tree_path());
        }
        if self.files.read_only {
            fail!(NotWritable, "{} was opened read-only", self.files.folder.path());
        }
        let mut writer = match wait {
            Wait::Yes => self.writer.lock(),
            Wait::No if self.durability == Durability::Each => return Err(Error::WouldBlock),
            Wait::No => self.writer.try_lock().ok_or(Error::WouldBlock)?,
        };
        self.files.check_running()?;
        match wait {
            _ if !self.is_overdue(&writer) => {}
            Wait::Yes => self.checkpoint(&mut writer)?,
            Wait::No => return Err(Error::WouldBlock),
        }
        Ok(writer)
    }

    /// Records `entries`, whose data is written already, and makes them visible in one step.
    /// `adjust` makes the changes to the state that the entries do not spell out.
    fn commit(
        &self,
        writer: &mut Writer,
        entries: &[Entry],
        adjust: impl FnOnce(&mut State),
    ) -> Result<()> {
        self.layout.record(entries)?;
        if self.durability == Durability::Each {
            self.sync()?;
        }
        self.apply(writer, entries, adjust);
        match self.durability {
            Durability::Each => self.files.or_halt(self.layout.publish()),
            Durability::Grouped => Ok(()),
            // The write has happened. What is not published now is tried again by the next flush.
            Durability::None => self.layout.publish().or(Ok(())),
        }
    }

    /// The in-memory half of a commit, which recovery replays.
    fn apply(&self, writer: &mut Writer, entries: &[Entry], adjust: impl FnOnce(&mut State)) {
        entries.iter().for_each(|entry| self.layout.apply(entry, &self.state.read().held));
        writer.changed = true;
        let mut state = self.state.write();
        for entry in entries {
            let more = entry.extension.iter().flat_map(|extension| &extension.user_data);
            for (key, value) in entry.user_data.iter().chain(more) {
                match value {
                    Some(value) => state.user_data.insert(key.clone(), value.clone()),
                    None => state.user_data.remove(key),
                };
            }
            // Only recovery meets an annex that is not decoded. Otherwise `adjust` edits it.
            if let Some(extension) = &entry.extension
                && state.annex.is_none()
                && !extension.annex.is_empty()
            {
                state.user_data.entry(branches::ANNEX.into()).or_default().extend(&extension.annex);
            }
            state.parts.extend(entry.part().filter(|_| self.files.read_only));
            let Some(bits) = &entry.bits else { continue };
            if bits.drop {
                state.held.remove(bits.blocks.clone());
            } else {
                state.held.insert(bits.blocks.clone());
            }
        }
        state.revision += 1;
        adjust(&mut state);
    }
}

impl Head {
    /// The oplog's record of reaching this head from one that shares `ancestors` blocks with it.
    fn upgrade_from(&self, ancestors: u64) -> crate::format::Upgrade {
        let (fork, length, signature) = (self.fork, self.roots.length(), self.signature.clone());
        crate::format::Upgrade { fork, ancestors, length, signature }
    }
}
