//! Opens the feed in a folder, or creates one, and refuses whatever else is there.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use super::{Log, Seat, State};
use crate::auth::{Identity, Key};
use crate::error::{Error, Result, fail};
use crate::format::{self, Contents, Format, Layout, Part};
use crate::io::{Files, Folder};

/// When writes reach the disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Durability {
    /// At [`Log::flush`], which the caller runs in the background, and at [`Log::close`].
    #[default]
    Grouped,
    /// Before each write returns.
    Each,
    /// Whenever the operating system likes, as with stock Hypercore.
    None,
}

/// How to open a feed.
#[derive(Clone, Debug)]
pub struct Options {
    /// Which feed is meant.
    pub identity: Identity,
    /// The format that the feed must have. Unset, it is the stored one, or else Hypercore's.
    pub format: Option<Format>,
    /// Make a new feed without a key a static one, which gets its key from [`Log::finalize`].
    pub draft: bool,
    /// Keep the secret key of a SLEEP feed in its folder.
    pub store_secret_key: bool,
    /// When writes reach the disk.
    pub durability: Durability,
    /// A checkpoint is due at this much oplog, or at 64 times as much data. That bounds the time that
    /// recovery takes, and the nodes that wait in memory.
    pub checkpoint_bytes: u64,
    /// Create the feed if the folder holds none.
    pub create: bool,
    /// Replace the folder's feed with a new one.
    pub overwrite: bool,
    /// Replace the folder's feed if it is not the one with the given key.
    pub force: bool,
    /// Change nothing on disk.
    pub read_only: bool,
    /// Lock the folder. Leave it off only if something else keeps other writers out.
    pub lock: bool,
    /// Sign as Hypercore 10's first alphas did, or in a SLEEP folder as Hypercore 6 to 8 did.
    pub legacy: bool,
    /// User data that a new feed starts with.
    pub user_data: BTreeMap<String, Vec<u8>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            identity: Identity::default(),
            format: None,
            draft: false,
            store_secret_key: true,
            durability: Durability::default(),
            checkpoint_bytes: 4 << 20,
            create: true,
            overwrite: false,
            force: false,
            read_only: false,
            lock: true,
            legacy: false,
            user_data: BTreeMap::new(),
        }
    }
}

impl Log {
    /// Opens the feed in `folder`, recovering it if it was not closed.
    pub fn open(folder: Arc<dyn Folder>, options: Options) -> Result<Self> {
        Self::open_until(folder, options, u64::MAX)
    }

    /// Opens the feed as it was before its first part of an atom after `last_atom`.
    pub(crate) fn open_until(
        folder: Arc<dyn Folder>,
        options: Options,
        last_atom: u64,
    ) -> Result<Self> {
        let files = Files::new(folder, options.read_only, options.durability != Durability::None);
        let log = Self::open_files(files, options, last_atom)?;
        if !log.files.read_only {
            log.finish_rewrite(&mut log.writer.lock())?;
        }
        Ok(log)
    }

    /// Lets a feed of a store have parts of its atoms.
    pub(crate) fn seated(self, seat: Seat) -> Self {
        Self { seat: seat.into(), ..self }
    }

    /// The parts of atoms that the oplog of a feed that was opened read-only has, with their data.
    pub(crate) fn parts(&self) -> Vec<Part> {
        self.state.read().parts.clone()
    }

    fn open_files(files: Files, options: Options, last_atom: u64) -> Result<Self> {
        let (path, wanted) = (files.folder.path(), options.format);
        let found = match format::detect(&files)? {
            Contents::Feed(found) => Some(found),
            Contents::Neither => None,
            Contents::Store => {
                fail!(StorageConflict, "{path} holds a store of many feeds: open it as a store")
            }
        };
        if let (Some(found), Some(wanted)) = (found, wanted)
            && found != wanted
        {
            fail!(StorageConflict, "{path} holds a feed in the {found} format, not in {wanted}");
        }
        match found.or(wanted).or(options.draft.then_some(Format::Sleep)).unwrap_or_default() {
            Format::Hypercore if options.draft && found.is_none() => {
                fail!(BadArgument, "only a feed in the sleep format can be static")
            }
            Format::Hypercore => Self::open_oplog(files, options, found.is_some(), last_atom),
            Format::Sleep => Self::open_sleep(files, options),
            Format::Archive => fail!(BadArgument, "{path} is a folder, and an archive is one file"),
        }
    }

    /// The format of the feed in `folder`, if it holds one. Nothing is opened or changed.
    pub fn format_in(folder: Arc<dyn Folder>) -> Result<Option<Format>> {
        match format::detect(&Files::new(folder, true, false))? {
            Contents::Feed(format) => Ok(Some(format)),
            Contents::Store | Contents::Neither => Ok(None),
        }
    }

    /// An empty log on `layout`, which has no key and no authority yet.
    pub(super) fn on(layout: Arc<dyn Layout>, files: Files, options: &Options) -> Self {
        Self {
            key: OnceLock::new(),
            key_pair: None,
            authority: OnceLock::new(),
            legacy: options.legacy,
            durability: options.durability,
            checkpoint_bytes: options.checkpoint_bytes,
            files,
            layout,
            // Whoever wrote the stored signature may not have synced what it covers.
            state: RwLock::new(State { revision: 1, signed: 1, ..State::default() }),
            fence: RwLock::new(()),
            writer: Mutex::default(),
            synced: AtomicU64::new(0),
            discarded: 0,
            seat: OnceLock::new(),
        }
    }
}

impl Options {
    /// Fails unless a feed may be created in `files`.
    pub(super) fn check_creation(&self, files: &Files) -> Result<()> {
        if !self.create || self.read_only {
            fail!(StorageEmpty, "No Hypercore is stored here: {}", files.folder.path());
        }
        Ok(())
    }

    /// Whether the stored feed with `key` is to make way for a new one.
    pub(super) fn replaces(&self, key: &Key) -> bool {
        self.overwrite || self.force && self.identity.key.is_some_and(|wanted| wanted != *key)
    }
}

/// The error for a folder that holds another feed than the one that was asked for.
pub(super) fn another_feed(files: &Files, why: &str) -> Error {
    Error::StorageConflict(format!(
        "Another Hypercore is stored here: {} {why}",
        files.folder.path()
    ))
}
