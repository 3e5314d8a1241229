//! A replica, the writers of its feed, and a peer between them who may change any message.

use std::sync::Arc;

use ferrocore::auth::Key;
use ferrocore::io::{Folder, MemoryFolder};
use ferrocore::log::{Answer, Outcome};
use ferrocore::tree::{NodeIndex, Query, Roots, SeekQuery, Target};
use ferrocore::wire::{Framing, Reply, Request};
use ferrocore::{Log, Wait};

use crate::feeds::{Kind, MAX_REOPENED, length};
use crate::memory::Budget;
use crate::reader;
use crate::script::Script;

/// The history of each writer: a feed, the same one later, its next fork, and a second history
/// under the first fork id.
const HISTORIES: [u64; 4] = [0, 0, 1, 2];

/// One feed in four states.
pub struct Writers {
    kind: Kind,
    pub logs: [Log; 4],
}

impl Writers {
    pub fn new(kind: Kind, lengths: [u64; 4]) -> Self {
        Self { kind, logs: std::array::from_fn(|at| kind.writer(HISTORIES[at], lengths[at])) }
    }

    fn key(&self) -> Key {
        *self.logs[0].key().unwrap()
    }
}

pub struct Exchange<'a> {
    writers: &'a Writers,
    folder: Arc<dyn Folder>,
    pub replica: Log,
    pub budget: Budget,
    /// The writer has signed a made-up tree, so no blocks are the true ones.
    pub is_forged: bool,
    has_seen_two_histories: bool,
    /// Messages that are on their way, and will arrive as one batch.
    queue: Vec<(Vec<u8>, Framing)>,
}

impl<'a> Exchange<'a> {
    pub fn new(writers: &'a Writers) -> Self {
        let (budget, folder) = (Budget::for_log(), MemoryFolder::new());
        let replica = writers.kind.replica(folder.clone(), writers.key());
        let (is_forged, has_seen_two_histories, queue) = Default::default();
        Self { writers, folder, replica, budget, is_forged, has_seen_two_histories, queue }
    }

