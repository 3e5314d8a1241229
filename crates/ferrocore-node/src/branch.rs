//! Branches, values and atoms.

use ferrocore::log::{self as engine, Edit, Growth, Shelf, Space};
use ferrocore::wire::Reply;
use ferrocore::{Error, Wait};
use napi::Result;
use napi::bindgen_prelude::{ClassInstance, Either, Env, Object, Uint8ArraySlice};
use napi_derive::napi;

use crate::convert::{Copied, to_js, uint};
use crate::log::{Log, Soon};
use crate::overlay::Overlay;
use crate::workers::{guarded, spawn};
use crate::write::{Credentials, Signer};

#[napi(object, object_to_js = false)]
pub struct Change<'a> {
    pub log: ClassInstance<'a, Log>,
    pub blocks: Option<BlocksChange<'a>>,
    pub branches: Vec<BranchChange<'a>>,
    pub values: Vec<ValueChange<'a>>,
}

/// With a `fork`, the feed is cut to what the overlay shares first.
#[napi(object, object_to_js = false)]
pub struct BlocksChange<'a> {
    pub overlay: ClassInstance<'a, Overlay>,
    pub length: f64,
    pub fork: Option<f64>,
    pub by: Credentials<'a>,
}

/// Without an overlay, the branch is deleted.
#[napi(object, object_to_js = false)]
pub struct BranchChange<'a> {
    pub name: String,
    pub overlay: Option<ClassInstance<'a, Overlay>>,
    pub fork: f64,
}

/// Without a value, the keys from `key` up to `end` are deleted.
#[napi(object, object_to_js = false)]
pub struct ValueChange<'a> {
    pub branch: String,
    pub local: bool,
    pub key: Uint8ArraySlice<'a>,
    pub value: Option<Uint8ArraySlice<'a>>,
    pub end: Option<Uint8ArraySlice<'a>>,
}

#[napi(object, object_from_js = false)]
pub struct Branch {
    pub overlay: Overlay,
    pub fork: f64,
}

#[napi(object, object_from_js = false)]
pub struct Pair {
    pub key: Copied,
    pub value: Copied,
}

/// A [`Change`], owned so that it can go to a worker.
struct Owned {
    log: std::sync::Arc<ferrocore::Log>,
    blocks: Option<(ferrocore::Overlay, u64, Option<u64>, Signer)>,
    edits: Vec<Edit>,
}

fn shelf(branch: String, local: bool) -> Shelf {
    Shelf { branch, space: if local { Space::Local } else { Space::UserData } }
}

impl Owned {
    fn of(Change { log, blocks, branches, values }: Change) -> Result<Self> {
        let blocks = blocks.map(|BlocksChange { overlay, length, fork, by }| {
            log.signer(&by).map(|signer| (overlay.0.clone(), uint(length), fork.map(uint), signer))
        });
        let branches =
            branches.into_iter().map(|BranchChange { name, overlay, fork }| match overlay {
                Some(overlay) => Edit::SetBranch(
                    name,
                    engine::Branch { overlay: overlay.0.clone(), fork: uint(fork) },
                ),
                None => Edit::DeleteBranch(name),
            });
        let values = values.into_iter().map(|ValueChange { branch, local, key, value, end }| {
            let (shelf, key) = (shelf(branch, local), key.to_vec());
            match value {
                Some(value) => Edit::Put(shelf, key, value.to_vec()),
                None => Edit::Delete(shelf, key, end.map(|end| end.to_vec())),
            }
        });
        let edits = branches.chain(values).collect();
        Ok(Self { log: log.engine()?.clone(), blocks: blocks.transpose()?, edits })
    }

    fn borrowed(&self) -> (&ferrocore::Log, engine::Change<'_>) {
        let blocks = self.blocks.as_ref().map(|(overlay, length, fork, signer)| {
            let rewrite = fork.map(|fork| Growth::Rewrite(overlay, fork));
            (rewrite.unwrap_or(Growth::Extend(overlay, *length)), signer.signing())
        });
        (&self.log, engine::Change { blocks, edits: &self.edits })
    }
}

/// Stores every change, or none.
#[napi]
pub fn change<'e>(env: &'e Env, changes: Vec<Change>, inline: bool) -> Result<Soon<'e, ()>> {
    let inline = inline && changes.iter().all(|change| change.log.inline);
    let changes = changes.into_iter().map(Owned::of).collect::<Result<Vec<_>>>()?;
    let store = move |wait| {
        ferrocore::Log::change_together(changes.iter().map(Owned::borrowed).collect(), wait)
    };
    match inline.then(|| guarded(|| store(Wait::No))).transpose()? {
        None | Some(Err(Error::WouldBlock)) => spawn(env, move || store(Wait::Yes)).map(Either::B),
        Some(stored) => stored.map(Either::A).map_err(to_js),
    }
}

#[napi]
impl Log {
    #[napi]
    pub fn branch_names<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, ferrocore::Log::branch_names)
    }

    #[napi]
    pub fn branch<'e>(&self, env: &'e Env, name: String) -> Result<Object<'e>> {
        self.later(env, move |log| {
            Ok(log.branch(&name)?.map(|engine::Branch { overlay, fork }| Branch {
                overlay: Overlay(overlay),
                fork: fork as f64,
            }))
        })
    }

    #[napi]
    pub fn values(
        &self,
        (branch, local): (String, bool),
        start: &[u8],
        end: Option<&[u8]>,
    ) -> Result<Vec<Pair>> {
        let pairs = self.now(|log| log.values(&shelf(branch, local), start, end))?;
        let pair = |(key, value)| Pair { key: Copied(key), value: Copied(value) };
        Ok(pairs.into_iter().flatten().map(pair).collect())
    }

    #[napi]
    pub fn copy_prologue<'e>(
        &self,
        env: &'e Env,
        source: &Log,
        overlay: Option<&Overlay>,
    ) -> Result<Object<'e>> {
        let (source, overlay) =
            (source.engine()?.clone(), overlay.map(|overlay| overlay.0.clone()));
        self.later(env, move |log| log.copy_prologue(&source, overlay.as_ref()))
    }

    /// The length that the feed would have after those of these `data` messages that verify.
    #[napi]
    pub fn length_after<'e>(&self, env: &'e Env, messages: Vec<&[u8]>) -> Result<Object<'e>> {
        let messages: Vec<_> = messages.iter().map(|message| message.to_vec()).collect();
        self.later(env, move |log| {
            let decode = |bytes| Reply::decode(bytes, ferrocore::wire::Framing::Data).ok();
            let replies: Vec<_> = messages.iter().map(Vec::as_slice).filter_map(decode).collect();
            Ok(log.length_after(&replies)? as f64)
        })
    }
}
