//! Archives in memory, and a feed of each kind to make them of.

use std::sync::Arc;

use ferrocore::auth::{Identity, Key};
use ferrocore::hash::Suite;
use ferrocore::io::{Access, Folder, MemoryFolder, RandomAccess};
use ferrocore::log::{Form, Progress};
use ferrocore::{Blocks, Format, Log, Options, Result, Signing, Wait};

use super::{append, key_pair, options};

/// A file that a test can go on changing through its folder.
pub fn file_in(folder: &Arc<dyn Folder>) -> Box<dyn RandomAccess> {
    folder.open("sleep.dat", Access::default()).unwrap()
}

pub fn export(log: &Log, form: Form) -> Result<(Vec<u8>, Key)> {
    let folder = MemoryFolder::new();
    let exported = log.export_to(file_in(&folder), "sleep.dat", form, &Progress::default())?;
    let (file, mut bytes) = (file_in(&folder), vec![0; exported.size as usize]);
    assert_eq!(file.size().unwrap(), exported.size);
    file.read(0, &mut bytes, Wait::Yes).unwrap();
    Ok((bytes, exported.key))
}

pub fn open_archive(bytes: &[u8], key: Option<Key>) -> Result<Log> {
    let file = file_in(&MemoryFolder::new());
    file.write(0, bytes).unwrap();
    Log::open_archive(file, "sleep.dat", key)
}

/// The imported feed, opened anew.
pub fn import(archive: &Log) -> Result<Log> {
    let folder = MemoryFolder::new();
    archive.import_into(folder.clone(), &Progress::default())?;
    Ok(Log::open(folder, Options { create: false, ..Options::default() }).unwrap())
}

/// A feed of `blocks` for each way that a key can vouch for them alone.
pub fn feeds(blocks: &[Vec<u8>]) -> Vec<(&'static str, Log)> {
    let signer = Identity { key_pair: Some(key_pair()), ..Identity::default() };
    let compat = options(Identity { compat: true, ..signer.clone() });
    let sleep = Options { format: Some(Format::Sleep), ..options(signer.clone()) };
    let kinds = [
        ("blake2b", options(signer.clone())),
        ("blake3", options(Identity { suite: Suite::Blake3, ..signer })),
        ("legacy compat", Options { legacy: true, ..compat.clone() }),
        ("compat", compat),
        ("legacy sleep", Options { legacy: true, ..sleep.clone() }),
        ("sleep", sleep),
    ];
    let mut feeds = Vec::new();
    for (kind, options) in kinds {
        let log = Log::open(MemoryFolder::new(), options).unwrap();
        append(&log, blocks).unwrap();
        feeds.push((kind, log));
    }
    let draft = Log::open(MemoryFolder::new(), Options { draft: true, ..Options::default() });
    let draft = draft.unwrap();
    draft.append(&Blocks::from_iter(blocks), Signing::Unsigned, Wait::Yes).unwrap();
    draft.finalize().unwrap();
    feeds.push(("static sleep", draft));
    feeds
}

/// An archive of `blocks` of each kind, with its key.
pub fn archives(blocks: &[Vec<u8>]) -> Vec<(&'static str, Vec<u8>, Key)> {
    let (feeds, signer) = (feeds(blocks), key_pair());
    let own = feeds.iter().map(|(kind, log)| (*kind, log, Form::Feed));
    let drafts = [("sha256", Form::Sha256(&signer)), ("static sha256", Form::Sha256Static)];
    own.chain(drafts.map(|(kind, form)| (kind, &feeds[0].1, form)))
        .map(|(kind, log, form)| export(log, form).map(|(bytes, key)| (kind, bytes, key)).unwrap())
        .collect()
}
