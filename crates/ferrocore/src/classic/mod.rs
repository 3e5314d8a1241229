//! A feed with the operations of the Dat era's `hypercore` crate, as a thin layer over a SLEEP
//! [`Log`]. Its folders, proofs and messages are those of Hypercore 9.
//!
//! ```
//! use ferrocore::classic::Feed;
//!
//! let mut feed = Feed::default();
//! feed.append(b"hello")?;
//!
//! let mut replica = Feed::with_key(ferrocore::io::MemoryFolder::new(), feed.public_key().unwrap())?;
//! let proof = feed.proof(0, false)?.expect("the writer has every node");
//! replica.put(0, Some(b"hello"), proof)?;
//! assert_eq!(replica.head()?.unwrap(), b"hello");
//! # Ok::<(), ferrocore::Error>(())
//! ```

mod blocks;
mod exchange;
mod peers;
mod proofs;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use exchange::Exchange;
pub use exchange::PeerId;
pub use proofs::{Proof, Signature};

use crate::auth::{Identity, Key, KeyPair};
use crate::error::Result;
use crate::io::{DiskFolder, Folder, MemoryFolder};
use crate::{Format, Log, Options};

/// An append-only log of blocks, which one key pair writes and anyone with its key can verify.
///
/// An append survives the process once it returns, and a power cut once [`flush`](Self::flush) has.
/// Dropping the feed flushes it too, but cannot report a failure.
///
/// `Display` gives one line, and `Debug` the same facts as fields. Neither shows the secret key.
///
/// ```
/// let feed = ferrocore::classic::Feed::default();
/// assert!(feed.to_string().ends_with("0 blocks, 0 bytes, 0 peers"));
/// assert!(format!("{feed:?}").contains("writable: true"));
/// ```
pub struct Feed {
    log: Log,
    key_pair: Option<KeyPair>,
    exchange: Exchange,
}

impl Feed {
    /// Opens the feed in the directory at `path`, or creates one there with a new key pair.
    ///
    /// ```
    /// # use ferrocore::classic::Feed;
    /// let directory = tempfile::tempdir()?;
    /// Feed::open(&directory)?.append(b"kept")?;
    /// assert_eq!(Feed::open(&directory)?.len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::with_storage(DiskFolder::new(path))
    }

    /// As [`open`](Self::open), in any folder.
    ///
    /// ```
    /// # use ferrocore::{classic::Feed, io::MemoryFolder};
    /// let folder = MemoryFolder::new();
    /// let key = *Feed::with_storage(folder.clone())?.public_key().unwrap();
    /// assert_eq!(Feed::with_storage(folder)?.public_key(), Some(&key));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn with_storage(folder: Arc<dyn Folder>) -> Result<Self> {
        Self::with_options(folder, Options::default())
    }

    /// Opens the feed with `key`, or creates an empty replica of it.
    ///
    /// ```
    /// # use ferrocore::{classic::Feed, io::MemoryFolder};
    /// let feed = Feed::default();
    /// let mut replica = Feed::with_key(MemoryFolder::new(), feed.public_key().unwrap())?;
    /// assert!(replica.append(b"not mine to write").is_err());
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn with_key(folder: Arc<dyn Folder>, key: &Key) -> Result<Self> {
        let identity = Identity { key: Some(*key), ..Identity::default() };
        Self::with_options(folder, Options { identity, ..Options::default() })
    }

    /// Opens a feed with any of the log's options, such as a key pair. The format is always SLEEP.
    ///
    /// ```
    /// # use ferrocore::{Options, auth::KeyPair, classic::Feed, io::MemoryFolder};
    /// let (key_pair, mut options) = (KeyPair::from_seed(&[7; 32]), Options::default());
    /// options.identity.key_pair = Some(key_pair.clone());
    /// let feed = Feed::with_options(MemoryFolder::new(), options)?;
    /// assert_eq!(feed.public_key(), Some(key_pair.public_key()));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn with_options(folder: Arc<dyn Folder>, options: Options) -> Result<Self> {
        let log = Log::open(folder, Options { format: Some(Format::Sleep), ..options })?;
        Ok(Self { key_pair: log.key_pair(), log, exchange: Exchange::default() })
    }

    /// The feed's key. A static feed has none until it is [finalized](Self::finalize).
    ///
    /// ```
    /// assert!(ferrocore::classic::Feed::default().public_key().is_some());
    /// ```
    pub fn public_key(&self) -> Option<&Key> {
        self.log.key()
    }

    /// The writer's secret key, in libsodium's form: the seed, then the public key.
    ///
    /// ```
    /// let feed = ferrocore::classic::Feed::default();
    /// assert!(feed.secret_key().unwrap().ends_with(feed.public_key().unwrap()));
    /// ```
    pub fn secret_key(&self) -> Option<[u8; 64]> {
        self.key_pair.as_ref()?.secret_key()
    }

    /// Ends a static feed, and returns its key: the hash of its tree. Any other feed stays as it is.
    ///
    /// ```
    /// # use ferrocore::{Options, classic::Feed, io::MemoryFolder};
    /// let options = Options { draft: true, ..Options::default() };
    /// let mut feed = Feed::with_options(MemoryFolder::new(), options)?;
    /// feed.append(b"all there is")?;
    /// assert_eq!(Some(&feed.finalize()?), feed.public_key());
    /// assert!(feed.append(b"more").is_err());
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn finalize(&mut self) -> Result<Key> {
        self.log.finalize()
    }

    /// Returns once all that was written would survive a power cut.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"safe")?;
    /// feed.flush()?;
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn flush(&self) -> Result<()> {
        self.log.flush()
    }
}

/// A new feed in memory. It panics only if the system gives no random numbers for the key pair.
///
/// ```
/// assert!(ferrocore::classic::Feed::default().is_empty());
/// ```
impl Default for Feed {
    fn default() -> Self {
        Self::with_storage(MemoryFolder::new()).expect("the system has random numbers")
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        let _ = self.log.close();
    }
}

impl fmt::Display for Feed {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let key = self.public_key().map_or("without a key".into(), hex::encode);
        let (blocks, bytes, peers) = (self.len(), self.byte_len(), self.exchange.peers.len());
        write!(formatter, "feed {key}: {blocks} blocks, {bytes} bytes, {peers} peers")
    }
}

impl fmt::Debug for Feed {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        (formatter.debug_struct("Feed"))
            .field("key", &self.public_key().map(hex::encode))
            .field("writable", &self.key_pair.is_some())
            .field("len", &self.len())
            .field("byte_len", &self.byte_len())
            .field("peers", &self.exchange.peers.len())
            .finish_non_exhaustive()
    }
}
