//! Many feeds in one folder, laid out as Corestore 6 lays them out.
//!
//! `primary-key` holds the seed of named feeds and the store's lock, and each feed is an ordinary
//! folder at `cores/ab/cd/<discovery key>/`.

mod atoms;
mod catalogue;
mod names;

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::auth::{Identity, Key, discovery_key};
use crate::error::{Error, Result, fail};
use crate::format::{self, Contents, Format, Header, OPLOG, Oplog, PRIMARY_KEY};
use crate::hash::Hash;
use crate::io::{Access, File, Files, Folder};
use crate::log::Ledger;
use crate::{Durability, Log, Options};
use catalogue::{Catalogue, Table};
pub use names::Alias;

const DEFAULT_FEED: &[u8] = b"default";

/// An open store. Its lock is released when it is dropped.
pub struct Store {
    files: Files,
    primary_key: File,
    /// Opened on first use.
    catalogue: Mutex<Option<Arc<Catalogue>>>,
    /// Recovered before the first feed is opened.
    ledger: Mutex<Option<Arc<Ledger>>>,
    /// The feeds that are open. None of them takes a lock of its own.
    logs: Mutex<HashMap<Hash, Arc<Mutex<Weak<Log>>>>>,
}

impl Store {
    /// Opens the store in `folder`, or starts one. A read-only store takes no lock.
    pub fn open(folder: Arc<dyn Folder>, read_only: bool, durability: Durability) -> Result<Self> {
        let files = Files::new(folder, read_only, durability != Durability::None);
        if let Contents::Feed(_) = format::detect(&files)? {
            let path = files.folder.path();
            fail!(StorageConflict, "{path} holds a single feed, not a store: open it as a feed");
        }
        let access = Access { lock: !read_only, private: true, read_only };
        let primary_key = files.open(PRIMARY_KEY, access)?;
        Ok(Self {
            files,
            primary_key,
            catalogue: Mutex::default(),
            ledger: Mutex::default(),
            logs: Mutex::default(),
        })
    }

    /// The seed from which the key pairs of named feeds derive.
    pub fn seed(&self) -> Result<Option<[u8; 32]>> {
        let bytes = self.primary_key.read_all()?;
        match bytes.first_chunk() {
            None if !bytes.is_empty() => fail!(Corrupt, "{} is cut short", self.primary_key.path()),
            seed => Ok(seed.copied()),
        }
    }

    /// Durably sets the seed.
    pub fn set_seed(&self, seed: &[u8; 32]) -> Result<()> {
        self.primary_key.write(0, seed)?;
        self.primary_key.sync()?;
        self.files.sync()
    }

    /// Whether the feed with this discovery key is stored.
    pub fn contains(&self, discovery_key: &Hash) -> Result<bool> {
        self.files_of(discovery_key).contains(OPLOG)
    }

    /// A stored feed's key, manifest and key pair, without opening it.
    pub fn identity(&self, discovery_key: &Hash) -> Result<Option<Identity>> {
        Ok(self.header(discovery_key)?.map(|Header { key, manifest, key_pair, .. }| Identity {
            key: Some(key),
            manifest,
            key_pair,
            ..Identity::default()
        }))
    }

    /// The discovery keys of all feeds, or of those with a name in `namespace`.
    pub fn list(&self, namespace: Option<&Hash>) -> Result<Vec<Hash>> {
        let Some(namespace) = namespace else { return self.scan() };
        let mut keys = Vec::new();
        for (_, value) in self.catalogue()?.list(Table::Names, namespace)? {
            keys.extend(self.if_stored(Some(value))?);
        }
        Ok(keys)
    }

    /// The discovery key of the feed that opens without a key.
    pub fn first_feed(&self) -> Result<Option<Hash>> {
        self.if_stored(self.catalogue()?.get(Table::Meta, DEFAULT_FEED)?)
    }

