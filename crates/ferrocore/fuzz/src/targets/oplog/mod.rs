//! The folder of Hypercore 10: its oplog, and the files that the oplog speaks of.

mod annex;

use std::sync::LazyLock;

use ferrocore::Wait;
use ferrocore::io::MemoryFolder;
use ferrocore::tree::{NodeIndex, Query, Target};
use ferrocore::wire::Framing;

use super::hypercore_wire::FEEDS;
use crate::exchange::{answer, any_query, decode};
use crate::feeds::{Kind, SIGNERS};
use crate::script::{Script, compact, compact_nodes};
use crate::snapshot::Snapshot;

const SLOT: usize = 4096;

static FOLDERS: LazyLock<Vec<Snapshot>> = LazyLock::new(|| {
    Kind::HYPERCORE
        .into_iter()
        .flat_map(|kind| [Snapshot::of_writer(kind), replica(kind)])
        .flatten()
        .collect()
});

/// Damages the files of a Hypercore 10 folder, opens it, and uses the feed. Changes to the oplog's
/// frames get their checksums repaired.
pub fn oplog(input: &[u8]) {
    let script = &mut Script(input);
    let mut folder = script.pick(&FOLDERS).clone();
    let mut oplog = Oplog::parse(&folder.files["oplog"]);
    let edits = script.below(12).saturating_sub(4);
    (0..edits).for_each(|_| oplog.edit(script, &mut folder));
    folder.is_forged = edits > 0;
    folder.files.insert("oplog", oplog.to_bytes());
    (0..script.below(4)).for_each(|_| folder.edit(script));
    let mut writers = FEEDS.iter().map(|writers| &writers.logs[1]);
    let writer = writers.find(|writer| writer.key() == folder.key.as_ref()).unwrap();
    folder.exercise(script, |script, log, may_change| {
        let framing = *script.pick(&[Framing::Data, Framing::Span]);
        answer(log, any_query(script), framing);
        if may_change {
            let upgrade = script.maybe(|script| script.index(37)..37);
            let query = Query { upgrade, ..any_query(script) };
            let bytes = answer(writer, query, framing).unwrap_or_default();
            let _ = log.receive(decode(&bytes, framing).as_slice(), Wait::Yes);
            annex::use_branches(script, log);
        }
    });
}

/// A sparse replica, before and after it is closed.
fn replica(kind: Kind) -> Vec<Snapshot> {
    let (folder, writer) = (MemoryFolder::new(), kind.writer(0, 37));
    let log = kind.replica(folder.clone(), *writer.key().unwrap());
    let mut snapshots = vec![Snapshot::of(&log, &*folder)];
    for block in [3, 4, 17, 31] {
        let target = Some(Target { index: NodeIndex::leaf(block), levels: 5, with_blocks: true });
        let upgrade = (block == 3).then_some(0..37);
        let bytes = answer(&writer, Query { target, seek: None, upgrade }, Framing::Data).unwrap();
        log.receive(&[decode(&bytes, Framing::Data).unwrap()], Wait::Yes).unwrap();
    }
    assert_eq!(log.held().count(0..37), 4);
    snapshots.push(Snapshot::of(&log, &*folder));
    log.close().unwrap();
    snapshots.push(Snapshot::of(&log, &*folder));
    snapshots
}

#[derive(Clone)]
struct Frame {
    /// The header bit, and above it the one that says that the next frame belongs with this.
    flags: u32,
    body: Vec<u8>,
}

struct Oplog {
    headers: [Option<Frame>; 2],
    entries: Vec<Frame>,
}

impl Frame {
    fn parse(bytes: &mut &[u8]) -> Option<Self> {
        let word = u32::from_le_bytes(*bytes.split_off(..8)?.last_chunk()?);
        let body = bytes.split_off(..word as usize >> 2).filter(|body| !body.is_empty())?;
        Some(Self { flags: word & 3, body: body.into() })
    }

