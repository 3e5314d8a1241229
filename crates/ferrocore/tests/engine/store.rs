//! Many feeds in one folder.

use std::sync::Arc;

use ferrocore::auth::discovery_key;
use ferrocore::io::{DiskFolder, Folder, MemoryFolder};
use ferrocore::store::{Alias, Store};
use ferrocore::{Blocks, Durability, Log, Options, Signing, Wait};
use tempfile::tempdir;

use crate::support::*;

fn open(folder: &Arc<dyn Folder>) -> Store {
    Store::open(folder.clone(), false, Durability::None).unwrap()
}

fn alias(namespace: u8, name: &str) -> Alias {
    Alias { namespace: [namespace; 32], name: name.into() }
}

fn create(store: &Store, alias: Option<&Alias>, seed: u64) -> Arc<Log> {
    let seed = Random(seed).bytes(32).try_into().unwrap();
    let mut options = Options { durability: Durability::None, ..Options::default() };
    options.identity.key_pair = Some(ferrocore::auth::KeyPair::from_seed(&seed));
    store.open_log(None, alias, options).unwrap()
}

#[test]
fn names_lead_to_their_feeds_after_a_reopen_with_or_without_the_catalogue() {
    let (folder, aliases) = (MemoryFolder::new(), [alias(1, "a"), alias(1, "ab"), alias(2, "a")]);
    let store = open(&folder);
    let keys = [0, 1, 2]
        .map(|at| discovery_key(create(&store, Some(&aliases[at]), at as u64).key().unwrap()));
    drop(store);
    for _ in 0..2 {
        let store = open(&folder);
        assert_eq!(aliases.each_ref().map(|alias| store.resolve(alias).unwrap()), keys.map(Some));
        assert_eq!(store.resolve(&alias(2, "ab")).unwrap(), None);
        assert_eq!(store.list(Some(&[1; 32])).unwrap(), keys[..2]);
        assert_eq!(store.list(None).unwrap().len(), 3);
        drop(store);
        folder.remove("catalogue.v1").unwrap();
    }
}

#[test]
fn a_purged_feed_loses_its_name() {
    let store = open(&MemoryFolder::new());
    create(&store, Some(&alias(1, "a")), 1).purge().unwrap();
    assert_eq!(store.resolve(&alias(1, "a")).unwrap(), None);
    assert!(store.list(None).unwrap().is_empty());
}

#[test]
fn a_feed_is_open_once_at_a_time() {
    let store = open(&MemoryFolder::new());
    let log = create(&store, None, 1);
    let key = *log.key().unwrap();
    let again = || store.open_log(Some(discovery_key(&key)), None, Options::default());
    // Enough others come and go that the store tidies its list of open feeds.
    (2..40).for_each(|seed| drop(create(&store, None, seed)));
    assert_eq!(code(again()), "ELOCKED");
    drop(log);
    assert_eq!(again().unwrap().key().unwrap(), &key);
}

#[test]
fn an_unknown_discovery_key_creates_nothing() {
    let store = open(&MemoryFolder::new());
    assert_eq!(code(store.open_log(Some([3; 32]), None, Options::default())), "STORAGE_EMPTY");
    assert!(store.list(None).unwrap().is_empty());
}

#[test]
fn a_store_is_locked_and_is_no_single_feed() {
    let [first, second] = [(); 2].map(|()| tempdir().unwrap());
    let (folder, feed) = (DiskFolder::new(&first), DiskFolder::new(&second));
    let store = open(&folder);
    store.set_seed(&[8; 32]).unwrap();
    assert_eq!(code(Store::open(folder.clone(), false, Durability::None)), "ELOCKED");
    assert_eq!(code(Log::open(folder.clone(), Options::default())), "STORAGE_CONFLICT");
    drop(store);
    assert_eq!(open(&folder).seed().unwrap(), Some([8; 32]));

    Log::open(feed.clone(), Options::default()).unwrap();
    assert_eq!(code(Store::open(feed, false, Durability::None)), "STORAGE_CONFLICT");
}

#[cfg(target_os = "linux")]
#[test]
fn descriptors_stay_bounded_however_many_feeds_are_open() {
    let directory = tempdir().unwrap();
    let store = open(&DiskFolder::new(&directory));
    let logs = Vec::from_iter((0..400).map(|seed| create(&store, None, seed)));
    for log in &logs {
        let key_pair = log.key_pair().unwrap();
        log.append(&Blocks::from_iter([log.key().unwrap()]), Signing::With(&key_pair), Wait::Yes)
            .unwrap();
        log.close().unwrap();
    }
    assert!(logs.iter().all(|log| log.get(0).unwrap().unwrap() == log.key().unwrap()));

    let root = directory.path().canonicalize().unwrap();
    let targets = std::fs::read_dir("/proc/self/fd")
        .unwrap()
        .filter_map(|entry| entry.ok()?.path().read_link().ok());
    // The pool, and the store's lock.
    let count = targets.filter(|target| target.starts_with(&root)).count();
    assert!((1..=513).contains(&count), "{count} descriptors");
}
