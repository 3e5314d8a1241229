//! The files of a feed's folder as plain bytes, and what must hold whatever is done to those.

use std::collections::BTreeMap;
use std::sync::Arc;

use ferrocore::auth::Key;
use ferrocore::io::{Access, Folder, MemoryFolder, RandomAccess};
use ferrocore::tree::Head;
use ferrocore::{Blocks, Format, Log, Options, Signing, Wait};

use crate::feeds::{self, Kind, SIGNERS, length};
use crate::memory::Budget;
use crate::reader;
use crate::script::Script;

const NAMES: [&str; 9] =
    ["tree", "bitfield", "data", "oplog", "header", "signatures", "key", "secret_key", "marks.v1"];

#[derive(Clone)]
pub struct Snapshot {
    pub key: Option<Key>,
    pub head: Arc<Head>,
    /// Damage has been given valid checksums, which vouch for what an audit does not look at.
    pub is_forged: bool,
    /// It plans a rewrite, which opening starts on before it can tell that the plan is wrong.
    pub has_plan: bool,
    /// Those that are not empty.
    pub files: BTreeMap<&'static str, Vec<u8>>,
}

pub fn read(file: &dyn RandomAccess) -> Vec<u8> {
    let mut bytes = vec![0; file.size().unwrap() as usize];
    file.read(0, &mut bytes, Wait::Yes).unwrap();
    bytes
}

fn files_in(folder: &dyn Folder) -> BTreeMap<&'static str, Vec<u8>> {
    let files = NAMES.map(|name| (name, read(&*folder.open(name, Access::default()).unwrap())));
    files.into_iter().filter(|(_, bytes)| !bytes.is_empty()).collect()
}

impl Snapshot {
    /// `folder` as the death of the process would leave it now.
    pub fn of(log: &Log, folder: &dyn Folder) -> Self {
        Self {
            key: log.key().copied(),
            head: log.head(),
            is_forged: false,
            has_plan: false,
            files: files_in(folder),
        }
    }

    /// A writer's folder after each kind of change, closed and not.
    pub fn of_writer(kind: Kind) -> Vec<Self> {
        let (folder, mut snapshots) = (MemoryFolder::new(), Vec::new());
        let log = kind.open(folder.clone());
        let mut keep = || snapshots.push(Self::of(&log, &*folder));
        keep();
        feeds::grow(&log, 0, 7);
        log.close().unwrap();
        keep();
        [8, 11, 37].into_iter().for_each(|end| feeds::grow(&log, 0, end));
        keep();
        log.clear(&[2..4, 30..37]).unwrap();
        log.mark(3..9).unwrap();
        keep();
        feeds::rewind(&log);
        feeds::grow(&log, 1, 30);
        keep();
        if log.format() == Format::Hypercore {
            // More than a header's slot holds.
            log.set_user_data("large", Some(&[7; 4200])).unwrap();
            keep();
        }
        log.finalize().and_then(|_| log.close()).unwrap();
        keep();
        snapshots
    }

    /// Makes one change to one file.
    pub fn edit(&mut self, script: &mut Script) {
        let mut names: Vec<_> = self.files.keys().copied().collect();
        names.push("tree");
        let name = *script.pick(&names);
        script.edit(self.files.entry(name).or_default());
    }

    /// Opens the files, and uses or repairs the feed. `meet` does what depends on the format. Its
    /// last argument allows it changes after which the feed need not be sound.
    ///
    /// An opening that fails or is read-only must change nothing. A block that the audit passes
    /// must be true, and a feed that it passes must take more blocks and keep them.
    pub fn exercise(mut self, script: &mut Script, meet: impl Fn(&mut Script, &Log, bool)) {
        self.files.retain(|_, bytes| !bytes.is_empty());
        let (budget, folder) = (Budget::for_log(), MemoryFolder::new());
        for (name, bytes) in &self.files {
            let is_bitmap = matches!(*name, "bitfield" | "marks.v1");
            (if is_bitmap { Budget::grant_bitmap } else { Budget::grant })(&budget, bytes.len());
            folder.open(name, Access::default()).unwrap().write(0, bytes).unwrap();
        }
        let options = Options { create: false, read_only: script.one_in(4), ..Options::default() };
        let opened = Log::open(folder.clone(), options.clone());
        if opened.is_err() && !self.has_plan || options.read_only {
            assert!(files_in(&*folder) == self.files, "opening changed a file: {:?}", opened.err());
        }
        let Ok(log) = opened else { return self.repair(folder) };
        reader::probe(script, &log);
        log.marks().unwrap();
        if let Ok(image) = log.image() {
            let _ = image.read(&log, script.range());
        }
        let is_sound = self.audit(&log);
        let may_change = script.flag();
        meet(script, &log, may_change);
        if options.read_only {
            drop(log);
            return self.repair(folder);
        }
        let appended = change(script, &log);
        let (head, held) = (log.head(), log.held());
        let closed = log.close();
        assert!(closed.is_ok() || may_change, "{closed:?}");
        drop(log);
        if head.roots.length() > feeds::MAX_REOPENED {
            return;
        }
        let reopened = Log::open(folder, options);
        if is_sound && !self.is_forged && !may_change {
            let log = reopened.unwrap();
            assert_eq!((&log.head().roots, log.held()), (&head.roots, held));
            if appended {
                assert_eq!(log.get(length(&log) - 1).unwrap().as_deref(), Some(&b"more"[..]));
            }
        }
    }

    /// A repair may refuse. Otherwise it must leave the feed undamaged.
    fn repair(&self, folder: Arc<dyn Folder>) {
        if self.key.is_some() && !self.is_forged && Log::repair(folder.clone(), self.key).is_ok() {
            let log = Log::open(folder, Options { create: false, ..Options::default() }).unwrap();
            assert!(self.audit(&log), "after a repair: {:?}", log.audit(false));
        }
    }

    /// Whether `log` is still the feed, and undamaged.
    fn audit(&self, log: &Log) -> bool {
        let Ok(audit) = log.audit(false) else { return false };
        if audit.bad_signature || log.key().is_none() || log.key() != self.key.as_ref() {
            return false;
        }
        let mut passed = log.held();
        let failed =
            audit.damaged.runs_in(0..u64::MAX).chain(audit.unprovable.runs_in(0..u64::MAX));
        failed.for_each(|run| passed.remove(run));
        let is_true = |history| reader::has_true_blocks(log, &passed, history);
        assert!(is_true(0) || is_true(1), "one of {passed:?} is false, after {audit:?}");
        reader::is_clean(&audit)
    }
}

/// Makes some changes, of which any may be refused. Returns whether the last, an append, was not.
fn change(script: &mut Script, log: &Log) -> bool {
    let signing = Signing::With(&SIGNERS[0]);
    match script.below(4) {
        1 => drop(log.clear(&[script.range()])),
        2 => drop(log.truncate(script.uint(), log.head().fork, signing)),
        3 => drop(log.audit(true)),
        _ => {}
    }
    log.append(&Blocks::from_iter(["more"]), signing, Wait::Yes).is_ok()
}
