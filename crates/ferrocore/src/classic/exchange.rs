//! What a feed knows of its peers, and what it has yet to tell them.

use std::collections::BTreeMap;

use crate::Bitfield;
use crate::wire::dat::Message;

/// How many requests a peer has to answer at a time.
const WINDOW: u64 = 32;

/// Names one peer of one [`Feed`](super::Feed).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId(u64);

#[derive(Default)]
pub(super) struct Exchange {
    pub peers: BTreeMap<PeerId, Peer>,
    pub wanted: Bitfield,
    /// Whether a waiting message has a signature that must not leave before a flush.
    pub needs_flush: bool,
    next_id: u64,
}

#[derive(Default)]
pub(super) struct Peer {
    pub offered: Bitfield,
    pub requested: Bitfield,
    /// Whether it has asked to hear what we hold.
    pub listens: bool,
    pub wants_acks: bool,
    pub is_choking: bool,
    pub outbox: Vec<Message>,
}

impl Exchange {
    pub fn add(&mut self) -> PeerId {
        self.next_id += 1;
        let peer = Peer { outbox: vec![Message::Want { start: 0, length: 0 }], ..Peer::default() };
        self.peers.insert(PeerId(self.next_id), peer);
        PeerId(self.next_id)
    }

    /// Fills each peer's window with wanted blocks that are neither `held` nor asked of another.
    pub fn request(&mut self, held: Bitfield, digest: impl Fn(u64) -> u64) {
        let mut taken = held;
        let asked = self.peers.values().flat_map(|peer| peer.requested.runs_in(0..u64::MAX));
        asked.for_each(|run| taken.insert(run));
        for peer in self.peers.values_mut().filter(|peer| !peer.is_choking) {
            for _ in peer.requested.count(0..u64::MAX)..WINDOW {
                let next = self.wanted.first_shared_run(&peer.offered, &taken, 0..u64::MAX);
                let Some(index) = next.map(|run| run.start) else { break };
                taken.insert(index..index + 1);
                peer.requested.insert(index..index + 1);
                let nodes = digest(index);
                peer.outbox.push(Message::Request { index, bytes: 0, hash: false, nodes });
            }
        }
    }
}
