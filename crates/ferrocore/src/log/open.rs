//! Opens the feed in a folder, or creates one, and refuses whatever else is there.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use super::{Log, State, Writer};
use crate::auth::{Authority, Identity};
use crate::error::{Error, Result, fail};
use crate::format::{self, BitfieldFile, Contents, FILE_NAMES, Header, Oplog, TreeFile};
use crate::hash::Suite;
use crate::io::{Access, Files, Folder};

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
    /// When writes reach the disk.
    pub durability: Durability,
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
    /// Sign and verify as Hypercore 10's first alphas did.
    pub legacy: bool,
    /// User data that a new feed starts with.
    pub user_data: BTreeMap<String, Vec<u8>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            identity: Identity::default(),
            durability: Durability::default(),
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
        let durable = options.durability != Durability::None;
        let files = Files { folder, read_only: options.read_only, durable };
        // Made before any file is, so that a bad identity leaves nothing behind.
        let mut fresh = None;
        match format::detect(&files)? {
            Contents::Feed => {}
            Contents::Neither => fresh = Some(first_header(&files, &options)?),
            Contents::Store => fail!(
                StorageConflict,
                "{} holds a store of many feeds: open it as a store",
                files.folder.path()
            ),
        }
        let (mut oplog, stored) = Oplog::open(&files, options.lock)?;
        let wanted = options.identity.key;
        let (header, is_new) = match stored {
            Some(header)
                if options.overwrite
                    || options.force && wanted.is_some_and(|key| key != header.key) =>
            {
                (new_header(&files, &options)?, true)
            }
            Some(header) => (check_identity(&files, header, &options.identity)?, false),
            None => (fresh.map_or_else(|| first_header(&files, &options), Ok)?, true),
        };
        let authority = authority_of(&header, options.legacy)?;
        if is_new {
            // A feed that is being replaced stays whole until the new header is on disk.
            oplog.read_entries()?;
            oplog.write_header(&header)?;
            // Hypercore 10 has these three from the start, and so tools expect them.
            for name in ["tree", "data", "bitfield"] {
                let file = files.open(name, Access::default())?;
                let was_used = file.size()? > 0;
                file.resize(0)?;
                if was_used {
                    // A power cut must not hand this feed the bits and nodes of the one before.
                    file.sync()?;
                }
            }
            files.remove(format::MARKS)?;
            files.sync()?;
        }

        let mut log = Self {
            key: header.key,
            key_pair: header.key_pair.clone(),
            authority: authority.map_or_else(OnceLock::new, OnceLock::from),
            legacy: options.legacy,
            durability: options.durability,
            data: files.open("data", Access::default())?,
            tree: TreeFile::new(files.open("tree", Access::default())?),
            oplog_file: oplog.file(),
            state: RwLock::new(State::default()),
            fence: RwLock::new(()),
            writer: Mutex::new(Writer {
                oplog,
                bitfield: BitfieldFile::new(files.open("bitfield", Access::default())?),
                unverified: 0,
                bulk: 0..0,
                changed: false,
                one_header: is_new,
                reorg: None,
                marks: None,
            }),
            synced: AtomicU64::new(0),
            halted: OnceLock::new(),
            discarded: 0,
            files,
        };
        log.discarded = log.recover(header)?;
        if let Some(manifest) = options.identity.manifest.filter(|_| !options.read_only) {
            log.set_manifest(manifest)?;
        }
        Ok(log)
    }
}

/// The header for a folder without one, provided that no file of that feed would replace another.
fn first_header(files: &Files, options: &Options) -> Result<Header> {
    // A creation that was cut short leaves an oplog, and perhaps the header's overflow file.
    let is_begun = files.contains(format::OPLOG)?;
    for name in &FILE_NAMES[if is_begun { 2 } else { 1 }..] {
        if files.contains(name)? {
            fail!(
                StorageConflict,
                "{} exists, but there is no oplog header beside it: it is either not a feed's or \
                 the rest of a damaged one. Nothing was changed. Use another folder",
                files.path(name)
            );
        }
    }
    new_header(files, options)
}

fn new_header(files: &Files, options: &Options) -> Result<Header> {
    if !options.create || options.read_only {
        fail!(StorageEmpty, "No Hypercore is stored here: {}", files.folder.path());
    }
    let mut identity = options.identity.clone();
    let key = identity.complete()?;
    let Identity { manifest, key_pair, .. } = identity;
    let user_data = options.user_data.clone();
    let header = Header { key, manifest, key_pair, user_data, ..Header::default() };
    authority_of(&header, options.legacy)?;
    Ok(header)
}

fn authority_of(header: &Header, legacy: bool) -> Result<Option<Authority>> {
    header.manifest.clone().map(|manifest| Authority::new(header.key, manifest, legacy)).transpose()
}

/// Passes `header` on if it is that of the feed that `identity` describes.
fn check_identity(files: &Files, header: Header, identity: &Identity) -> Result<Header> {
    let conflict = |why: &str| {
        let path = files.folder.path();
        Err(Error::StorageConflict(format!("Another Hypercore is stored here: {path} {why}")))
    };
    match (identity, &header.manifest) {
        (Identity { key: Some(key), .. }, _) if *key != header.key => conflict("has another key"),
        (Identity { key: None, manifest: Some(manifest), .. }, _)
            if manifest.key() != header.key && !manifest.is_compat(&header.key) =>
        {
            conflict("has another manifest")
        }
        (Identity { key: None, manifest: None, key_pair: Some(key_pair), .. }, Some(stored))
            if stored.signers.iter().all(|signer| signer.public_key != *key_pair.public_key()) =>
        {
            conflict("has other signers")
        }
        (Identity { suite: Suite::Blake3, .. }, Some(stored)) if stored.suite != Suite::Blake3 => {
            conflict("is hashed with BLAKE2b, which cannot be changed")
        }
        _ => Ok(header),
    }
}
