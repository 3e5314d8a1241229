//! The annex: a feed's branches and local keys, which peers never see.
//!
//! It is stored as the edits that build it. An oplog entry carries one record of edits, and a
//! header carries one record that builds the whole annex from nothing.
//!
//! ```text
//! record   version  list of edits, as a byte string  its CRC-32, little-endian
//! edit     0  name  fork  overlay                    sets a branch
//!          1  name                                   deletes a branch, with its values
//!          2  name  space  key  value                sets a value; the feed's own name is empty
//!          3  name  space  start  flags (end)  end   deletes a range of values
//! ```

use std::collections::BTreeMap;
use std::ops::Bound;

use crate::Overlay;
use crate::compact::{Decoder, Encode};
use crate::error::{Result, fail};

const VERSION: u64 = 1;

/// A stored overlay on a feed.
#[derive(Clone, Debug, Default)]
pub struct Branch {
    /// Its tree, and the blocks that the feed lacks.
    pub overlay: Overlay,
    /// A fork id of its own, which no signature covers.
    pub fork: u64,
}

/// A kind of value that is stored beside blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Space {
    /// Named values. An empty one is none.
    UserData,
    /// Values under ordered binary keys.
    Local,
}

/// Whose values are meant, and which.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shelf {
    /// The branch's name. It is empty for the feed itself.
    pub branch: String,
    /// The kind of value.
    pub space: Space,
}

/// One change to a feed's branches or values.
#[derive(Clone, Debug)]
pub enum Edit {
    /// Creates or replaces the branch of this name. Its values stay.
    SetBranch(String, Branch),
    /// Deletes the branch of this name, with its values.
    DeleteBranch(String),
    /// Stores a value under a key.
    Put(Shelf, Vec<u8>, Vec<u8>),
    /// Deletes the keys from the first up to the second, or else all from the first on.
    Delete(Shelf, Vec<u8>, Option<Vec<u8>>),
}

type Values = BTreeMap<Vec<u8>, Vec<u8>>;

#[derive(Default)]
pub(crate) struct Annex {
    pub branches: BTreeMap<String, Branch>,
    shelves: BTreeMap<Shelf, Values>,
}

impl Annex {
    /// Builds an annex from records, end to end.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let (mut annex, records) = (Self::default(), &mut Decoder::new(bytes, "list of branches"));
        while !records.is_empty() {
            let (version, body, checksum) = (records.uint()?, records.bytes()?, records.fixed()?);
            if version != VERSION || crc32fast::hash(body) != u32::from_le_bytes(checksum) {
                fail!(Decoding, "a record is damaged, or from a newer release");
            }
            let edits = Decoder::new(body, "branch").list(|input| annex.decode_edit(input))?;
            edits.iter().for_each(|edit| annex.apply(edit));
        }
        Ok(annex)
    }

    /// The record that builds it. None if there is nothing in it.
    pub fn encode(&self) -> Option<Vec<u8>> {
        let branches = self
            .branches
            .iter()
            .map(|(name, branch)| Edit::SetBranch(name.clone(), branch.clone()));
        let values = self.shelves.iter().flat_map(|(shelf, values)| {
            values.iter().map(|(key, value)| Edit::Put(shelf.clone(), key.clone(), value.clone()))
        });
        let edits: Vec<_> = branches.chain(values).collect();
        (!edits.is_empty()).then(|| Self::default().record(&Vec::from_iter(&edits)))
    }

    /// The record of `edits`, none of which has been applied yet.
    pub fn record(&self, edits: &[&Edit]) -> Vec<u8> {
        let (mut body, mut record) = (Vec::new(), Vec::new());
        body.list(edits, |edit, out| self.encode_edit(edit, out));
        record.uint(VERSION);
        record.bytes(&body);
        record.raw(&crc32fast::hash(&body).to_le_bytes());
        record
    }

    pub fn apply(&mut self, edit: &Edit) {
        match edit {
            Edit::SetBranch(name, branch) => {
                drop(self.branches.insert(name.clone(), branch.clone()))
            }
            Edit::DeleteBranch(name) => {
                self.branches.remove(name);
                self.shelves.retain(|shelf, _| shelf.branch != *name);
            }
            Edit::Put(shelf, key, value) => {
                self.shelves.entry(shelf.clone()).or_default().insert(key.clone(), value.clone());
            }
            Edit::Delete(shelf, start, end) => {
                let keys = self.values(shelf, start, end.as_deref()).map(|(key, _)| key.clone());
                let keys: Vec<_> = keys.collect();
                if let Some(values) = self.shelves.get_mut(shelf) {
                    keys.iter().for_each(|key| drop(values.remove(key)));
                }
            }
        }
    }

    /// The values from key `start` up to `end`, in order.
    pub fn values<'a>(
        &'a self,
        shelf: &Shelf,
        start: &'a [u8],
        end: Option<&'a [u8]>,
    ) -> impl Iterator<Item = (&'a Vec<u8>, &'a Vec<u8>)> + use<'a> {
        let end = end.map_or(Bound::Unbounded, |end| Bound::Excluded(end.max(start)));
        let values = self.shelves.get(shelf).into_iter();
        values.flat_map(move |values| values.range::<[u8], _>((Bound::Included(start), end)))
    }

    fn overlay_of(&self, name: &str) -> Overlay {
        self.branches.get(name).map(|branch| branch.overlay.clone()).unwrap_or_default()
    }

    fn encode_edit(&self, edit: &Edit, out: &mut Vec<u8>) {
        let (kind, name) = match edit {
            Edit::SetBranch(name, _) => (0, name),
            Edit::DeleteBranch(name) => (1, name),
            Edit::Put(shelf, ..) => (2, &shelf.branch),
            Edit::Delete(shelf, ..) => (3, &shelf.branch),
        };
        out.uint(kind);
        out.bytes(name.as_bytes());
        match edit {
            Edit::SetBranch(_, Branch { overlay, fork }) => {
                out.uint(*fork);
                overlay.encode(&self.overlay_of(name), out);
            }
            Edit::DeleteBranch(_) => {}
            Edit::Put(shelf, key, value) => {
                out.flags(&[shelf.space == Space::Local]);
                out.bytes(key);
                out.bytes(value);
            }
            Edit::Delete(shelf, start, end) => {
                out.flags(&[shelf.space == Space::Local]);
                out.bytes(start);
                out.flags(&[end.is_some()]);
                end.iter().for_each(|end| out.bytes(end));
            }
        }
    }

    fn decode_edit(&self, input: &mut Decoder) -> Result<Edit> {
        let (kind, name) = (input.uint()?, input.string()?);
        let bytes = |input: &mut Decoder| input.bytes().map(<[u8]>::to_vec);
        let shelf = |input: &mut Decoder, branch| {
            let space =
                |[is_local]: [bool; 1]| if is_local { Space::Local } else { Space::UserData };
            input.flags().map(|flags| Shelf { branch, space: space(flags) })
        };
        Ok(match kind {
            0 => {
                let (fork, overlay) =
                    (input.uint()?, Overlay::decode(input, &self.overlay_of(&name))?);
                Edit::SetBranch(name, Branch { overlay, fork })
            }
            1 => Edit::DeleteBranch(name),
            2 => Edit::Put(shelf(input, name)?, bytes(input)?, bytes(input)?),
            3 => {
                let (shelf, start, [has_end]) =
                    (shelf(input, name)?, bytes(input)?, input.flags()?);
                Edit::Delete(shelf, start, input.when(has_end, bytes)?)
            }
            _ => fail!(Decoding, "an edit has the unknown kind {kind}"),
        })
    }
}