    pub fn pick_writer(&mut self, script: &mut Script) -> &'a Log {
        let position = *script.pick(&[1, 1, 1, 0, 0, 2, 2, 3]);
        self.has_seen_two_histories |= position == 3;
        &self.writers.logs[position]
    }

    /// The node at `index`, with as much proof as the replica lacks.
    pub fn target(&self, index: NodeIndex, with_blocks: bool) -> Option<Target> {
        let levels = self.replica.view(Wait::Yes).unwrap().missing_levels(index).unwrap();
        Some(Target { index, levels, with_blocks })
    }

    /// Puts a message on its way. Mostly it arrives at once, with any that wait.
    pub fn send(&mut self, script: &mut Script, bytes: Vec<u8>, framing: Framing) {
        self.budget.grant(bytes.len());
        self.queue.push((bytes, framing));
        if !script.one_in(4) {
            self.arrive(*script.pick(&[Wait::Yes, Wait::Yes, Wait::Yes, Wait::No]));
        }
    }

    fn arrive(&mut self, wait: Wait) {
        let queue = std::mem::take(&mut self.queue);
        let replies: Vec<_> = queue.iter().filter_map(|(bytes, how)| decode(bytes, *how)).collect();
        let received = self.replica.receive(&replies, wait);
        assert!(received.is_ok() || wait == Wait::No, "{received:?}");
    }

    /// Does what a replica does between messages.
    pub fn pause(&mut self, script: &mut Script) {
        match script.below(4) {
            0 => reader::probe(script, &self.replica),
            1 => drop(self.replica.clear(&[script.range()]).unwrap()),
            2 => {
                let (framing, query) =
                    (*script.pick(&[Framing::Data, Framing::Span]), any_query(script));
                answer(&self.replica, query, framing);
            }
            _ => self.reopen(),
        }
    }

    /// Nothing that was accepted may be false, and no lie may keep the replica from finishing.
    pub fn finish(mut self, script: &mut Script, framing: Framing) {
        self.arrive(Wait::Yes);
        if self.is_forged {
            self.replica.audit(false).unwrap();
            return self.reopen();
        }
        assert!(self.has_seen_two_histories || !self.replica.is_frozen());
        let head = self.replica.head();
        let has_head = |(writer, _): &(&Log, u64)| {
            let roots = Roots::load(&writer.view(Wait::Yes).unwrap(), head.roots.length()).unwrap();
            writer.head().fork == head.fork && roots.as_ref() == Some(&head.roots)
        };
        let found = self.writers.logs.iter().zip(HISTORIES).find(has_head);
        let (writer, history) = found.expect("nobody signed the replica's tree");
        reader::assert_sound(&self.replica, history);
        if script.flag() {
            self.download(writer, framing);
            reader::assert_sound(&self.replica, history);
            reader::assert_true_seek(&self.replica, history, script.uint());
        }
    }

    /// Fetches all that the replica lacks of `writer`, with no peer between them.
    fn download(&self, writer: &Log, framing: Framing) {
        let fetch = |query: Query, framing| {
            let bytes = answer(writer, query.clone(), framing).unwrap();
            self.budget.grant(bytes.len());
            let outcomes = self.replica.receive(&[decode(&bytes, framing).unwrap()], Wait::Yes);
            assert!(
                matches!(outcomes.as_deref(), Ok([Outcome::Stored])),
                "{query:?}: {outcomes:?}"
            );
        };
        let (start, end) = (length(&self.replica), length(writer));
        if start < end {
            fetch(Query { upgrade: Some(start..end), ..Query::default() }, Framing::Data);
        }
        while let Some(gap) = NodeIndex::cover(self.replica.held().first_unset(0)..end).next() {
            let index =
                if framing == Framing::Span { gap } else { NodeIndex::leaf(gap.blocks().start) };
            fetch(Query { target: self.target(index, true), ..Query::default() }, framing);
        }
    }

    /// Opens the folder again without closing it, as after the death of a process.
    fn reopen(&mut self) {
        let (head, held) = (self.replica.head(), self.replica.held());
        if head.roots.length() > MAX_REOPENED {
            return;
        }
        // The folder stays locked until the replica is dropped.
        self.replica = self.writers.kind.replica(MemoryFolder::new(), self.writers.key());
        self.replica = self.writers.kind.replica(self.folder.clone(), self.writers.key());
        assert_eq!((self.replica.head(), self.replica.held()), (head, held));
    }
}

/// The message with which `source` answers, if it does.
pub fn answer(source: &Log, query: Query, framing: Framing) -> Option<Vec<u8>> {
    let request = Request { id: 1, fork: source.head().fork, query, manifest: true };
    match source.serve(&[(request, framing)], 0, Wait::Yes).ok()?.remove(0) {
        Answer::Message { bytes, .. } => Some(bytes),
        Answer::Unavailable | Answer::Invalid(_) => None,
    }
}

/// Whatever decodes must encode to bytes that decode to the same.
pub fn decode(bytes: &[u8], framing: Framing) -> Option<Reply<'_>> {
    let reply = Reply::decode(bytes, framing).ok()?;
    assert_eq!(Reply::decode(&reply.encode(framing), framing).unwrap(), reply);
    Some(reply)
}

/// Anything that a `request` message can say.
pub fn any_query(script: &mut Script) -> Query {
    Query {
        target: script.maybe(|script| {
            let (with_blocks, number) = (script.flag(), script.uint());
            let index = if script.flag() { NodeIndex(number) } else { NodeIndex::leaf(number) };
            Target { index, levels: script.uint(), with_blocks }
        }),
        seek: script.maybe(|script| SeekQuery { bytes: script.uint(), padding: script.uint() }),
        upgrade: script.maybe(Script::range),
    }
}
