//! Repairs a Hypercore 10 folder.
//!
//! The header is written only once the tree and the bitfield are right up to its length, and what
//! lies beyond goes last. So until then, the next repair finds all that this one did.

use std::collections::BTreeMap;

use super::copies::Copies;
use super::{Remains, Repair, read_slot, salvage_newest};
use crate::Bitfield;
use crate::auth::{Key, KeyPair};
use crate::error::{Result, fail};
use crate::format::{
    BitfieldFile, Bits, Entry, Gleaned, Header, OPLOG, Oplog, Slots, Spare, TreeFile, Upgrade,
};
use crate::hash::Suite;
use crate::io::{Access, Files, Wait};
use crate::log::audit::is_signed_by;
use crate::log::branches::ANNEX;
use crate::log::open::another_feed;
use crate::tree::{Head, MAX_LENGTH, Roots};

/// What the oplog and the bitfield say of the feed.
struct Account {
    held: Bitfield,
    /// Each signed state since the last truncation, oldest first.
    states: Vec<Upgrade>,
    /// The fork, and the length that is known to have been on disk.
    synced: (u64, u64),
    is_writer: bool,
}

pub(super) fn repair(files: &Files, key: Option<Key>) -> Result<Repair> {
    let (mut oplog, Some(stored)) = Oplog::open(files, true)? else {
        fail!(Corrupt, "{} has no header, so nothing vouches for the feed", files.path(OPLOG));
    };
    if key.is_some_and(|key| key != stored.key) {
        return Err(another_feed(files, "has another key"));
    }
    let open = |name| files.open(name, Access::default());
    let (tree, data) = (TreeFile::new(open("tree")?, Slots::Hypercore), open("data")?);
    let mut bitfield = BitfieldFile::new(open("bitfield")?);
    let (gleaned, written) = (oplog.glean_entries()?, bitfield.load()?);
    let is_garbled = oplog.spare().is_unreadable() || gleaned.before_gap.is_some();
    let note = "Rewrote the oplog. Any user data and branches in its unreadable part are lost";
    let notes = Vec::from_iter(is_garbled.then(|| note.into()));
    let account = Account::new(&stored, &written, &gleaned, &tree, oplog.spare());

    let (claimed, synced) = (account.claimed(&stored), account.synced.1);
    let suite = stored.manifest.as_ref().map_or_else(Suite::default, |manifest| manifest.suite);
    let read_slots = |blocks| tree.run(blocks, Wait::Yes);
    let longest =
        account.states.iter().map(|state| state.length).max().unwrap_or(0).min(MAX_LENGTH);
    for node in gleaned.doubtful_nodes.iter().filter(|node| node.index.0 < 2 * longest) {
        if node.hash != [0; 32] && read_slot(&read_slots, node.index)?.is_none() {
            tree.insert(&[*node]);
        }
    }
    let remains = || Remains::new(suite, &read_slots, &data, &claimed, longest);
    let newest = |remains: &mut Remains, limit| account.newest(&stored, remains, limit);
    let (head, salvage) = salvage_newest(remains, newest, synced, account.is_writer)?;
    let ((rebuilt, blanks), length) = (salvage.corrections()?, head.roots.length());
    let mut repair = Repair::of(&head, &salvage, [&rebuilt, &blanks], &account.held);
    repair.lost.remove(longest.max(synced)..u64::MAX);
    (repair.is_shortened, repair.notes) = (length < synced, notes);

    let mut header = Header {
        fork: head.fork,
        length,
        tree_hash: (length > 0).then(|| head.roots.hash(suite).to_vec()),
        signature: head.signature,
        contiguous_length: salvage.intact.first_unset(0),
        remote_contiguous_length: stored.remote_contiguous_length.min(length),
        user_data: user_data(&stored, &gleaned, length),
        ..stored.clone()
    };
    let changes_tree =
        rebuilt.len() + blanks.len() + gleaned.entries.len() > 0 || tree.overhangs(length)?;
    let changes_bits = salvage.intact != written;
    let changes_oplog = header != stored || oplog.spare().is_unreadable() || !oplog.is_bare()?;
    let mut copies = Copies::new(files)?;
    if !(changes_tree || changes_bits || changes_oplog) {
        return Ok(repair);
    }
    for (name, changes) in
        [(OPLOG, true), ("header", true), ("tree", changes_tree), ("bitfield", changes_bits)]
    {
        changes.then(|| copies.keep(name)).transpose()?;
    }
    if let Some(key_pair) = header.key_pair.as_mut().filter(|_| repair.is_shortened)
        && let Some(secret_key) = key_pair.secret_key()
    {
        repair.secret_key = Some(copies.keep_secret_key(&secret_key)?);
        *key_pair = KeyPair::from_bytes(key_pair.public_key(), None)?;
    }
    repair.copies = copies.paths;

    // The bits beyond the length may be all that tells of a lost header.
    let mut bits = salvage.intact.clone();
    written.runs_in(length..u64::MAX).for_each(|run| bits.insert(run));
    let mut write_bits = |bits: &Bitfield| {
        let runs = written.runs_in(0..u64::MAX).chain(bits.runs_in(0..u64::MAX));
        runs.filter(|_| changes_bits).for_each(|run| bitfield.touch(run));
        bitfield.write(bits)?;
        files.sync_all(&[&data, &tree.file, &bitfield.file])
    };
    tree.insert(&[rebuilt, blanks].concat());
    tree.write_back()?;
    write_bits(&bits)?;
    oplog.write_header(&header)?;
    oplog.write_header(&header)?;
    tree.trim(length)?;
    write_bits(&salvage.intact)?;
    Ok(repair)
}

