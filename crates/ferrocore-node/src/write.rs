//! The changes that the feed's own user makes.

use ferrocore::auth::{KeyPair, Manifest};
use ferrocore::{Blocks, Signing};
use napi::Result;
use napi::bindgen_prelude::{Env, Object, Uint8ArraySlice};
use napi_derive::napi;

use crate::convert::{Size, range, to_js, uint};
use crate::log::{Log, Soon};

/// A signature, or else a key pair, or else neither.
#[napi(object, object_to_js = false)]
pub struct Credentials<'a> {
    pub signature: Option<Uint8ArraySlice<'a>>,
    pub public_key: Option<Uint8ArraySlice<'a>>,
    pub secret_key: Option<Uint8ArraySlice<'a>>,
}

/// [`Signing`], owned so that it can go to a worker.
pub struct Signer(Option<Vec<u8>>, Option<KeyPair>);

impl Signer {
    pub fn signing(&self) -> Signing<'_> {
        match self {
            Self(Some(signature), _) => Signing::Given(signature),
            Self(None, Some(key_pair)) => Signing::With(key_pair),
            Self(None, None) => Signing::Unsigned,
        }
    }
}

impl Log {
    pub fn signer(&self, credentials: &Credentials) -> Result<Signer> {
        let (None, Some(public_key)) = (&credentials.signature, credentials.public_key.as_deref())
        else {
            return Ok(Signer(credentials.signature.as_deref().map(<[u8]>::to_vec), None));
        };
        let (secret_key, mut last) = (credentials.secret_key.as_deref(), self.signer.borrow_mut());
        let is_same = |last: &KeyPair| {
            last.public_key() == public_key
                && last.secret_key().as_ref().map(|key| &key[..]) == secret_key
        };
        if !last.as_ref().is_some_and(is_same) {
            *last = Some(KeyPair::from_bytes(public_key, secret_key).map_err(to_js)?);
        }
        Ok(Signer(None, last.clone()))
    }
}

#[napi]
impl Log {
    /// The blocks are `chunks` end to end, cut at `sizes`.
    #[napi]
    pub fn append<'e>(
        &self,
        env: &'e Env,
        chunks: Vec<&[u8]>,
        sizes: &[u32],
        credentials: Credentials,
        inline: bool,
    ) -> Result<Soon<'e, Size>> {
        let blocks = Blocks::new(chunks.concat(), sizes.to_vec()).map_err(to_js)?;
        let signer = self.signer(&credentials)?;
        self.soon(env, inline && self.inline, move |log, wait| {
            Ok(Size::from(&*log.append(&blocks, signer.signing(), wait)?))
        })
    }

    #[napi]
    pub fn truncate<'e>(
        &self,
        env: &'e Env,
        length: f64,
        fork: f64,
        credentials: Credentials,
    ) -> Result<Object<'e>> {
        let signer = self.signer(&credentials)?;
        self.later(env, move |log| {
            Ok(Size::from(&*log.truncate(uint(length), uint(fork), signer.signing())?))
        })
    }

    /// `runs` is starts and ends, in turn.
    #[napi]
    pub fn clear<'e>(&self, env: &'e Env, runs: Vec<f64>) -> Result<Object<'e>> {
        let ranges: Vec<_> =
            runs.as_chunks().0.iter().map(|&[start, end]| range(start, end)).collect();
        self.later(env, move |log| Ok(log.clear(&ranges)? as f64))
    }

    #[napi]
    pub fn set_manifest<'e>(&self, env: &'e Env, manifest: &[u8]) -> Result<Object<'e>> {
        let manifest = Manifest::from_bytes(manifest).map_err(to_js)?;
        self.later(env, move |log| log.set_manifest(manifest))
    }

    #[napi]
    pub fn set_user_data<'e>(
        &self,
        env: &'e Env,
        key: String,
        value: Option<&[u8]>,
    ) -> Result<Object<'e>> {
        let value = value.map(<[u8]>::to_vec);
        self.later(env, move |log| log.set_user_data(&key, value.as_deref()))
    }

    #[napi]
    pub fn mark<'e>(&self, env: &'e Env, start: f64, end: f64) -> Result<Object<'e>> {
        self.later(env, move |log| log.mark(range(start, end)))
    }

    #[napi]
    pub fn clear_marks<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, ferrocore::Log::clear_marks)
    }
}
