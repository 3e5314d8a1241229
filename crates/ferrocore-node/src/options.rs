//! The options of an opening feed, and its identity once it is open.

use ferrocore::auth::{self, Manifest};
use ferrocore::hash::Suite;
use ferrocore::{Durability, Format};
use napi::Result;
use napi::bindgen_prelude::Uint8ArraySlice;
use napi_derive::napi;

use crate::convert::{Copied, copied, fixed, to_js};

#[napi(object, object_to_js = false)]
pub struct OpenOptions<'a> {
    pub key: Option<Uint8ArraySlice<'a>>,
    pub manifest: Option<Uint8ArraySlice<'a>>,
    pub public_key: Option<Uint8ArraySlice<'a>>,
    pub secret_key: Option<Uint8ArraySlice<'a>>,
    pub format: Option<String>,
    pub draft: bool,
    pub store_secret_key: bool,
    pub blake3: bool,
    pub compat: bool,
    pub durability: String,
    pub create: bool,
    pub overwrite: bool,
    pub force: bool,
    pub read_only: bool,
    pub lock: bool,
    pub legacy: bool,
}

impl OpenOptions<'_> {
    pub fn to_engine(&self) -> Result<ferrocore::Options> {
        let secret_key = self.secret_key.as_deref();
        let key_pair =
            self.public_key.as_deref().map(|key| auth::KeyPair::from_bytes(key, secret_key));
        let identity = auth::Identity {
            key: self.key.as_deref().map(|key| fixed(key, "a key")).transpose()?,
            manifest: self
                .manifest
                .as_deref()
                .map(Manifest::from_bytes)
                .transpose()
                .map_err(to_js)?,
            key_pair: key_pair.transpose().map_err(to_js)?,
            suite: if self.blake3 { Suite::Blake3 } else { Suite::Blake2b },
            compat: self.compat,
        };
        let Self {
            draft, store_secret_key, create, overwrite, force, read_only, lock, legacy, ..
        } = *self;

        Ok(ferrocore::Options {
            identity,
            format: self.format.as_deref().map(format).transpose()?,
            draft,
            store_secret_key,
            durability: durability(&self.durability)?,
            create,
            overwrite,
            force,
            read_only,
            lock,
            legacy,
            ..ferrocore::Options::default()
        })
    }
}

fn format(name: &str) -> Result<Format> {
    let found =
        [Format::Hypercore, Format::Sleep].into_iter().find(|format| format.to_string() == name);
    found.ok_or_else(|| {
        to_js(ferrocore::Error::BadArgument(format!(
            "format is 'hypercore' or 'sleep', not '{name}'"
        )))
    })
}

pub fn durability(name: &str) -> Result<Durability> {
    match name {
        "grouped" => Ok(Durability::Grouped),
        "each" => Ok(Durability::Each),
        "none" => Ok(Durability::None),
        _ => Err(to_js(ferrocore::Error::BadArgument(format!(
            "durability is 'grouped', 'each' or 'none', not '{name}'"
        )))),
    }
}

#[napi(object, object_from_js = false, use_nullable = true)]
pub struct Identity {
    pub key: Option<Copied>,
    pub manifest: Option<Copied>,
    pub public_key: Option<Copied>,
    pub secret_key: Option<Copied>,
}

impl From<auth::Identity> for Identity {
    fn from(auth::Identity { key, manifest, key_pair, .. }: auth::Identity) -> Self {
        Self {
            key: key.map(copied),
            manifest: manifest.map(|manifest| Copied(manifest.to_bytes())),
            public_key: key_pair.as_ref().map(|key_pair| copied(*key_pair.public_key())),
            secret_key: key_pair.and_then(|key_pair| key_pair.secret_key()).map(copied),
        }
    }
}