/// The user data once the entries are applied, up to the first that is rolled back to `length`.
fn user_data(header: &Header, gleaned: &Gleaned, length: u64) -> BTreeMap<String, Vec<u8>> {
    let mut user_data = header.user_data.clone();
    for (position, entry) in gleaned.entries.iter().enumerate() {
        let is_beyond = entry.upgrade.as_ref().is_some_and(|state| state.length > length);
        if is_beyond && position >= gleaned.synced {
            break;
        }
        let more = entry.extension.iter().flat_map(|extension| &extension.user_data);
        for (key, value) in entry.user_data.iter().chain(more) {
            user_data.insert(key.clone(), value.clone().unwrap_or_default());
        }
        // Each edit of the annex builds on all before it.
        let follows_on = gleaned.before_gap.is_none_or(|count| position < count);
        if let Some(extension) = entry.extension.as_ref().filter(|_| follows_on) {
            user_data.entry(ANNEX.into()).or_default().extend(&extension.annex);
        }
    }
    user_data.retain(|_, value| !value.is_empty());
    user_data
}

impl Account {
    /// Replays the entries without checking them. Their nodes go to `tree`.
    fn new(
        header: &Header,
        written: &Bitfield,
        gleaned: &Gleaned,
        tree: &TreeFile,
        spare: Spare,
    ) -> Self {
        let Header { fork, length, signature, .. } = header.clone();
        let mut account = Self {
            held: written.clone(),
            states: vec![Upgrade { fork, ancestors: length, length, signature }],
            synced: (fork, length),
            is_writer: header.key_pair.as_ref().is_some_and(|pair| pair.secret_key().is_some()),
        };
        let (synced, rest) = gleaned.entries.split_at(gleaned.synced);
        synced.iter().for_each(|entry| account.replay(entry, tree, true));
        // What an unreadable header or entry had reached shows in the bits, or in the next append.
        let bits_reach = account.held.last_set(MAX_LENGTH).filter(|_| spare.may_be_newer());
        let next = rest.iter().filter_map(|entry| entry.upgrade.as_ref()).next_back();
        let reached = next.filter(|_| gleaned.is_damaged).map_or(0, |next| next.ancestors);
        account.synced.1 = account.synced.1.max(bits_reach.map_or(0, |last| last + 1)).max(reached);
        rest.iter().for_each(|entry| account.replay(entry, tree, false));
        account
    }

    fn replay(&mut self, entry: &Entry, tree: &TreeFile, is_synced: bool) {
        self.is_writer |=
            entry.upgrade.is_some() && entry.bits.as_ref().is_some_and(|bits| !bits.drop);
        let reach = entry.upgrade.iter().chain(self.states.last()).map(|state| state.length).max();
        let reach = reach.unwrap_or(0).max(self.synced.1).min(MAX_LENGTH);
        let nodes = entry.nodes.iter().filter(|node| node.index.0 < 2 * reach);
        tree.insert(&nodes.copied().collect::<Vec<_>>());
        match &entry.bits {
            Some(Bits { drop: true, blocks }) => {
                self.held.remove(blocks.clone());
                self.states.retain(|_| entry.upgrade.is_none());
            }
            Some(Bits { blocks, .. }) => self.held.insert(blocks.start..blocks.end.min(MAX_LENGTH)),
            None => {}
        }
        if let Some(state) = entry.upgrade.as_ref().filter(|state| state.length <= MAX_LENGTH) {
            self.synced = if is_synced { (state.fork, state.length) } else { self.synced };
            self.states.push(Upgrade { signature: state.signature.clone(), ..*state });
        }
    }

    /// The blocks that anything says are held: the bits, the `stored` header, or being appended.
    fn claimed(&self, stored: &Header) -> Bitfield {
        let mut claimed = self.held.clone();
        if self.states.len() == 1 && self.held.first_unset(0) < stored.contiguous_length {
            claimed.insert(0..stored.contiguous_length.min(stored.length));
        }
        if let Some(last) = self.states.last().filter(|_| self.is_writer) {
            claimed.insert(self.synced.1.min(last.length)..last.length);
        }
        claimed
    }

    /// The newest state within `limit` whose signature verifies, or else an empty one.
    fn newest(&self, header: &Header, remains: &mut Remains, limit: u64) -> Result<Head> {
        let Header { key, manifest, .. } = header;
        for state in self.states.iter().rev().filter(|state| state.length <= limit.min(MAX_LENGTH))
        {
            let head = |roots| Head { roots, fork: state.fork, signature: state.signature.clone() };
            let is_signed =
                |roots: &Roots| is_signed_by(key, manifest.as_ref(), &head(roots.clone()));
            if let Some(roots) = remains.roots(state.length, is_signed)? {
                return Ok(head(roots));
            }
        }
        Ok(Head { fork: self.synced.0, ..Head::default() })
    }
}
