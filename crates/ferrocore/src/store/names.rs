//! Named feeds: how a name leads to a feed, and to the key pair that signs it.

use super::Store;
use super::catalogue::{Row, Table};
use crate::Log;
use crate::auth::{KeyPair, Manifest, discovery_key};
use crate::error::Result;
use crate::hash::{Hash, blake2b, namespace};

/// Where Corestore 6 keeps a feed's name, in its user data.
const NAME: &str = "corestore/name";
const NAMESPACE: &str = "corestore/namespace";

/// A feed's name within a namespace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alias {
    /// The namespace.
    pub namespace: Hash,
    /// The name.
    pub name: Vec<u8>,
}

impl Alias {
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        [&self.namespace[..], &self.name].concat()
    }

    pub(super) fn to_user_data(&self) -> [(String, Vec<u8>); 2] {
        [(NAME.into(), self.name.clone()), (NAMESPACE.into(), self.namespace.into())]
    }

    fn stored_in(user_data: impl Fn(&str) -> Option<Vec<u8>>) -> Option<Self> {
        Some(Self { namespace: user_data(NAMESPACE)?.try_into().ok()?, name: user_data(NAME)? })
    }
}

impl Store {
    /// The discovery key of the feed with this name.
    pub fn resolve(&self, alias: &Alias) -> Result<Option<Hash>> {
        let listed = self.catalogue()?.get(Table::Names, &alias.to_bytes())?;
        if let Some(found) = self.if_stored(listed)? {
            return Ok(Some(found));
        }
        // Corestore 6 may have added it since the catalogue was made, under any of its key schemes.
        let Some(key_pair) = self.derive(alias)? else { return Ok(None) };
        let manifest = Manifest::single(*key_pair.public_key());
        for key in
            [manifest.key(), *key_pair.public_key(), Manifest { version: 0, ..manifest }.key()]
        {
            if self.contains(&discovery_key(&key))? {
                return Ok(Some(discovery_key(&key)));
            }
        }
        Ok(None)
    }

    /// The key pair that can sign `log`. Corestore 6 stored the name that it derives from instead.
    pub fn key_pair_of(&self, log: &Log) -> Result<Option<KeyPair>> {
        let stored = log.key_pair();
        let derived = match Alias::stored_in(|key| log.user_data(key)) {
            Some(alias) if stored.as_ref().is_none_or(|pair| pair.secret_key().is_none()) => {
                self.derive(&alias)?
            }
            _ => None,
        };
        Ok(derived.or(stored))
    }

    /// The catalogue's rows for the names that the feeds themselves hold.
    pub(super) fn stored_names(&self) -> Vec<Row> {
        // A feed that cannot be read says so when it is opened. It must not lock out the rest.
        let names = self.scan().unwrap_or_default().into_iter().filter_map(|key| {
            let header = self.header(&key).ok()??;
            let alias = Alias::stored_in(|name| header.user_data.get(name).cloned())?;
            Some((Table::Names, alias.to_bytes(), key.into()))
        });
        names.collect()
    }

    fn derive(&self, alias: &Alias) -> Result<Option<KeyPair>> {
        let parts: [&[u8]; 3] = [&namespace("corestore", 0), &alias.namespace, &alias.name];
        Ok(self.seed()?.map(|seed| KeyPair::from_seed(&blake2b(&seed, &parts))))
    }
}
