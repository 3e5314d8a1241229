//! Replicates without sockets or clocks: messages come in, and messages go out.

use std::ops::Range;

use super::{Feed, PeerId};
use crate::Wait;
use crate::error::{Error, Result, fail};
use crate::log::{Answer, DatQuery};
use crate::tree::{Digest, MAX_LENGTH};
use crate::wire::dat::{Data, Message, rle};

impl Feed {
    /// Starts an exchange with a peer whose channel is open. The connection, its handshake and any
    /// timeout are the caller's.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// let peer = feed.add_peer();
    /// assert_eq!(feed.update_peers()?[0].0, peer);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn add_peer(&mut self) -> PeerId {
        self.exchange.add()
    }

    /// Forgets a peer. What it was asked for is asked of others.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// let peer = feed.add_peer();
    /// feed.remove_peer(peer);
    /// assert!(feed.update_peers()?.is_empty());
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn remove_peer(&mut self, peer: PeerId) {
        self.exchange.peers.remove(&peer);
    }

    /// Wants the blocks of `range` from peers. `0..u64::MAX` follows the feed as it grows.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// # use ferrocore::{classic::Feed, io::MemoryFolder};
    /// let mut replica = Feed::with_key(MemoryFolder::new(), feed.public_key().unwrap())?;
    /// let (to_replica, to_feed) = (feed.add_peer(), replica.add_peer());
    /// replica.download(1..2);
    /// while !replica.has(1) {
    ///     for (_, message) in replica.update_peers()? {
    ///         feed.receive(to_replica, message)?;
    ///     }
    ///     for (_, message) in feed.update_peers()? {
    ///         replica.receive(to_feed, message)?;
    ///     }
    /// }
    /// assert!(!replica.has(0));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn download(&mut self, range: Range<u64>) {
        self.exchange.wanted.insert(range.start..range.end.min(MAX_LENGTH));
    }

    /// Stops wanting the blocks of `range`, and **deletes** those that are held, a writer's too.
    /// Their hashes stay.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// feed.undownload(0..1)?;
    /// assert!(!feed.has(0) && feed.has(1));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn undownload(&mut self, range: Range<u64>) -> Result<()> {
        self.exchange.wanted.remove(range.clone());
        for peer in self.exchange.peers.values_mut() {
            let cancel = |index| Message::Cancel { index, bytes: 0, hash: false };
            peer.outbox.extend(peer.requested.runs_in(range.clone()).flatten().map(cancel));
            peer.requested.remove(range.clone());
        }
        let held: Vec<_> = self.log.with_held(|held| held.runs_in(range.clone()).collect());
        self.log.clear(&[range])?;
        held.into_iter().for_each(|run| self.unannounce(run));
        Ok(())
    }

    /// Tells each peer that listens, except the one that they came `from`, which blocks of `range`
    /// are held. Appending and storing do this by themselves.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// # use ferrocore::wire::dat::Message;
    /// let peer = feed.add_peer();
    /// feed.receive(peer, Message::Want { start: 0, length: 0 })?;
    /// feed.update_peers()?;
    /// feed.announce(1..9, None);
    /// assert!(matches!(feed.update_peers()?[..], [(_, Message::Have { start: 1, length: 1, .. })]));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn announce(&mut self, range: Range<u64>, from: Option<PeerId>) {
        let haves: Vec<_> =
            self.log.with_held(|held| held.runs_in(range).map(|run| have(run, false)).collect());
        for (_, peer) in
            self.exchange.peers.iter_mut().filter(|(id, peer)| peer.listens && Some(**id) != from)
        {
            peer.outbox.extend(haves.clone());
        }
    }

    /// Tells each peer that listens not to ask for the blocks of `range`.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// # use ferrocore::wire::dat::Message;
    /// let peer = feed.add_peer();
    /// feed.receive(peer, Message::Want { start: 0, length: 0 })?;
    /// feed.update_peers()?;
    /// feed.unannounce(0..2);
    /// assert_eq!(feed.update_peers()?, [(peer, Message::Unhave { start: 0, length: 2 })]);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn unannounce(&mut self, range: Range<u64>) {
        // Hypercore 9 takes an `unhave` back one block at a time.
        let (start, length) = (range.start, range.end.min(self.len()).saturating_sub(range.start));
        for peer in self.exchange.peers.values_mut().filter(|peer| peer.listens && length > 0) {
            peer.outbox.push(Message::Unhave { start, length });
        }
    }

    /// Asks peers for what is wanted, and returns every message that is to be sent, in order. If
    /// one has a signature, the feed is flushed first. Replies pile up until this is called.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// # use ferrocore::wire::dat::Message;
    /// let peer = feed.add_peer();
    /// feed.receive(peer, Message::Request { index: 1, bytes: 0, hash: false, nodes: 0 })?;
    /// assert!(matches!(feed.update_peers()?[..], [(_, Message::Want { .. }), (_, Message::Data(_))]));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn update_peers(&mut self) -> Result<Vec<(PeerId, Message)>> {
        if self.exchange.needs_flush {
            self.flush()?;
            self.exchange.needs_flush = false;
        }
        let view = self.log.view(Wait::Yes)?;
        // Without a digest, the whole proof is sent.
        self.exchange.request(self.log.held(), |index| view.digest(index).unwrap_or_default().0);
        let peers = self.exchange.peers.iter_mut();
        Ok(peers
            .flat_map(|(id, peer)| peer.outbox.drain(..).map(|message| (*id, message)))
            .collect())
    }

    /// Takes one message from a peer. Data that was not asked for is ignored, and data that does
    /// not verify is an error, after which that block is asked of others.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// # use ferrocore::wire::dat::Message;
    /// let peer = feed.add_peer();
    /// feed.receive(peer, Message::Want { start: 0, length: 0 })?;
    /// assert!(matches!(feed.update_peers()?[1].1, Message::Have { .. }));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn receive(&mut self, from: PeerId, message: Message) -> Result<()> {
        let Some(peer) = self.exchange.peers.get_mut(&from) else {
            fail!(BadArgument, "{from:?} is not a peer of this feed");
        };
        let blocks = |start: u64, length| {
            start.min(MAX_LENGTH)..start.saturating_add(length).min(MAX_LENGTH)
        };
        match message {
            Message::Options { ack, .. } => peer.wants_acks = ack,
            Message::Status { uploading, .. } => {
                peer.is_choking = !uploading;
                peer.requested.remove(if uploading { 0..0 } else { 0..u64::MAX });
            }
            Message::Have { ack: true, .. } => {}
            Message::Have { start, length, bitfield: None, .. } => {
                peer.offered.insert(blocks(start, length))
            }
            Message::Have { start, length, bitfield: Some(bytes), .. } => {
                rle::load(&mut peer.offered, blocks(start, length), &bytes)?;
            }
            Message::Unhave { start, length } => {
                peer.offered.remove(blocks(start, length));
                peer.requested.remove(blocks(start, length));
            }
            Message::Want { start, length } => {
                let range = blocks(start, if length == 0 { MAX_LENGTH } else { length });
                let bitfield = Some(self.log.with_held(|held| rle::encode(held, range)));
                peer.listens = true;
                peer.outbox.push(Message::Have { start, length, bitfield, ack: false });
            }
            Message::Request { index, bytes, hash, nodes } => {
                let bytes = (bytes > 0).then_some(bytes);
                let query = DatQuery { index, bytes, hash_only: hash, digest: Digest(nodes) };
                peer.outbox.push(match self.log.serve_dat(&[query], 0, Wait::Yes)?.remove(0) {
                    Answer::Message { bytes, after_flush, .. } => {
                        self.exchange.needs_flush |= after_flush;
                        Message::Data(Data::decode(bytes)?)
                    }
                    Answer::Unavailable => Message::Unhave { start: index, length: 1 },
                    Answer::Invalid(error) => return Err(error),
                });
            }
            Message::Data(data) if peer.requested.contains(data.index) => {
                return self.take(from, data);
            }
            Message::Close { .. } => {
                self.remove_peer(from);
                return Ok(());
            }
            _ => {}
        }
        if peer.offered.run_count() > rle::MAX_RUNS {
            self.remove_peer(from);
            fail!(Decoding, "{from:?} claims too many separate runs of blocks, and was removed");
        }
        Ok(())
    }

    fn take(&mut self, from: PeerId, data: Data) -> Result<()> {
        let block = data.index..data.index + 1;
        let stored = match data.value {
            Some(_) => self.store(data),
            None => {
                Err(Error::InvalidProof(format!("block {} came without its bytes", data.index)))
            }
        };
        if let Some(peer) = self.exchange.peers.get_mut(&from) {
            peer.requested.remove(block.clone());
            match &stored {
                Ok(()) => peer.outbox.extend(peer.wants_acks.then(|| have(block.clone(), true))),
                Err(error) if error.is_io() => {}
                Err(_) => peer.offered.remove(block.clone()),
            }
        }
        stored.map(|()| self.announce(block, Some(from)))
    }
}

fn have(blocks: Range<u64>, ack: bool) -> Message {
    Message::Have { start: blocks.start, length: blocks.end - blocks.start, bitfield: None, ack }
}
