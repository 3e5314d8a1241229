//! How a feed lies in files. `docs/formats.md` gives the byte layouts.

mod annex;
pub(crate) mod archive;
mod bitfield_file;
mod detect;
mod entry;
mod header;
mod layout;
mod node_budget;
mod oplog;
mod oplog_folder;
pub(crate) mod sleep;
mod tree_file;

pub(crate) use annex::Annex;
pub use annex::{Branch, Edit, Shelf, Space};
pub(crate) use bitfield_file::BitfieldFile;
pub(crate) use detect::{Contents, detect};
pub(crate) use entry::{Bits, Entry, Extension, Part, Upgrade};
pub(crate) use header::Header;
pub(crate) use layout::Layout;
pub use layout::{Format, Usage};
pub(crate) use oplog::{Gleaned, Oplog, Spare};
pub(crate) use oplog_folder::OplogFolder;
pub(crate) use tree_file::{Slots, TreeFile, Window};

/// The files of a Hypercore 10 folder. The oplog and its overflow are first, since without them the others are
/// no feed.
pub(crate) const FILE_NAMES: [&str; 6] = [OPLOG, "header", "tree", "data", "bitfield", MARKS];
pub(crate) const OPLOG: &str = "oplog";
/// Ours alone: the blocks that a sweep keeps.
pub(crate) const MARKS: &str = "marks.v1";
/// Ends the error for damage that a repair may undo.
pub(crate) const REPAIR: &str =
    "Nothing was changed. Run `ferrocore verify --repair` on the folder";
/// The file that marks and locks a store.
pub(crate) const PRIMARY_KEY: &str = "primary-key";
