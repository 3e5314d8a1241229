//! Span messages: all blocks under one node, with one proof.

use std::sync::LazyLock;

use ferrocore::tree::{BlockProof, NodeIndex, Query};
use ferrocore::wire::Framing::{Data, Span};
use ferrocore::{Blocks, Log};

use crate::exchange::{Exchange, Writers, answer, any_query, decode};
use crate::feeds::{Kind, length};
use crate::memory::Budget;
use crate::script::Script;

/// The last has a node that is too wide for one span.
static FEEDS: LazyLock<[Writers; 3]> = LazyLock::new(|| {
    let short = |kind| Writers::new(kind, [70, 150, 100, 90]);
    [short(Kind::Manifest), short(Kind::Blake3), Writers::new(Kind::Compat, [70, 8200, 100, 90])]
});

/// As [`hypercore_wire`](super::hypercore_wire), for spans among upgrades and hashes.
pub fn spans(input: &[u8]) {
    let script = &mut Script(input);
    let writers = &FEEDS[if script.one_in(256) { 2 } else { script.below(2) }];
    if script.one_in(16) {
        let (budget, bytes) = (Budget::for_decoder(), script.rest());
        budget.grant(bytes.len());
        return drop(decode(bytes, Span));
    }
    let mut exchange = Exchange::new(writers);
    for step in 0..script.below(12) {
        let writer = exchange.pick_writer(script);
        let message = match if step == 0 { 0 } else { script.below(8) } {
            0 => {
                let upgrade = Some(length(&exchange.replica)..length(writer));
                answer(writer, Query { upgrade, ..Query::default() }, Data).zip(Some(Data))
            }
            1 => hash(script, &exchange, writer).zip(Some(Data)),
            2 => {
                exchange.pause(script);
                None
            }
            _ => span(script, &exchange, writer).zip(Some(Span)),
        };
        if let Some((bytes, framing)) = message {
            exchange.send(script, bytes, framing);
        }
    }
    exchange.finish(script, Span);
}

fn any_node(script: &mut Script, writer: &Log) -> NodeIndex {
    let leaf = NodeIndex::leaf(script.index(length(writer)));
    *script.pick(&leaf.lineage(length(writer)).collect::<Vec<_>>())
}

/// The proof of a hash can leave false sizes in the tree, which a later span has to settle.
fn hash(script: &mut Script, exchange: &Exchange, writer: &Log) -> Option<Vec<u8>> {
    let target = exchange.target(any_node(script, writer), false);
    let bytes = answer(writer, Query { target, ..Query::default() }, Data)?;
    let mut reply = decode(&bytes, Data)?;
    script.edit_nodes(&mut reply.proof.hash.as_mut()?.nodes);
    Some(reply.encode(Data))
}

fn span(script: &mut Script, exchange: &Exchange, writer: &Log) -> Option<Vec<u8>> {
    let mut target = exchange.target(any_node(script, writer), true)?;
    target.levels += script.maybe(|script| script.index(4)).unwrap_or(0);
    let likely = Query { target: Some(target), ..Query::default() };
    let honest = answer(writer, if script.one_in(8) { any_query(script) } else { likely }, Span)?;
    exchange.budget.grant(honest.len());
    let mut reply = decode(&honest, Span).expect("a writer's own message decodes");
    (0..script.below(3)).for_each(|_| edit(script, reply.proof.block.as_mut().unwrap()));
    let mut bytes = reply.encode(Span);
    if script.one_in(4) {
        script.edit_some(&mut bytes);
    }
    Some(bytes)
}

fn edit(script: &mut Script, span: &mut BlockProof) {
    let mut blocks: Vec<_> = span.blocks.iter().map(<[u8]>::to_vec).collect();
    let (one, other) = (script.below(blocks.len()), script.below(blocks.len()));
    match script.below(6) {
        0 => script.edit(&mut blocks[one]),
        1 => blocks.swap(one, other),
        // The same bytes, cut in another place.
        2 if one > 0 => {
            let moved = std::mem::take(&mut blocks[one]);
            blocks[one - 1].extend(moved);
        }
        3 => span.index = NodeIndex(script.uint()),
        _ => script.edit_nodes(&mut span.nodes),
    }
    span.blocks = Blocks::from_iter(blocks);
}
