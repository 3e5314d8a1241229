//! An open feed: its getters, its end, and the two ways that work on it is run.

use std::cell::RefCell;
use std::sync::Arc;

use ferrocore::auth::{self, KeyPair};
use ferrocore::hash::Suite;
use ferrocore::{Error, Wait};
use napi::Result;
use napi::bindgen_prelude::{Buffer, Either, Env, Object, ToNapiValue};
use napi_derive::napi;

use crate::bitfield::Bitfield;
use crate::convert::{Size, to_js, uint};
use crate::options::Identity;
use crate::workers::{guarded, spawn};

/// A result that was ready at once, or the promise of one.
pub type Soon<'e, T> = Either<T, Object<'e>>;

#[napi]
pub struct Log {
    inner: Option<Arc<ferrocore::Log>>,
    key_pair: Option<KeyPair>,
    /// Whether a write may run on the JavaScript thread.
    pub(crate) inline: bool,
    /// The last key pair that signed, since deriving one costs as much as a signature.
    pub(crate) signer: RefCell<Option<KeyPair>>,
}

impl Log {
    pub fn new(key_pair: Option<KeyPair>, log: Arc<ferrocore::Log>, inline: bool) -> Self {
        Self { inner: Some(log), signer: RefCell::new(key_pair.clone()), key_pair, inline }
    }

    pub fn engine(&self) -> Result<&Arc<ferrocore::Log>> {
        self.inner
            .as_ref()
            .ok_or_else(|| napi::Error::from_reason("SESSION_CLOSED: the feed is closed"))
    }

    /// Runs `work` on a worker.
    pub fn later<'e, T: ToNapiValue + Send + 'static>(
        &self,
        env: &'e Env,
        work: impl FnOnce(&ferrocore::Log) -> ferrocore::Result<T> + Send + 'static,
    ) -> Result<Object<'e>> {
        let log = self.engine()?.clone();
        spawn(env, move || work(&log))
    }

    /// Runs `work` on this thread, unless it would block.
    pub fn now<T>(
        &self,
        work: impl FnOnce(&ferrocore::Log) -> ferrocore::Result<T>,
    ) -> Result<Option<T>> {
        let log = self.engine()?;

        match guarded(|| work(log))? {
            Err(Error::WouldBlock) => Ok(None),
            result => result.map(Some).map_err(to_js),
        }
    }

    /// Runs `work` on this thread if `inline` and it would not block, and else on a worker.
    pub fn soon<'e, T: ToNapiValue + Send + 'static>(
        &self,
        env: &'e Env,
        inline: bool,
        work: impl Fn(&ferrocore::Log, Wait) -> ferrocore::Result<T> + Send + 'static,
    ) -> Result<Soon<'e, T>> {
        if inline && let Some(result) = self.now(|log| work(log, Wait::No))? {
            return Ok(Either::A(result));
        }
        self.later(env, move |log| work(log, Wait::Yes)).map(Either::B)
    }
}

#[napi(object)]
pub struct Hints {
    pub remote_contiguous_length: f64,
    pub frozen: bool,
    pub discarded: u32,
    pub format: String,
    pub speaks_dat: bool,
    pub hash_type: String,
}

#[napi]
impl Log {
    #[napi]
    pub fn identity(&self) -> Result<Identity> {
        let log = self.engine()?;
        let manifest = log.authority().map(|authority| authority.manifest().clone());
        let manifest =
            manifest.filter(|manifest| matches!(manifest.suite, Suite::Blake2b | Suite::Blake3));
        let (key, key_pair) = (log.key().copied(), self.key_pair.clone());
        Ok(auth::Identity { key, manifest, key_pair, ..Default::default() }.into())
    }

    #[napi]
    pub fn size(&self) -> Result<Size> {
        Ok(Size::from(&*self.engine()?.head()))
    }

    #[napi]
    pub fn signature(&self) -> Result<Option<Buffer>> {
        Ok(self.engine()?.head().signature.clone().map(Buffer::from))
    }

    #[napi]
    pub fn held(&self) -> Result<Bitfield> {
        Ok(Bitfield(self.engine()?.held()))
    }

    #[napi]
    pub fn hints(&self) -> Result<Hints> {
        let log = self.engine()?;
        Ok(Hints {
            remote_contiguous_length: log.remote_contiguous_length() as f64,
            frozen: log.is_frozen(),
            discarded: log.discarded() as u32,
            format: log.format().to_string(),
            speaks_dat: log.suite() == Suite::Blake2bDat,
            hash_type: log.suite().name().into(),
        })
    }

    #[napi]
    pub fn user_data(&self, key: String) -> Result<Option<Buffer>> {
        Ok(self.engine()?.user_data(&key).map(Buffer::from))
    }

    #[napi]
    pub fn flush<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, ferrocore::Log::flush)
    }

    /// The lock is free when this settles, provided that all other work has settled before.
    #[napi]
    pub fn close<'e>(
        &mut self,
        env: &'e Env,
        remote_contiguous_length: f64,
        purge: bool,
    ) -> Result<Object<'e>> {
        self.engine()?;
        let log = self.inner.take().expect("it was open a moment ago");
        spawn(env, move || {
            log.set_remote_contiguous_length(uint(remote_contiguous_length));
            if purge { log.purge() } else { log.close() }
        })
    }
}
