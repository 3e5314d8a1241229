//! The frames after the header slots: entries, and among them receipts for syncs.
//!
//! A power cut may garble any entry that was not synced, and damage may garble any at all. Only a
//! receipt tells the two apart. It rides with the first write after a sync, so it costs no I/O.

use super::frame::{FRAMING, Frame};
use crate::format::{Bits, Entry};
use crate::tree::Node;

/// An entry that changes nothing, which is all that Hypercore 10 sees, and then our version.
const RECEIPT_TAG: [u8; 2] = [0, 1];
const RECEIPT_SIZE: usize = RECEIPT_TAG.len() + 16;

/// Says that the first `synced` bytes of entries were on disk, with their data, before it was
/// written. It has its own `offset`, so that a copy in an entry's user data is not taken for one.
pub(super) struct Receipt {
    pub offset: u64,
    pub synced: u64,
}

/// The entries up to the first that is torn or disowned.
pub(super) struct Journal {
    pub entries: Vec<Entry>,
    pub size: u64,
}

/// All entries that can be made out, in order. Only their checksums vouch for them, if that.
#[derive(Default)]
pub(crate) struct Gleaned {
    pub entries: Vec<Entry>,
    /// The nodes in garbled frames.
    pub doubtful_nodes: Vec<Node>,
    /// How many entries are known to have been synced.
    pub synced: usize,
    /// How many of them come before the first frame that is garbled, if any is.
    pub before_gap: Option<usize>,
    /// Whether one that was synced is.
    pub is_damaged: bool,
}

impl Receipt {
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend(RECEIPT_TAG);
        out.extend([self.offset, self.synced].map(u64::to_le_bytes).as_flattened());
    }

    /// The most that any receipt in `bytes` from `start` on calls synced.
    pub fn last_synced(bytes: &[u8], start: u64, bit: bool) -> u64 {
        let places = (0..).zip(bytes.windows(FRAMING + RECEIPT_SIZE)).skip(start as usize);
        let receipts = places.filter_map(|(offset, bytes)| Self::parse(bytes, offset, bit));
        receipts.map(|receipt| receipt.synced).max().unwrap_or(0)
    }

    fn parse(bytes: &[u8], offset: u64, bit: bool) -> Option<Self> {
        let fields = bytes.get(FRAMING..FRAMING + RECEIPT_SIZE)?.strip_prefix(&RECEIPT_TAG)?;
        let synced =
            u64::from_le_bytes(*fields.strip_prefix(&offset.to_le_bytes())?.first_chunk()?);
        let frame = Frame::parse(bytes)?;
        (frame.bit == bit && frame.body.len() == RECEIPT_SIZE).then_some(Self { offset, synced })
    }
}

impl Journal {
    /// After the last entry that a receipt covers comes one that drops no block, because recovery
    /// takes any entry that drops blocks to vouch for all before it.
    pub fn read(bytes: &[u8], bit: bool) -> Self {
        let (mut entries, mut ends) = (Vec::new(), Vec::new());
        let (mut offset, mut size, mut synced) = (0, 0, 0);
        while let Some(frame) = Frame::parse(&bytes[offset..]).filter(|frame| frame.bit == bit)
            && let Ok(entry) = Entry::decode(frame.body)
        {
            let receipt = Receipt::parse(&bytes[offset..], offset as u64, bit);
            offset += frame.size();
            if let Some(receipt) = receipt {
                synced = receipt.synced;
            } else {
                entries.push(entry);
                ends.push(offset as u64);
            }
            size = if frame.partial { size } else { offset as u64 };
        }
        let count_before = |offset| ends.partition_point(|&end| end <= offset);
        entries.truncate(count_before(size));
        if synced > 0 {
            let bits = Some(Bits { drop: true, blocks: 0..0 });
            entries.insert(count_before(synced.min(size)), Entry { bits, ..Entry::default() });
        }
        Self { entries, size }
    }
}

impl Gleaned {
    pub(super) fn from(bytes: &[u8], bit: bool) -> Self {
        let (mut gleaned, mut offset) = (Self::default(), 0);
        let synced = Receipt::last_synced(bytes, 0, bit) as usize;
        while offset < bytes.len() {
            let (start, mut is_synced) = (offset, offset < synced);
            if let Some(frame) = Frame::parse(&bytes[start..]) {
                offset += frame.size();
                let entry = Entry::decode(frame.body).ok().filter(|_| frame.bit == bit);
                is_synced |= entry.as_ref().is_some_and(takes_away);
                gleaned.entries.extend(entry);
            } else {
                let next = (start..bytes.len()).find(|&at| Frame::parse(&bytes[at..]).is_some());
                offset = next.unwrap_or(bytes.len());
                gleaned.before_gap.get_or_insert(gleaned.entries.len());
                gleaned.is_damaged |= is_synced;
                // Its nodes and its signature may still prove each other.
                if let Some(Ok(entry)) = bytes[start..offset].get(FRAMING..).map(Entry::decode) {
                    gleaned.doubtful_nodes.extend(entry.nodes);
                    let upgrade =
                        entry.upgrade.filter(|upgrade| upgrade.length > upgrade.ancestors);
                    gleaned.entries.push(Entry { upgrade, ..Entry::default() });
                }
                is_synced = false;
            }
            if is_synced {
                gleaned.synced = gleaned.entries.len();
            }
        }
        gleaned
    }
}

fn takes_away(entry: &Entry) -> bool {
    entry.bits.as_ref().is_some_and(|bits| bits.drop)
}
