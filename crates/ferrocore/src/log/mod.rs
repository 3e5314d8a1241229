//! One feed: append, read, prove, receive, truncate, clear, audit and recover.
//!
//! Writes take turns under `writer`. Reads run beside them, each through a [`View`] of one signed
//! state. `state` is only ever held for a moment, so the getters never wait for a disk.

mod append;
mod audit;
mod checkpoint;
mod clear;
mod local;
mod open;
mod overlay;
mod receive;
mod recover;
mod reorg;
mod serve;
mod stage;
mod truncate;
mod view;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, MutexGuard, RwLock};

pub use append::Signing;
pub use audit::Audit;
pub use local::Usage;
pub use open::{Durability, Options};
pub use overlay::Overlay;
pub use receive::Outcome;
pub use serve::Answer;
pub use view::View;

use crate::Bitfield;
use crate::auth::{Authority, Key, KeyPair};
use crate::error::{Error, Result, fail};
use crate::format::{BitfieldFile, Entry, Oplog, TreeFile};
use crate::hash::Suite;
use crate::io::{File, Files, Wait};
use crate::tree::{Head, Reorg};

/// An open feed. Its lock is released when it is dropped.
pub struct Log {
    key: Key,
    key_pair: Option<KeyPair>,
    /// Unset until a feed that was opened by its key learns its manifest.
    authority: OnceLock<Authority>,
    legacy: bool,
    durability: Durability,
    files: Files,
    data: File,
    tree: TreeFile,
    oplog_file: Arc<File>,
    state: RwLock<State>,
    /// Shared by every view, and held alone to take away anything that a view may be reading.
    fence: RwLock<()>,
    writer: Mutex<Writer>,
    /// The last revision that is known to be on disk.
    synced: AtomicU64,
    /// Why writes are refused, once a sync or a checkpoint has failed.
    halted: OnceLock<String>,
    discarded: usize,
}

#[derive(Default)]
struct State {
    head: Arc<Head>,
    held: Bitfield,
    user_data: BTreeMap<String, Vec<u8>>,
    remote_contiguous_length: u64,
    frozen: bool,
    /// Counts commits.
    revision: u64,
    /// The revision that must be on disk before the head's signature may leave the machine.
    signed: u64,
}

struct Writer {
    oplog: Oplog,
    bitfield: BitfieldFile,
    /// The bytes of data and nodes that recovery would have to check.
    unverified: u64,
    /// The data that a bulk append has written and that is still cached.
    bulk: Range<u64>,
    /// Whether the state differs from the oplog's header.
    changed: bool,
    /// Whether the two header slots differ.
    one_header: bool,
    reorg: Option<Reorg>,
    marks: Option<(BitfieldFile, Bitfield)>,
}

impl Log {
    /// The feed's key.
    pub fn key(&self) -> &Key {
        &self.key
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

    /// How many oplog entries recovery found without their data, and rolled back, on opening.
    pub fn discarded(&self) -> usize {
        self.discarded
    }

    /// The block at `index`, if it is stored here.
    pub fn get(&self, index: u64) -> Result<Option<Vec<u8>>> {
        let blocks = self.view(Wait::Yes)?.read(index..index.saturating_add(1), 0)?;
        Ok((!blocks.is_empty()).then(|| blocks.into_bytes()))
    }

    fn suite(&self) -> Suite {
        self.authority().map(|authority| authority.manifest().suite).unwrap_or_default()
    }

    /// Takes the turn to write. Bounds recovery first, if nothing has done so in the background.
    fn write_turn(&self, wait: Wait) -> Result<MutexGuard<'_, Writer>> {
        if self.files.read_only {
            fail!(NotWritable, "{} was opened read-only", self.files.folder.path());
        }
        let mut writer = match wait {
            Wait::Yes => self.writer.lock(),
            Wait::No if self.durability == Durability::Each => return Err(Error::WouldBlock),
            Wait::No => self.writer.try_lock().ok_or(Error::WouldBlock)?,
        };
        self.check_running()?;
        match wait {
            _ if !writer.is_overdue() => {}
            Wait::Yes => self.checkpoint(&mut writer)?,
            Wait::No => return Err(Error::WouldBlock),
        }
        Ok(writer)
    }

    fn check_running(&self) -> Result<()> {
        self.halted.get().map_or(Ok(()), |cause| Err(Error::Halted(cause.clone())))
    }

    /// Stops all further writes if `result` is an error.
    fn or_halt<T>(&self, result: Result<T>) -> Result<T> {
        result.inspect_err(|error| {
            self.halted.get_or_init(|| error.to_string());
        })
    }

    /// Records `entries`, whose data is written already, and makes them visible in one step.
    /// `adjust` makes the changes to the state that the entries do not spell out.
    fn commit(
        &self,
        writer: &mut Writer,
        entries: &[Entry],
        adjust: impl FnOnce(&mut State),
    ) -> Result<()> {
        writer.oplog.append(entries)?;
        if self.durability == Durability::Each {
            self.sync_files()?;
        }
        self.apply(writer, entries, adjust);
        Ok(())
    }

    /// The in-memory half of a commit, which recovery replays.
    fn apply(&self, writer: &mut Writer, entries: &[Entry], adjust: impl FnOnce(&mut State)) {
        entries.iter().for_each(|entry| self.tree.insert(&entry.nodes));
        writer.changed = true;
        let mut state = self.state.write();
        for entry in entries {
            match &entry.user_data {
                Some((key, Some(value))) => state.user_data.insert(key.clone(), value.clone()),
                Some((key, None)) => state.user_data.remove(key),
                None => None,
            };
            let Some(bits) = &entry.bits else { continue };
            if bits.drop {
                // Only what is held is rewritten, however far the range reaches.
                state.held.runs_in(bits.blocks.clone()).for_each(|run| writer.bitfield.touch(run));
                state.held.remove(bits.blocks.clone());
            } else {
                writer.bitfield.touch(bits.blocks.clone());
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
