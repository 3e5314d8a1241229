//! `sleep.dat`: a whole feed in one file, of which nothing is trusted.

use std::sync::LazyLock;

use ferrocore::auth::Key;
use ferrocore::hash::Suite;
use ferrocore::io::{Access, MemoryFolder};
use ferrocore::log::{Form, Progress};
use ferrocore::tree::{Node, NodeIndex, Roots};
use ferrocore::wire::Framing;
use ferrocore::{Log, Options, Wait};

use super::dat_wire;
use crate::exchange::{answer, any_query};
use crate::feeds::{self, Kind, SIGNERS, length};
use crate::memory::Budget;
use crate::script::{Script, varint};
use crate::{reader, snapshot};

/// Every form, at lengths of no page, less than one, and several with a way up between them.
static ARCHIVES: LazyLock<Vec<(Vec<u8>, Key)>> = LazyLock::new(|| {
    let kinds = Kind::HYPERCORE.into_iter().chain(Kind::SLEEP).map(|kind| (kind, Form::Feed));
    let drafts = [Form::Sha256Static, Form::Sha256(&SIGNERS[0])].map(|form| (Kind::Compat, form));
    let mut archives = Vec::new();
    for (kind, form) in kinds.chain(drafts) {
        // Each parent of that form has a signature, and checking those is slow.
        let most = if matches!(form, Form::Sha256(_)) { 18 } else { 261 };
        for length in [0, 7, most] {
            let folder = MemoryFolder::new();
            let file = || folder.open("archive", Access::default()).unwrap();
            let exported = kind.writer(0, length).export_to(file(), "", form, &Progress::default());
            archives.push((snapshot::read(&*file()), exported.unwrap().key));
        }
    }
    archives
});

/// Damages an archive, or makes one up under a key of its own. Opens it, and uses the feed.
///
/// Under the true key, whatever is read or found must be true. An import must succeed exactly if
/// the audit is clean, and must make a sound feed.
pub fn archive(input: &[u8]) {
    let script = &mut Script(input);
    let (original, key) = script.pick(&ARCHIVES);
    let mut bytes = if script.one_in(4) { forge(script) } else { original.clone() };
    for _ in 0..script.below(4) {
        if script.one_in(3) { edit_header(script, &mut bytes) } else { script.edit(&mut bytes) }
    }
    let (budget, file) =
        (Budget::for_log(), MemoryFolder::new().open("archive", Access::default()).unwrap());
    budget.grant(bytes.len());
    file.write(0, &bytes).unwrap();
    let Ok(log) = Log::open_archive(file, "archive", script.one_in(4).then_some(*key)) else {
        return assert!(bytes != *original, "a whole archive was refused");
    };
    let is_ours = log.key() == Some(key);
    for _ in 0..script.below(8) {
        match script.below(6) {
            0 | 1 => {
                let (start, most) = (script.index(length(&log) + 1), script.uint());
                let view = log.view(*script.pick(&[Wait::Yes, Wait::No])).unwrap();
                let Ok(found) = view.read(start..start + script.uint(), most) else { continue };
                assert!(!is_ours || found == feeds::blocks(0, start..start + found.len() as u64));
            }
            2 if is_ours => reader::assert_true_seek(&log, 0, script.index(4096)),
            3 => {
                drop(answer(&log, any_query(script), *script.pick(&[Framing::Data, Framing::Span])))
            }
            4 => drop(dat_wire::answer(&log, dat_wire::any_query(script))),
            _ => reader::probe(script, &log),
        }
    }
    // Each of the two starts three threads.
    if script.one_in(8) {
        let (is_clean, folder) =
            (reader::is_clean(&log.audit(false).unwrap()), MemoryFolder::new());
        let imported = log.import_into(folder.clone(), &Progress::default());
        assert_eq!(imported.is_ok(), is_clean, "{imported:?}");
        if is_clean && is_ours {
            let copy = Log::open(folder, Options::default()).unwrap();
            assert!(copy.held().contains_all(0..length(&log)));
            reader::assert_sound(&copy, 0);
        }
    }
}

/// Changes the header, and keeps the size in front of it right.
fn edit_header(script: &mut Script, bytes: &mut Vec<u8>) {
    let (start, size) = match bytes[..] {
        [low @ ..0x80, ..] => (1, usize::from(low)),
        [low, high, ..] => (2, usize::from(low & 0x7f) | usize::from(high) << 7),
        _ => return,
    };
    let Some(mut header) = bytes.get(start..start + size).map(<[u8]>::to_vec) else { return };
    script.edit(&mut header);
    bytes.splice(..start + size, [varint(header.len() as u64), header].concat());
}

/// A static archive whose tree verifies, though some of its leaves lie about their blocks.
fn forge(script: &mut Script) -> Vec<u8> {
    let (suite, length) = (*script.pick(&[Suite::Blake2bDat, Suite::Sha256]), script.index(140));
    let blocks = feeds::blocks(0, 0..length);
    let mut nodes = Node::leaves(suite, (0..).zip(blocks.iter()));
    (0..script.below(3)).for_each(|_| script.edit_nodes(&mut nodes));
    let mut roots = Roots::default();
    for (block, leaf) in (0..).zip(std::mem::take(&mut nodes)) {
        let leaf = Node { index: NodeIndex::leaf(block), size: leaf.size.min(1 << 44), ..leaf };
        nodes.push(leaf);
        roots.push(suite, leaf, &mut nodes).unwrap();
    }
    let (mut slots, mut end) = (vec![[0; 40]; (2 * roots.length() as usize).saturating_sub(1)], 0);
    for node in nodes {
        let is_leaf = node.index.depth() == 0;
        end += if is_leaf { node.size } else { 0 };
        let (number, hash) = slots[node.index.0 as usize].split_at_mut(8);
        number.copy_from_slice(&if is_leaf { end } else { node.size }.to_be_bytes());
        hash.copy_from_slice(&node.hash);
    }
    // The fields: the key, the length, the name of the hash, and the version.
    let (key, name) = (roots.hash(suite), suite.name().as_bytes());
    let count = varint(roots.length());
    let header =
        [&[0x0a, 32][..], &key, &[0x10], &count, &[0x22, name.len() as u8], name, &[0x40, 1]]
            .concat();
    let mut data = blocks.into_bytes();
    data.resize(end.min(1 << 16) as usize, 0);
    [&varint(header.len() as u64), &header, slots.as_flattened(), &data].concat()
}
