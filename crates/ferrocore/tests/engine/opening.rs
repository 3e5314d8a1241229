//! Real folders: what opens, what is refused, and that a refusal changes nothing.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use ferrocore::auth::{Identity, KeyPair};
use ferrocore::io::DiskFolder;
use ferrocore::{Log, Options, Result};
use tempfile::{TempDir, tempdir};

use crate::support::*;

fn open(folder: &TempDir, options: Options) -> Result<Log> {
    Log::open(DiskFolder::new(folder), options)
}

fn blocks() -> Vec<Vec<u8>> {
    (0..12).map(|fill| vec![fill; 10]).collect()
}

fn closed_feed() -> TempDir {
    let folder = tempdir().unwrap();
    let log = open(&folder, writer_options()).unwrap();
    append(&log, &blocks()).unwrap();
    log.close().unwrap();
    folder
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).ok())).collect()
}

fn flip(folder: &TempDir, name: &str, offset: usize) {
    let mut bytes = fs::read(folder.path().join(name)).unwrap();
    bytes[offset] ^= 1;
    fs::write(folder.path().join(name), bytes).unwrap();
}

#[track_caller]
fn assert_refused(folder: &TempDir, options: Options, expected: &str) {
    let before = contents(folder.path());
    assert_eq!(code(open(folder, options)), expected);
    assert!(contents(folder.path()) == before, "the folder was changed");
}

#[test]
fn all_state_is_the_same_after_a_reopen() {
    let folder = closed_feed();
    let state = |log: &Log| {
        let local = (log.user_data("large"), log.remote_contiguous_length(), log.key_pair());
        (log.key().copied(), log.authority().cloned(), log.head(), log.held(), local)
    };
    let log = open(&folder, Options::default()).unwrap();
    truncate(&log, 9).unwrap();
    clear(&log, 2..4).unwrap();
    log.set_user_data("large", Some(&[7; 10_000])).unwrap();
    log.set_remote_contiguous_length(5);
    log.close().unwrap();
    let before = state(&log);
    drop(log);
    assert_eq!(state(&open(&folder, Options::default()).unwrap()), before);
}

#[test]
fn a_folder_is_locked_until_its_log_is_dropped() {
    let folder = closed_feed();
    let log = open(&folder, Options::default()).unwrap();
    assert_refused(&folder, Options::default(), "ELOCKED");
    assert_refused(&folder, Options { read_only: true, ..Options::default() }, "ELOCKED");
    drop(log);
    open(&folder, Options::default()).unwrap();
}

#[test]
fn another_feeds_folder_is_refused() {
    let folder = closed_feed();
    let (key, key_pair) = (Some([5; 32]), Some(KeyPair::from_seed(&[5; 32])));
    for identity in
        [Identity { key, ..Identity::default() }, Identity { key_pair, ..Identity::default() }]
    {
        assert_refused(&folder, options(identity), "STORAGE_CONFLICT");
    }
}

#[test]
fn other_formats_and_strangers_files_are_never_taken_for_an_empty_folder() {
    let cases: [(&[&str], _); 7] = [
        (&["CORESTORE"], "UNSUPPORTED_FORMAT"),
        (&["db/CURRENT"], "UNSUPPORTED_FORMAT"),
        (&["key", "tree", "signatures"], "OPLOG_CORRUPT"),
        (&["primary-key"], "STORAGE_CONFLICT"),
        (&["data"], "STORAGE_CONFLICT"),
        (&["header"], "STORAGE_CONFLICT"),
        (&["oplog"], "OPLOG_CORRUPT"),
    ];
    for (names, expected) in cases {
        let folder = tempdir().unwrap();
        for path in names.iter().map(|name| folder.path().join(name)) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "not ours").unwrap();
        }
        assert_refused(&folder, Options::default(), expected);
    }
}

#[test]
fn an_empty_folder_stays_empty_if_nothing_is_to_be_created() {
    assert_refused(
        &tempdir().unwrap(),
        Options { create: false, ..Options::default() },
        "STORAGE_EMPTY",
    );
}

