//! Opens the feed in a SLEEP folder, or creates one.

use std::sync::Arc;

use super::open::another_feed;
use super::{Log, Options, Signing};
use crate::auth::{Authority, Identity, Key, KeyPair};
use crate::error::{Result, fail};
use crate::format::REPAIR;
use crate::format::sleep::SleepFolder;
use crate::hash::Suite;
use crate::io::Files;

impl Log {
    pub(super) fn open_sleep(files: Files, options: Options) -> Result<Self> {
        let (wanted, given) = signer_of(&options.identity)?;
        if Self::format_in(files.folder.clone())?.is_none() {
            SleepFolder::check_vacant(&files)?;
            options.check_creation(&files)?;
        }
        let folder = Arc::new(SleepFolder::open(&files, options.lock, options.overwrite)?);
        let mut unstored = None;
        let (key, key_pair) = match folder.keys.key()? {
            Some(key) if !options.replaces(&key) => {
                if wanted.is_some_and(|wanted| wanted != key) {
                    return Err(another_feed(&files, "has another key"));
                }
                let stored = folder.keys.key_pair(&key)?;
                unstored = given.filter(|_| stored.is_none());
                (Some(key), stored.or(unstored.clone()))
            }
            None if !options.overwrite && !folder.is_blank()? => {
                if wanted.is_some() || folder.has_signatures()? {
                    fail!(
                        Corrupt,
                        "{} is missing, and blocks are stored beside it. {REPAIR}",
                        files.path("key")
                    );
                }
                (None, None)
            }
            _ => {
                options.check_creation(&files)?;
                create(&folder, wanted, given, &options)?
            }
        };

        let authority = key.map(|key| Authority::dat(key, options.legacy));
        let recovered = folder.recover(authority.as_ref())?;
        if let Some(key_pair) = unstored.filter(|_| options.store_secret_key && !options.read_only)
        {
            folder.keys.put_secret_key(&key_pair)?;
        }
        let mut log = Self::on(folder, files, &options);
        if let (Some(key), Some(authority)) = (key, authority) {
            // Peers of Hypercore 6 to 8 can go on reading a feed that is signed their way.
            let legacy = options.legacy || authority.has_legacy_signature(&recovered.head);
            (log.key, log.authority) = (key.into(), Authority::dat(key, legacy).into());
        }
        (log.key_pair, log.discarded) = (key_pair, recovered.rolled_back.into());
        let state = log.state.get_mut();
        (state.head, state.held) = (Arc::new(recovered.head), recovered.held);
        log.sign_truncation()?;
        Ok(log)
    }

    /// Signs what a truncation by Hypercore 9 left unsigned, if we can and all of it is sound.
    fn sign_truncation(&self) -> Result<()> {
        let (head, length) = (self.head(), self.head().roots.length());
        let is_due = head.signature.is_none() && length > 0 && !self.files.read_only;
        let Some(key_pair) = self.key_pair.as_ref().filter(|_| is_due) else { return Ok(()) };
        let audit = self.audit(false)?;
        if audit.damaged_nodes == 0 && audit.damaged.run_count() == 0 {
            self.truncate(length, 0, Signing::With(key_pair))?;
        }
        Ok(())
    }
}

/// The key and the key pair that `identity` gives. In a SLEEP folder, the key is the signer's.
fn signer_of(identity: &Identity) -> Result<(Option<Key>, Option<KeyPair>)> {
    if identity.manifest.is_some() || identity.suite == Suite::Blake3 {
        fail!(BadArgument, "a SLEEP feed has no manifest, and no hash but BLAKE2b");
    }
    let public_key = identity.key_pair.as_ref().map(|key_pair| *key_pair.public_key());
    if identity.key.zip(public_key).is_some_and(|(key, public_key)| key != public_key) {
        fail!(BadArgument, "the key of a SLEEP feed must be its key pair's public key");
    }
    let key_pair = identity.key_pair.clone().filter(|key_pair| key_pair.secret_key().is_some());
    Ok((identity.key.or(public_key), key_pair))
}

fn create(
    folder: &SleepFolder,
    key: Option<Key>,
    mut key_pair: Option<KeyPair>,
    options: &Options,
) -> Result<(Option<Key>, Option<KeyPair>)> {
    if key.is_none() && !options.draft {
        key_pair = Some(KeyPair::generate()?);
    }
    let key = key.or(key_pair.as_ref().map(|key_pair| *key_pair.public_key()));
    folder.reset()?;
    if let Some(key_pair) = key_pair.as_ref().filter(|_| options.store_secret_key) {
        folder.keys.put_secret_key(key_pair)?;
    }
    key.as_ref().map(|key| folder.keys.put_key(key)).transpose()?;
    Ok((key, key_pair))
}
