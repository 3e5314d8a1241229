//! `classic::Feed`s exchange blocks through messages alone.

use ferrocore::classic::{Feed, PeerId};
use ferrocore::io::MemoryFolder;
use ferrocore::wire::dat::{Data, Message};

use crate::support::disk::Disk;
use crate::support::{Random, code, indexes};

/// Feeds, and for each end of a connection the other end.
struct Swarm {
    feeds: Vec<Feed>,
    links: Vec<[(usize, PeerId); 2]>,
}

impl Swarm {
    /// The first feed has written `blocks`, and `replicas` more know its key.
    fn new(blocks: &[Vec<u8>], replicas: usize) -> Self {
        let mut writer = Feed::default();
        blocks.iter().for_each(|block| writer.append(block).unwrap());
        let key = *writer.public_key().unwrap();
        let replicas = (0..replicas).map(|_| Feed::with_key(MemoryFolder::new(), &key).unwrap());
        Self { feeds: std::iter::once(writer).chain(replicas).collect(), links: Vec::new() }
    }

    fn connect(&mut self, one: usize, other: usize) {
        let [near, far] = [one, other].map(|feed| (feed, self.feeds[feed].add_peer()));
        self.links.extend([[near, far], [far, near]]);
    }

    /// Passes messages through their encoding until there are none. Returns how many were data.
    fn settle(&mut self) -> usize {
        let mut sent = Vec::new();
        for (from, feed) in self.feeds.iter_mut().enumerate() {
            sent.extend(feed.update_peers().unwrap().into_iter().map(|sent| (from, sent)));
        }
        for (from, (peer, message)) in &sent {
            let [_, (to, peer)] =
                *self.links.iter().find(|ends| ends[0] == (*from, *peer)).unwrap();
            let message = Message::decode(message.number(), &message.encode()).unwrap();
            self.feeds[to].receive(peer, message).unwrap();
        }
        let count = sent.iter().filter(|(_, (_, message))| matches!(message, Message::Data(_)));
        if sent.is_empty() { 0 } else { count.count() + self.settle() }
    }
}

#[test]
fn blocks_flow_live_through_a_replica_and_each_is_fetched_once() {
    let blocks = Random(1).blocks(100);
    let mut swarm = Swarm::new(&blocks[..70], 3);
    for (one, other) in [(0, 1), (0, 2), (1, 3), (2, 3)] {
        swarm.connect(one, other);
    }
    swarm.feeds[1..].iter_mut().for_each(|replica| replica.download(0..u64::MAX));
    assert_eq!(swarm.settle(), 3 * 70);
    for block in &blocks[70..] {
        swarm.feeds[0].append(block).unwrap();
        assert_eq!(swarm.settle(), 3);
    }
    assert_eq!(swarm.feeds[3].audit().unwrap().blocks, 100);
    assert_eq!(swarm.feeds[3].head().unwrap().as_ref(), blocks.last());
}

#[test]
fn undownloaded_blocks_are_neither_kept_nor_offered_nor_fetched_again() {
    let mut swarm = Swarm::new(&Random(2).blocks(10), 2);
    swarm.connect(0, 1);
    swarm.connect(1, 2);
    swarm.feeds[1].download(2..8);
    swarm.settle();
    swarm.feeds[1].undownload(3..7).unwrap();
    swarm.feeds[2].download(0..10);
    swarm.settle();
    for replica in &swarm.feeds[1..] {
        assert_eq!(indexes(&replica.bitfield()), [2, 7]);
    }
}

#[test]
fn a_block_that_one_peer_forges_or_never_sends_is_asked_of_another() {
    let mut swarm = Swarm::new(&Random(3).blocks(2), 1);
    let replica = &mut swarm.feeds[1];
    let (liar, have) =
        (replica.add_peer(), Message::Have { start: 0, length: 2, bitfield: None, ack: false });
    replica.download(0..2);
    replica.receive(liar, have).unwrap();
    assert_eq!(replica.update_peers().unwrap().len(), 3);
    let forged = Data { value: Some(b"forged"[..].into()), ..Data::default() };
    assert_eq!(code(replica.receive(liar, Message::Data(forged))), "INVALID_SIGNATURE");
    swarm.connect(0, 1);
    assert_eq!(swarm.settle(), 1);
    swarm.feeds[1].remove_peer(liar);
    assert_eq!(swarm.settle(), 1);
    assert!(swarm.feeds[1].has_all(0..2));
}

#[test]
fn a_signature_leaves_only_once_its_blocks_would_survive_a_power_cut() {
    let ways: [fn(&mut Feed); 3] = [
        |feed| drop(feed.proof(0, false).unwrap()),
        |feed| drop(feed.signature(0).unwrap()),
        |feed| {
            let peer = feed.add_peer();
            let request = Message::Request { index: 0, bytes: 0, hash: false, nodes: 0 };
            feed.receive(peer, request).and_then(|()| feed.update_peers()).unwrap();
        },
    ];
    for way in ways {
        let (disk, random) = (Disk::default(), &mut Random(4));
        let mut feed = Feed::with_storage(disk.folder()).unwrap();
        feed.append(b"signed").unwrap();
        way(&mut feed);
        for _ in 0..20 {
            assert!(Feed::with_storage(disk.after_power_cut(random).folder()).unwrap().has(0));
        }
    }
}
