//! An open store.

use std::sync::Arc;

use ferrocore::store::Alias;
use napi::Result;
use napi::bindgen_prelude::{Buffer, Env, Object, ToNapiValue, Uint8ArraySlice};
use napi_derive::napi;

use crate::convert::{buffer, copied, fixed, uint};
use crate::log::Log;
use crate::options::{Identity, OpenOptions};
use crate::workers::spawn;

type Engine = ferrocore::store::Store;

#[napi]
pub struct Store {
    inner: Option<Arc<Engine>>,
    inline: bool,
}

#[napi(object, object_to_js = false)]
pub struct Name<'a> {
    pub namespace: Uint8ArraySlice<'a>,
    pub name: Uint8ArraySlice<'a>,
}

impl Name<'_> {
    fn to_engine(&self) -> Result<Alias> {
        Ok(Alias { namespace: fixed(&self.namespace, "a namespace")?, name: self.name.to_vec() })
    }
}

#[napi(object)]
pub struct GroupUpdate {
    pub topic: Buffer,
    pub key: Buffer,
    pub time: f64,
}

impl Store {
    pub fn new(store: Engine, inline: bool) -> Self {
        Self { inner: Some(Arc::new(store)), inline }
    }

    fn later<'e, T: ToNapiValue + Send + 'static>(
        &self,
        env: &'e Env,
        work: impl FnOnce(&Engine) -> ferrocore::Result<T> + Send + 'static,
    ) -> Result<Object<'e>> {
        let closed = || napi::Error::from_reason("SESSION_CLOSED: the store is closed");
        let store = self.inner.clone().ok_or_else(closed)?;
        spawn(env, move || work(&store))
    }
}

#[napi]
impl Store {
    #[napi]
    pub fn seed<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, |store| Ok(store.seed()?.map(buffer)))
    }

    #[napi]
    pub fn set_seed<'e>(&self, env: &'e Env, seed: &[u8]) -> Result<Object<'e>> {
        let seed = fixed(seed, "a primary key")?;
        self.later(env, move |store| store.set_seed(&seed))
    }

    #[napi]
    pub fn contains<'e>(&self, env: &'e Env, discovery_key: &[u8]) -> Result<Object<'e>> {
        let discovery_key = fixed(discovery_key, "a discovery key")?;
        self.later(env, move |store| store.contains(&discovery_key))
    }

    #[napi]
    pub fn identity<'e>(&self, env: &'e Env, discovery_key: &[u8]) -> Result<Object<'e>> {
        let discovery_key = fixed(discovery_key, "a discovery key")?;
        self.later(env, move |store| Ok(store.identity(&discovery_key)?.map(Identity::from)))
    }

    #[napi]
    pub fn list<'e>(&self, env: &'e Env, namespace: Option<&[u8]>) -> Result<Object<'e>> {
        let namespace = namespace.map(|bytes| fixed(bytes, "a namespace")).transpose()?;
        self.later(env, move |store| Ok(buffer(store.list(namespace.as_ref())?.as_flattened())))
    }

    #[napi]
    pub fn resolve<'e>(&self, env: &'e Env, name: Name) -> Result<Object<'e>> {
        let alias = name.to_engine()?;
        self.later(env, move |store| Ok(store.resolve(&alias)?.map(copied)))
    }

    #[napi]
    pub fn has_first_feed<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, |store| Ok(store.first_feed()?.is_some()))
    }

    #[napi]
    pub fn open_log<'e>(
        &self,
        env: &'e Env,
        options: OpenOptions,
        discovery_key: Option<&[u8]>,
        name: Option<Name>,
    ) -> Result<Object<'e>> {
        let discovery_key =
            discovery_key.map(|bytes| fixed(bytes, "a discovery key")).transpose()?;
        let alias = name.as_ref().map(Name::to_engine).transpose()?;
        let (options, inline) = (options.to_engine()?, self.inline);
        self.later(env, move |store| {
            let log = store.open_log(discovery_key, alias.as_ref(), options)?;
            Ok(Log::new(store.key_pair_of(&log)?, log, inline))
        })
    }

    #[napi]
    pub fn recover<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, Engine::recover)
    }

    #[napi]
    pub fn prune<'e>(&self, env: &'e Env, discovery_key: &[u8]) -> Result<Object<'e>> {
        let discovery_key = fixed(discovery_key, "a discovery key")?;
        self.later(env, move |store| {
            store.prune(&discovery_key);
            Ok(())
        })
    }

    #[napi]
    pub fn touch_groups<'e>(&self, env: &'e Env, updates: Vec<GroupUpdate>) -> Result<Object<'e>> {
        let updates: Vec<_> = (updates.iter())
            .map(|update| {
                Ok((
                    fixed(&update.topic, "a topic")?,
                    fixed(&update.key, "a key")?,
                    uint(update.time),
                ))
            })
            .collect::<Result<_>>()?;
        self.later(env, move |store| store.touch_groups(&updates))
    }

    #[napi]
    pub fn group<'e>(&self, env: &'e Env, topic: &[u8]) -> Result<Object<'e>> {
        let topic = fixed(topic, "a topic")?;
        self.later(env, move |store| {
            let update = |(time, key)| GroupUpdate {
                topic: buffer(topic),
                key: buffer(key),
                time: time as f64,
            };
            Ok(store.group(&topic)?.into_iter().map(update).collect::<Vec<_>>())
        })
    }

    /// The lock is free when this settles, provided that all other work has settled before.
    #[napi]
    pub fn close<'e>(&mut self, env: &'e Env) -> Result<Object<'e>> {
        let store = self.inner.take();
        spawn(env, move || {
            drop(store);
            Ok(())
        })
    }
}