    fn to_bytes(&self) -> Vec<u8> {
        let word = (self.body.len() as u32) << 2 | self.flags;
        let covered = [&word.to_le_bytes(), &self.body[..]].concat();
        [&crc32fast::hash(&covered).to_le_bytes(), &covered[..]].concat()
    }
}

impl Oplog {
    fn parse(bytes: &[u8]) -> Self {
        let from = |offset| bytes.get(offset..).unwrap_or_default();
        let mut rest = from(2 * SLOT);
        Self {
            headers: [0, SLOT].map(|offset| Frame::parse(&mut from(offset))),
            entries: std::iter::from_fn(|| Frame::parse(&mut rest)).collect(),
        }
    }

    fn to_bytes(&self) -> Vec<u8> {
        let slots = self.headers.iter().map(|header| {
            let mut slot = header.as_ref().map_or_else(Vec::new, Frame::to_bytes);
            slot.resize(SLOT, 0);
            slot
        });
        slots.chain(self.entries.iter().map(Frame::to_bytes)).collect::<Vec<_>>().concat()
    }

    fn edit(&mut self, script: &mut Script, folder: &mut Snapshot) {
        let is_second_newer = match &self.headers {
            [Some(first), Some(second)] => (first.flags ^ second.flags) & 1 == 1,
            [first, _] => first.is_none(),
        };
        let (newer, at) = (usize::from(is_second_newer), script.below(self.entries.len() + 1));
        match (script.below(12), &mut self.headers[newer], self.entries.get_mut(at)) {
            (0..3, Some(header), _) => script.edit(&mut header.body),
            (3, Some(header), _) => header.body = header_of_version_0(folder),
            (4, header, _) => *header = None,
            (5 | 6, _, Some(entry)) => script.edit(&mut entry.body),
            (7, _, Some(entry)) => entry.flags ^= script.index(4) as u32,
            (8, _, Some(_)) => {
                let entry = self.entries.remove(at);
                let to = script.below(self.entries.len() + 1);
                self.entries.splice(to..to, vec![entry; script.below(3)]);
            }
            _ => self
                .entries
                .insert(at, Frame { flags: newer as u32, body: any_entry(script, folder) }),
        }
    }
}

/// An entry that decodes, and may claim anything.
fn any_entry(script: &mut Script, folder: &mut Snapshot) -> Vec<u8> {
    let flags = script.byte() & 31;
    let signature = folder.head.signature.as_deref().unwrap_or_default();
    let mut fields = vec![vec![flags]];
    if flags & 1 != 0 {
        fields.extend([sized(script.bytes(4)), sized(script.bytes(4))]);
    }
    if flags & 2 != 0 {
        fields.push(compact_nodes(&Vec::from_iter((0..script.below(4)).map(|_| script.node()))));
    }
    if flags & 4 != 0 {
        fields.extend([(); 3].map(|()| compact(script.uint())));
        fields.push(sized(signature));
    }
    if flags & 8 != 0 {
        fields.extend([vec![script.flag().into()], compact(script.uint()), compact(script.uint())]);
    }
    if flags & 16 != 0 {
        let plan = script.one_in(4);
        fields.push(annex::any_extension(script, signature, plan));
        folder.has_plan |= plan;
    }
    fields.concat()
}

/// The folder's state, as Hypercore 10 wrote it before there were manifests.
fn header_of_version_0(folder: &Snapshot) -> Vec<u8> {
    let (head, signer) = (&folder.head, &SIGNERS[0]);
    [
        [vec![0], sized(b"BLAKE2b"), sized(b"raw"), sized(b"Ed25519"), vec![0]].concat(),
        [compact(head.fork), compact(head.roots.length()), vec![0]].concat(),
        sized(head.signature.as_deref().unwrap_or_default()),
        [sized(signer.public_key()), sized(&signer.secret_key().unwrap())].concat(),
        // One hint about a past fork.
        vec![1, 0, 1, 2],
    ]
    .concat()
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&compact(bytes.len() as u64), bytes].concat()
}
