//! Flat-tree arithmetic and batch building, against a naive recursive tree.

use std::ops::Range;

use ferrocore::hash::Suite;
use ferrocore::tree::{Node, NodeIndex, Roots};

use crate::support::Random;

/// In order, the node over `blocks` lies midway between its first leaf and its last.
fn index_of(blocks: &Range<u64>) -> NodeIndex {
    NodeIndex(blocks.start + blocks.end - 1)
}

fn halves(blocks: &Range<u64>) -> Option<[Range<u64>; 2]> {
    let middle = blocks.start.midpoint(blocks.end);
    (middle > blocks.start).then_some([blocks.start..middle, middle..blocks.end])
}

fn naive_cover(wanted: &Range<u64>, under: Range<u64>) -> Vec<Range<u64>> {
    if wanted.start <= under.start && under.end <= wanted.end {
        return vec![under];
    }
    halves(&under).into_iter().flatten().flat_map(|half| naive_cover(wanted, half)).collect()
}

fn naive_node(suite: Suite, blocks: &[Vec<u8>], under: Range<u64>, all: &mut Vec<Node>) -> Node {
    let size = blocks[under.start as usize..under.end as usize].concat().len() as u64;
    let hash = match halves(&under) {
        Some(pair) => suite
            .one(suite.parent(size, &pair.map(|half| naive_node(suite, blocks, half, all).hash))),
        None => suite.one(suite.leaf(&blocks[under.start as usize])),
    };
    let node = Node { index: index_of(&under), size, hash };
    all.push(node);
    node
}

fn check_geometry(blocks: Range<u64>) {
    let index = index_of(&blocks);
    assert_eq!(index.blocks(), blocks);
    assert_eq!(NodeIndex::at(index.depth(), blocks.start), index);
    assert!(index.fits(blocks.end) && !index.fits(blocks.end - 1));
    let Some(pair) = halves(&blocks) else { return assert_eq!(index.children(), None) };
    let [left, right] = pair.each_ref().map(index_of);
    assert_eq!(index.children(), Some((left, right)));
    assert_eq!([left.parent(), right.parent()], [index; 2]);
    assert_eq!([left.sibling(), right.sibling()], [right, left]);
    assert!(left.is_left() && !right.is_left());
    assert!(
        index.contains(NodeIndex::leaf(blocks.start))
            && index.contains(NodeIndex::leaf(blocks.end - 1))
    );
    assert!(!left.contains(index) && !right.contains(index) && !left.contains(right));
    pair.into_iter().for_each(check_geometry);
}

#[test]
fn indexes_follow_the_in_order_numbering_near_and_far() {
    check_geometry(0..512);
    check_geometry((1 << 52) - 64..1 << 52);
}

#[test]
fn a_cover_is_the_fewest_whole_subtrees() {
    for blocks in (0..=64).flat_map(|end| (0..=end).map(move |start| start..end)) {
        let expected: Vec<_> = naive_cover(&blocks, 0..64).iter().map(index_of).collect();
        assert_eq!(Vec::from_iter(NodeIndex::cover(blocks)), expected);
    }
}

#[test]
fn incomplete_parents_are_the_slots_that_reach_past_the_end() {
    for length in 1..=130 {
        let slots = (0..2 * length - 1).map(NodeIndex);
        assert!(NodeIndex::incomplete(length).eq(slots.filter(|index| !index.fits(length))));
    }
}

#[test]
fn a_tree_is_the_same_however_it_is_cut_into_batches() {
    let random = &mut Random(1);
    for length in 0..=130 {
        let (suite, blocks) =
            (random.pick(&[Suite::Blake2b, Suite::Blake3]), random.blocks(length));
        let (mut roots, mut built) = (Roots::default(), Vec::new());
        while roots.length() < length {
            let added = roots.length()..=roots.length() + random.below(length - roots.length());
            let leaves =
                Node::leaves(suite, added.map(|index| (index, &blocks[index as usize][..])));
            built.extend(roots.append(suite, leaves));
        }
        let mut expected = Vec::new();
        let tops = naive_cover(&(0..length), 0..256).into_iter();
        let tops: Vec<_> = tops.map(|top| naive_node(suite, &blocks, top, &mut expected)).collect();
        assert_eq!(roots.nodes(), tops);
        built.sort_by_key(|node| node.index);
        expected.sort_by_key(|node| node.index);
        assert_eq!(built, expected);
    }
}