    /// Opens a feed, creating it if `options` allow. It is found by `discovery`, else by its
    /// identity; with neither, it is the store's first feed. A new feed gets the name `alias`.
    pub fn open_log(
        &self,
        discovery: Option<Hash>,
        alias: Option<&Alias>,
        mut options: Options,
    ) -> Result<Arc<Log>> {
        if options.draft || *options.format.get_or_insert(Format::Hypercore) != Format::Hypercore {
            fail!(BadArgument, "a store holds feeds in the hypercore format alone");
        }
        let Identity { key, manifest, key_pair, .. } = &options.identity;
        let has_key = key.is_some() || manifest.is_some();
        let is_default = discovery.is_none() && !has_key && key_pair.is_none();
        let mut found = discovery;
        if is_default {
            found = self.first_feed()?;
        }
        // Its successor has another key, and so another folder.
        if let Some(replaced) = found.take_if(|_| is_default && options.overwrite) {
            self.open_log(Some(replaced), None, Options::default())?.purge()?;
            self.prune(&replaced);
        }
        let discovery = match found {
            Some(discovery) if !has_key => {
                options.create = false;
                discovery
            }
            _ => discovery_key(&options.identity.complete()?),
        };
        if let Some(alias) = alias {
            options.user_data.extend(alias.to_user_data());
        }
        (options.lock, options.read_only) = (false, options.read_only || self.files.read_only);

        let files = self.files_of(&discovery);
        let slot = self.slot(discovery);
        let mut slot = slot.lock();
        if slot.strong_count() > 0 {
            return Err(Error::Locked(files.folder.path()));
        }
        // Listed first: a name whose feed is missing is ignored, but a feed without its name is lost.
        if options.create && !options.read_only {
            let catalogue = self.catalogue()?;
            let name = alias.map(|alias| (Table::Names, alias.to_bytes()));
            let is_first = is_default || catalogue.get(Table::Meta, DEFAULT_FEED)?.is_none();
            let rows = name.into_iter().chain(is_first.then(|| (Table::Meta, DEFAULT_FEED.into())));
            catalogue.put(rows.map(|(table, key)| (table, key, discovery.into())))?;
        }
        let log = Arc::new(self.open_between_atoms(&discovery, options)?);
        *slot = Arc::downgrade(&log);
        Ok(log)
    }

    /// Removes the empty folder that a purged feed leaves.
    pub fn prune(&self, discovery_key: &Hash) {
        self.files_of(discovery_key).folder.prune();
    }

    /// Records when each of these feeds, given by group and key, last changed.
    pub fn touch_groups(&self, updates: &[(Hash, Key, u64)]) -> Result<()> {
        self.catalogue()?.put(updates.iter().map(|(topic, key, time)| {
            (Table::Groups, [*topic, *key].concat(), time.to_le_bytes().into())
        }))
    }

    /// The feeds of a group with the times of their last changes, oldest first.
    pub fn group(&self, topic: &Hash) -> Result<Vec<(u64, Key)>> {
        let rows = self.catalogue()?.list(Table::Groups, topic)?;
        let mut members: Vec<_> = (rows.iter())
            .filter_map(|(key, time)| {
                Some((u64::from_le_bytes(*time.first_chunk()?), *key.last_chunk()?))
            })
            .collect();
        members.sort_unstable();
        Ok(members)
    }

    fn slot(&self, discovery_key: Hash) -> Arc<Mutex<Weak<Log>>> {
        let mut logs = self.logs.lock();
        if logs.len() == logs.capacity() {
            logs.retain(|_, slot| Arc::strong_count(slot) > 1 || slot.lock().strong_count() > 0);
            let kept = logs.len();
            logs.reserve(kept);
        }
        logs.entry(discovery_key).or_default().clone()
    }

    fn files_of(&self, discovery_key: &Hash) -> Files {
        let id = hex::encode(discovery_key);
        let folder = self.files.folder.child(&format!("cores/{}/{}/{id}", &id[..2], &id[2..4]));
        Files::new(folder, true, false)
    }

    fn header(&self, discovery_key: &Hash) -> Result<Option<Header>> {
        Ok(Oplog::open(&self.files_of(discovery_key), false)?.1)
    }

    fn if_stored(&self, discovery_key: Option<Vec<u8>>) -> Result<Option<Hash>> {
        match discovery_key.and_then(|bytes| Hash::try_from(bytes).ok()) {
            Some(key) => Ok(self.contains(&key)?.then_some(key)),
            None => Ok(None),
        }
    }

    fn scan(&self) -> Result<Vec<Hash>> {
        let under = |path: &str| {
            let folder = self.files.folder.child(path);
            folder.children().map_err(|source| Error::Read { path: folder.path(), source })
        };
        let mut keys = Vec::new();
        for first in under("cores")? {
            for second in under(&format!("cores/{first}"))? {
                for id in under(&format!("cores/{first}/{second}"))? {
                    keys.extend(self.if_stored(hex::decode(id).ok())?);
                }
            }
        }
        keys.sort_unstable();
        Ok(keys)
    }

    /// A store without a catalogue is new, or Corestore 6's: its feeds are asked for their names.
    fn catalogue(&self) -> Result<Arc<Catalogue>> {
        let mut slot = self.catalogue.lock();
        let catalogue = match slot.take() {
            Some(catalogue) => catalogue,
            None => Arc::new(Catalogue::open(&self.files, || self.stored_names())?),
        };
        Ok(slot.insert(catalogue).clone())
    }
}