#[test]
fn other_files_outlive_creating_overwriting_and_purging() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("notes.txt"), "mine").unwrap();
    let before = contents(folder.path());
    append(&open(&folder, writer_options()).unwrap(), &blocks()).unwrap();
    let log = open(&folder, Options { overwrite: true, ..Options::default() }).unwrap();
    assert_eq!(length(&log), 0);
    log.purge().unwrap();
    assert_eq!(contents(folder.path()), before);
}

#[cfg(unix)]
#[test]
fn only_the_owner_can_read_the_files_with_the_secret_key() {
    use std::os::unix::fs::PermissionsExt;

    let folder = closed_feed();
    fs::set_permissions(folder.path().join("oplog"), fs::Permissions::from_mode(0o644)).unwrap();
    let log = open(&folder, Options::default()).unwrap();
    log.set_user_data("large", Some(&[7; 5000])).unwrap();
    log.close().unwrap();
    for name in ["oplog", "header"] {
        let mode = fs::metadata(folder.path().join(name)).unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600, "{name}");
    }
}

#[test]
fn a_read_only_log_recovers_in_memory_alone() {
    let folder = tempdir().unwrap();
    append(&open(&folder, writer_options()).unwrap(), &blocks()).unwrap();
    let before = contents(folder.path());
    let log = open(&folder, Options { read_only: true, ..Options::default() }).unwrap();
    assert_eq!(log.held().count(0..12), 12);
    assert_sound(&log, &blocks());
    assert_eq!(code(append(&log, &blocks())), "SESSION_NOT_WRITABLE");
    log.close().unwrap();
    assert!(contents(folder.path()) == before);
}

#[test]
fn damaged_or_missing_roots_are_refused() {
    // The roots of 12 blocks are nodes 7 and 19, and a node is 8 bytes of size and 32 of hash.
    for offset in [7 * 40, 7 * 40 + 8, 19 * 40 + 39] {
        let folder = closed_feed();
        flip(&folder, "tree", offset);
        assert_refused(&folder, Options::default(), "OPLOG_CORRUPT");
    }
    let folder = closed_feed();
    fs::remove_file(folder.path().join("tree")).unwrap();
    assert_refused(&folder, Options::default(), "OPLOG_CORRUPT");
}

#[test]
fn a_closed_feed_survives_damage_to_one_header_and_is_refused_with_both() {
    for offset in [20, 4096 + 20] {
        let folder = closed_feed();
        flip(&folder, "oplog", offset);
        let log = open(&folder, Options::default()).unwrap();
        assert_eq!((length(&log), log.discarded()), (12, 1));
        assert_sound(&log, &blocks());
        drop(log);
        [offset, offset ^ 4096].into_iter().for_each(|offset| flip(&folder, "oplog", offset));
        assert_refused(&folder, Options::default(), "OPLOG_CORRUPT");
    }
}

#[test]
fn an_audit_names_flipped_blocks_and_they_can_be_fetched_again() {
    let folder = closed_feed();
    [0, 59, 119].into_iter().for_each(|offset| flip(&folder, "data", offset));
    let log = open(&folder, Options::default()).unwrap();
    let audit = log.audit(false).unwrap();
    assert_eq!((indexes(&audit.damaged), audit.blocks), (vec![0, 5, 11], 9));
    assert_eq!(log.held().count(0..12), 12);

    log.audit(true).unwrap();
    assert_eq!(log.held().count(0..12), 9);
    peer::download(&log, &writer(&blocks()), [0, 5, 11]);
    assert_sound(&log, &blocks());
}

#[test]
fn an_audit_names_the_blocks_under_a_damaged_node() {
    let folder = closed_feed();
    flip(&folder, "tree", 9 * 40 + 8);
    let audit = open(&folder, Options::default()).unwrap().audit(false).unwrap();
    assert_eq!((indexes(&audit.unprovable), audit.damaged_nodes), (vec![4, 5, 6, 7], 1));
}
