//! Repairs a SLEEP folder.
//!
//! The secret key of a feed that is shortened goes first, and the bitfield is written last.

use std::cell::Cell;

use super::copies::Copies;
use super::{Remains, Repair, salvage_newest};
use crate::auth::{Authority, Key, KeyPair};
use crate::error::{Result, fail};
use crate::format::sleep::RawFolder;
use crate::hash::Suite;
use crate::io::{File, Files, Wait};
use crate::log::open::another_feed;
use crate::tree::{Head, MAX_LENGTH, Roots};

/// A signature that is made anew is the damaged one if this many of their bytes are the same.
const SAME_BYTES: usize = 24;

/// The keys that the feed may have.
struct Keys {
    stored: Vec<u8>,
    secret: Vec<u8>,
    given: Option<Key>,
    /// That of the seed in `secret`.
    key_pair: Option<KeyPair>,
    /// The one under which a state has verified.
    proven: Cell<Option<Key>>,
}

pub(super) fn repair(files: &Files, given: Option<Key>) -> Result<Repair> {
    let folder = RawFolder::open(files)?;
    let keys = Keys::read(&folder, given)?;
    let last_signed = folder.signatures.last(MAX_LENGTH)?.map_or(0, |(length, _)| length);
    let extent = folder.tree_extent()?.max(folder.signatures.last_length()?).min(MAX_LENGTH);
    let synced = match folder.reach() {
        reach if folder.is_bitfield_whole => reach.min(extent),
        reach => reach.min(extent).max(last_signed),
    };
    let is_writer = keys.key_pair.is_some();
    let mut claimed = folder.held().clone();
    claimed.insert(if is_writer { synced..last_signed.max(synced) } else { 0..0 });
    if is_writer && !folder.is_bitfield_whole {
        claimed.insert(0..synced);
    }

    let read_slots = |blocks| folder.tree.run(blocks, Wait::Yes);
    let longest = last_signed.max(synced);
    let remains = || Remains::new(Suite::Blake2bDat, &read_slots, &folder.data, &claimed, longest);
    let newest = |remains: &mut Remains, limit| newest(&folder, &keys, remains, limit, synced);
    let (head, mut salvage) = salvage_newest(remains, newest, synced, is_writer)?;
    let (key, length) = (keys.choose(files)?, head.roots.length());
    let first = |lengths| folder.first_signature(lengths);
    let damaged = salvage.add_islands(&Authority::dat(key, false), length, first)?;
    let (rebuilt, mut blanks) = salvage.corrections()?;
    // Without its bit a slot means nothing, so these need not be written.
    blanks.retain(|node| folder.knows(node.index));
    let mut repair = Repair::of(&head, &salvage, [&rebuilt, &blanks], folder.held());
    repair.lost.remove(longest..u64::MAX);
    repair.is_shortened = length < synced;

    let key_pair = keys.key_pair.as_ref().filter(|key_pair| *key_pair.public_key() == key);
    let own_secret = key_pair.and_then(KeyPair::secret_key);
    let secret = own_secret.filter(|_| !repair.is_shortened).map_or(Vec::new(), Vec::from);
    let mut signatures: Vec<_> = damaged.iter().map(|&length| (length, vec![0; 64])).collect();
    let is_resigned = length > 0 && head.signature != folder.signatures.get(length)?;
    signatures.extend(head.signature.filter(|_| is_resigned).map(|signature| (length, signature)));
    let headless = folder.headless()?;
    let changes_bits = !folder.has_bits(&salvage.intact, &salvage.trusted);
    let notes = [
        (keys.stored != key, "Restored the key".into()),
        (!secret.is_empty() && keys.secret != secret, "Restored the secret key".into()),
        (own_secret.is_none() && !keys.secret.is_empty(), "Removed a damaged secret key".into()),
        (is_resigned, format!("Restored the signature for length {length}")),
        (!damaged.is_empty(), format!("Removed signatures that fail: {}", damaged.len())),
        (!headless.is_empty(), format!("Restored the header of {}", headless.join(" and "))),
        (changes_bits, "Rewrote the bitfield".into()),
    ];
    repair.notes = notes.into_iter().filter_map(|(is_so, note)| is_so.then_some(note)).collect();

    let mut copies = Copies::new(files)?;
    if let Some(secret_key) = own_secret.filter(|_| repair.is_shortened) {
        repair.secret_key = Some(copies.keep_secret_key(&secret_key)?);
    }
    let changes = [
        ("key", keys.stored != key),
        ("secret_key", keys.secret != secret && repair.secret_key.is_none()),
        ("signatures", !signatures.is_empty() || folder.signatures.last_length()? > length),
        ("tree", !rebuilt.is_empty() || folder.tree.overhangs(length)?),
        ("bitfield", changes_bits),
    ];
    for (name, changes) in changes {
        (changes || headless.contains(&name)).then(|| copies.keep(name)).transpose()?;
    }
    repair.copies = copies.paths;

    // The key first, since the secret key may be its only other witness.
    replace(files, &folder.key, &keys.stored, &key)?;
    replace(files, &folder.secret_key, &keys.secret, &secret)?;
    folder.tree.write_through(&rebuilt)?;
    signatures
        .iter()
        .try_for_each(|(length, signature)| folder.signatures.put(*length, signature))?;
    folder.signatures.trim(length)?;
    folder.sync()?;
    folder.tree.trim(length)?;
    folder.sync()?;
    if changes_bits {
        folder.write_bits(&salvage.intact, &salvage.trusted)?;
    }
    Ok(repair)
}

