//! Repairing a damaged feed.

use napi::Result;
use napi::bindgen_prelude::{Env, Object};
use napi_derive::napi;

use crate::convert::{fixed, flatten};
use crate::workers::spawn;

#[napi(object)]
pub struct Repair {
    pub length: f64,
    pub blocks: f64,
    pub rebuilt_nodes: f64,
    pub dropped_nodes: f64,
    pub regained: Vec<f64>,
    pub lost: Vec<f64>,
    pub is_shortened: bool,
    pub secret_key: Option<String>,
    pub notes: Vec<String>,
    pub copies: Vec<String>,
}

#[napi]
pub fn repair<'e>(env: &'e Env, path: String, key: Option<&[u8]>) -> Result<Object<'e>> {
    let key = key.map(|key| fixed(key, "a key")).transpose()?;
    let folder = ferrocore::io::DiskFolder::new(path);
    spawn(env, move || {
        let repair = ferrocore::Log::repair(folder, key)?;
        Ok(Repair {
            length: repair.length as f64,
            blocks: repair.blocks as f64,
            rebuilt_nodes: repair.rebuilt_nodes as f64,
            dropped_nodes: repair.dropped_nodes as f64,
            regained: flatten(repair.regained.runs_in(0..u64::MAX)),
            lost: flatten(repair.lost.runs_in(0..u64::MAX)),
            is_shortened: repair.is_shortened,
            secret_key: repair.secret_key,
            notes: repair.notes,
            copies: repair.copies,
        })
    })
}
