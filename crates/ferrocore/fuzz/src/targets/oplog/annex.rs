//! What rides in an oplog behind checksums of its own: branches, local values, and planned rewrites.

use std::sync::LazyLock;

use ferrocore::hash::Suite;
use ferrocore::log::{Change, Growth, Shelf, Space};
use ferrocore::tree::{Node, NodeIndex};
use ferrocore::{Log, Signing, Wait};

use super::sized;
use crate::feeds::{self, SIGNERS};
use crate::reader;
use crate::script::{Script, compact};

static TRUE_NODES: LazyLock<Vec<Node>> = LazyLock::new(|| feeds::tree(Suite::Blake2b, 40).1);

/// Our additions to an entry. With a `plan`, they ask the next opening to rewrite the feed.
pub fn any_extension(script: &mut Script, signature: &[u8], plan: bool) -> Vec<u8> {
    let mut fields = vec![vec![1, plan.into()]];
    if plan {
        let mut body = [compact(script.uint()), sized(signature), any_overlay(script)].concat();
        script.edit_some(&mut body);
        body.extend(crc32fast::hash(&body).to_le_bytes());
        fields.extend([sized(b"ferrocore/rewrite.v1"), sized(&body)]);
    }
    let edits: Vec<_> = (0..script.below(4)).map(|_| any_edit(script)).collect();
    let mut body = [compact(edits.len() as u64), edits.concat()].concat();
    if script.one_in(4) {
        script.edit(&mut body);
    }
    fields.push(sized(&[&[1], &sized(&body)[..], &crc32fast::hash(&body).to_le_bytes()].concat()));
    let part = script.maybe(|script| [vec![1], compact(script.uint()), compact(script.uint())]);
    [fields.concat(), part.map_or(vec![0], |part| part.concat())].concat()
}

fn any_edit(script: &mut Script) -> Vec<u8> {
    let (kind, name) = (*script.pick(&[0, 0, 0, 1, 2, 3]), script.pick(&["a", "b", ""]).as_bytes());
    let rest = match kind {
        0 => [compact(script.uint()), any_overlay(script)].concat(),
        1 => Vec::new(),
        2 => [vec![script.byte() & 1], sized(script.bytes(2)), sized(script.bytes(2))].concat(),
        _ => [vec![1], sized(script.bytes(2)), vec![1], sized(script.bytes(2))].concat(),
    };
    [vec![kind], sized(name), rest].concat()
}

fn any_overlay(script: &mut Script) -> Vec<u8> {
    let length = if script.one_in(4) { script.uint() } else { script.index(41) };
    let shared = script.index(length.min(40) + 1);
    let mut out = [compact(length), compact(shared), vec![script.one_in(8).into()]].concat();
    NodeIndex::cover(0..length).for_each(|root| subtree(script, root, shared, &mut out));
    out
}

/// Mostly true nodes, with the blocks after the `shared` ones.
fn subtree(script: &mut Script, index: NodeIndex, shared: u64, out: &mut Vec<u8>) {
    let known = TRUE_NODES.iter().find(|node| node.index == index);
    let mut node = known.copied().unwrap_or(Node { index, size: 1, hash: [1; 32] });
    let mut is_stub = index.fits(shared) || known.is_none();
    match script.byte() {
        ..240 => {}
        240..244 => return out.push(0),
        244..248 => node.size = script.uint(),
        _ => is_stub = !is_stub,
    }
    match index.children().filter(|_| !is_stub) {
        None if !is_stub => {
            let block = sized(&feeds::block(0, index.blocks().start));
            out.extend([&[2], &node.hash[..], &block].concat());
        }
        children => {
            out.push(if is_stub { 1 } else { 3 });
            out.extend(compact(node.size).into_iter().chain(node.hash));
            let children = children.into_iter().flat_map(<[_; 2]>::from);
            children.for_each(|child| subtree(script, child, shared, out));
        }
    }
}

/// Reads each branch and its values, grows it, and may make it the feed. Any of it may fail.
pub fn use_branches(script: &mut Script, log: &Log) {
    for name in log.branch_names().unwrap_or_default() {
        let Ok(Some(branch)) = log.branch(&name) else { continue };
        let _ = log.values(&Shelf { branch: name, space: Space::Local }, script.bytes(2), None);
        let view = log.view(Wait::Yes).unwrap().through(u64::MAX, Some(&branch.overlay));
        reader::probe_view(script, &view);
        let cut = view.through(script.uint(), Some(&branch.overlay)).to_overlay();
        let overlay = cut.ok().filter(|_| script.flag()).unwrap_or(branch.overlay);
        let Ok(overlay) = log.grow(&overlay, &feeds::blocks(2, 30..33)) else { continue };
        let growth = match script.below(3) {
            0 => continue,
            1 => Growth::Extend(&overlay, overlay.length()),
            _ => Growth::Rewrite(&overlay, branch.fork),
        };
        let blocks = Some((growth, Signing::With(&SIGNERS[0])));
        let _ = log.change(Change { blocks, edits: &[] }, Wait::Yes);
    }
}