/// The longest state within `limit` that one of `keys` vouches for, or else the empty one.
fn newest(
    folder: &RawFolder,
    keys: &Keys,
    remains: &mut Remains,
    mut limit: u64,
    synced: u64,
) -> Result<Head> {
    // A static feed has no signatures, and Hypercore 9 leaves none where it truncates.
    let mut unsigned = vec![synced, folder.tree_length()?, folder.tree_extent()?];
    loop {
        unsigned.retain(|length| (1..=limit.min(MAX_LENGTH)).contains(length));
        let signed = folder.signatures.last(limit)?.map(|(length, _)| length);
        let Some(length) = unsigned.iter().copied().chain(signed).max() else {
            return Ok(Head::default());
        };
        let (slot, mut found) = (folder.signatures.slot(length)?, None);
        let is_signed = |roots: &Roots| {
            found = keys.vouch(roots, &slot);
            found.is_some()
        };
        remains.roots(length, is_signed)?;
        let is_truncation =
            slot == [0; 64] && length == synced && length == folder.signatures.last_length()?;
        if found.is_none() && is_truncation {
            found = sign_truncation(keys, remains, length)?;
        }
        if let Some(head) = found {
            return Ok(head);
        }
        limit = length - 1;
    }
}

/// Signs what a truncation by Hypercore 9 left unsigned, as opening does, if the roots are sound.
fn sign_truncation(keys: &Keys, remains: &mut Remains, length: u64) -> Result<Option<Head>> {
    let key_pair = keys.key_pair.as_ref().filter(|pair| keys.stored == pair.public_key());
    let Some((key_pair, roots)) = key_pair.zip(remains.confirmed_roots(length)?) else {
        return Ok(None);
    };
    let signature = Authority::dat(*key_pair.public_key(), false).sign(&roots, 0, key_pair)?;
    Ok(Some(Head { roots, fork: 0, signature: Some(signature) }))
}

impl Keys {
    fn read(folder: &RawFolder, given: Option<Key>) -> Result<Self> {
        // One byte more than either has shows a file to be too long.
        let start = |file: &File| -> Result<Vec<u8>> {
            let mut bytes = [0; 65];
            let size = file.read(0, &mut bytes, Wait::Yes)?;
            Ok(bytes[..size].into())
        };
        let (stored, secret) = (start(&folder.key)?, start(&folder.secret_key)?);
        let key_pair = secret.first_chunk().map(KeyPair::from_seed);
        Ok(Self { stored, secret, given, key_pair, proven: Cell::default() })
    }

    /// Each place that has the key, or had it before any damage.
    fn witnesses(&self) -> Vec<Key> {
        let derived = self.key_pair.as_ref().map(KeyPair::public_key);
        let all =
            [self.given.as_ref(), self.stored.first_chunk(), derived, self.secret.last_chunk()];
        all.into_iter().flatten().copied().filter(|key| *key != [0; 32]).collect()
    }

    /// The state that `roots` make with the signature in `slot`, if it is one of these keys'.
    fn vouch(&self, roots: &Roots, slot: &[u8; 64]) -> Option<Head> {
        let mut signatures = vec![(*slot != [0; 64]).then(|| slot.to_vec())];
        let mut keys = self.proven.get().map_or_else(|| self.witnesses(), |key| vec![key]);
        keys.dedup();
        // Signing is deterministic, so a near match shows that the writer has signed these roots.
        if let Some(key_pair) = &self.key_pair {
            let sign =
                |legacy| Authority::dat(*key_pair.public_key(), legacy).sign(roots, 0, key_pair);
            let same =
                |made: &Vec<u8>| made.iter().zip(slot).filter(|(one, other)| one == other).count();
            let made = [false, true].into_iter().flat_map(sign);
            signatures.extend(made.filter(|made| same(made) >= SAME_BYTES).map(Some));
        }
        signatures.into_iter().find_map(|signature| {
            let head = Head { roots: roots.clone(), fork: 0, signature };
            let key = keys.iter().find(|&&key| Authority::dat(key, false).verify(&head).is_ok())?;
            self.proven.set(Some(*key));
            Some(head)
        })
    }

    /// The key that a signature proves, or else one that two witnesses agree on.
    fn choose(&self, files: &Files) -> Result<Key> {
        let all = self.witnesses();
        let agreed = all.iter().find(|key| all.iter().filter(|other| other == key).count() > 1);
        match self.proven.get().or(agreed.copied()) {
            Some(key) if self.given.is_none_or(|given| given == key) => Ok(key),
            None if self.given.is_none() => fail!(
                Corrupt,
                "nothing in {} verifies, and its key may be what is damaged. Nothing was changed. \
                 Repair it again with --key",
                files.folder.path()
            ),
            _ => Err(another_feed(files, "has another key")),
        }
    }
}

/// Durably makes `wanted` the bytes of `file`, which are `stored`.
fn replace(files: &Files, file: &File, stored: &[u8], wanted: &[u8]) -> Result<()> {
    if stored == wanted {
        return Ok(());
    }
    file.write(0, wanted)?;
    file.resize(wanted.len() as u64)?;
    files.sync_all(&[file])
}
