//! The places where a feed or a store can live.

use std::sync::Arc;

use ferrocore::io::{self, DiskFolder, MemoryFolder};
use napi::Result;
use napi::bindgen_prelude::{Env, Object};
use napi_derive::napi;

use crate::adapter::{AdapterFolder, Dispatch};
use crate::log::Log;
use crate::options::{OpenOptions, durability};
use crate::store::Store;
use crate::workers::spawn;

#[napi]
pub struct Folder {
    inner: Arc<dyn io::Folder>,
    /// False for a storage in JavaScript, which the JavaScript thread must never wait for.
    inline: bool,
}

#[napi]
impl Folder {
    #[napi(factory)]
    pub fn disk(path: String) -> Self {
        Self { inner: DiskFolder::new(path), inline: true }
    }

    #[napi(factory)]
    pub fn memory() -> Self {
        Self { inner: MemoryFolder::new(), inline: true }
    }

    #[napi(factory)]
    pub fn adapter(dispatch: Dispatch) -> Self {
        Self { inner: Arc::new(AdapterFolder::new(dispatch)), inline: false }
    }

    /// The format of the feed here, if there is one and that can be told at once.
    #[napi]
    pub fn format_now(&self) -> Option<String> {
        let format = self.inline.then(|| ferrocore::Log::format_in(self.inner.clone()))?;
        Some(format.ok()??.to_string())
    }

    #[napi]
    pub fn open_log<'e>(&self, env: &'e Env, options: OpenOptions) -> Result<Object<'e>> {
        let (folder, inline, mut options) = (self.inner.clone(), self.inline, options.to_engine()?);
        if !inline {
            // Such a storage cannot sync, so nothing is gained by holding writes back for one.
            options.durability = ferrocore::Durability::None;
        }
        spawn(env, move || {
            let log = ferrocore::Log::open(folder, options)?;
            Ok(Log::new(log.key_pair(), Arc::new(log), inline))
        })
    }

    #[napi]
    pub fn open_store<'e>(
        &self,
        env: &'e Env,
        read_only: bool,
        mode: String,
    ) -> Result<Object<'e>> {
        let (folder, inline, durability) = (self.inner.clone(), self.inline, durability(&mode)?);
        spawn(env, move || {
            Ok(Store::new(ferrocore::store::Store::open(folder, read_only, durability)?, inline))
        })
    }
}
