//! A SLEEP folder's `key` and `secret_key`: the bare bytes, in libsodium's form.

use crate::auth::{Key, KeyPair};
use crate::error::{Error, Result, fail};
use crate::format::REPAIR;
use crate::io::{Access, File, Files, Wait};

pub(super) const NAMES: [&str; 2] = ["key", "secret_key"];

pub(crate) struct KeyFiles {
    files: Files,
    key: File,
    secret_key: File,
}

impl KeyFiles {
    pub(super) fn open(files: &Files) -> Result<Self> {
        let key = files.open(NAMES[0], Access::default())?;
        let secret_key = files.open(NAMES[1], Access { private: true, ..Access::default() })?;
        Ok(Self { files: files.clone(), key, secret_key })
    }

    pub fn key(&self) -> Result<Option<Key>> {
        read(&self.key)
    }

    /// The stored key pair of the feed with `key`.
    pub fn key_pair(&self, key: &Key) -> Result<Option<KeyPair>> {
        let mismatch = |_| {
            Error::Corrupt(format!(
                "{} does not belong to the key beside it: one of them is damaged. {REPAIR}",
                self.secret_key.path()
            ))
        };
        let secret_key = read::<64>(&self.secret_key)?;
        secret_key
            .map(|secret_key| KeyPair::from_bytes(key, Some(&secret_key)).map_err(mismatch))
            .transpose()
    }

    /// Durably stores the key. The feed exists from then on.
    pub fn put_key(&self, key: &Key) -> Result<()> {
        self.key.write(0, key)?;
        self.files.sync_all(&[&self.key])
    }

    /// Durably stores the secret key, if `key_pair` has one.
    pub fn put_secret_key(&self, key_pair: &KeyPair) -> Result<()> {
        let Some(secret_key) = key_pair.secret_key() else { return Ok(()) };
        self.secret_key.write(0, &secret_key)?;
        self.files.sync_all(&[&self.secret_key])
    }

    /// Durably forgets both keys. The key goes first: without it, a secret key is not looked at.
    pub(super) fn erase(&self) -> Result<()> {
        for file in [&self.key, &self.secret_key] {
            if file.size()? > 0 {
                file.resize(0)?;
                self.files.sync_all(&[file])?;
            }
        }
        Ok(())
    }
}

/// None for a file that is missing, or that a power cut left as zeros.
fn read<const N: usize>(file: &File) -> Result<Option<[u8; N]>> {
    let (size, mut bytes) = (file.size()?, [0; N]);
    if size != 0 && size != N as u64 {
        fail!(Corrupt, "{} has {size} bytes, and not {N}. {REPAIR}", file.path());
    }
    file.read(0, &mut bytes, Wait::Yes)?;
    Ok(Some(bytes).filter(|bytes| *bytes != [0; N]))
}
