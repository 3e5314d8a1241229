//! Opens the feed in a Hypercore 10 folder, or creates one.

use std::sync::{Arc, OnceLock};

use super::open::another_feed;
use super::{Log, Options};
use crate::auth::{Authority, Identity};
use crate::error::{Result, fail};
use crate::format::{self, FILE_NAMES, Header, Oplog, OplogFolder, Spare};
use crate::hash::Suite;
use crate::io::Files;

impl Log {
    /// `is_begun` says whether the folder has an oplog.
    pub(super) fn open_oplog(
        files: Files,
        options: Options,
        is_begun: bool,
        last_atom: u64,
    ) -> Result<Self> {
        // Made before any file is, so that a bad identity leaves nothing behind.
        let fresh = (!is_begun).then(|| first_header(&files, &options)).transpose()?;
        let (oplog, stored) = Oplog::open(&files, options.lock)?;
        let (header, is_new) = match stored {
            Some(header) if options.replaces(&header.key) => (new_header(&files, &options)?, true),
            Some(header) => (check_identity(&files, header, &options.identity)?, false),
            None => (fresh.map_or_else(|| first_header(&files, &options), Ok)?, true),
        };
        let authority = authority_of(&header, options.legacy)?;
        let (spare, is_torn) = match is_new {
            true => (Spare::Sound, false),
            false => (oplog.spare(), oplog.check_entries()?),
        };
        let folder = Arc::new(OplogFolder::open(&files, oplog, is_new.then_some(&header))?);

        let mut log = Self::on(folder.clone(), files, &options);
        (log.key, log.key_pair) = (header.key.into(), header.key_pair.clone());
        log.authority = authority.map_or_else(OnceLock::new, OnceLock::from);
        log.discarded = log.recover(&folder, header, spare, last_atom)? + usize::from(is_torn);
        if options.read_only && folder.is_bare()? {
            // Its writer checkpointed last, so a server need not sync each feed that it opens.
            log.synced = log.state.get_mut().revision.into();
        }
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
    options.check_creation(files)?;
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
    let conflict = |why| Err(another_feed(files, why));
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
