//! Tells what a folder holds before anything in it is touched.

use super::{Format, OPLOG, PRIMARY_KEY};
use crate::error::{Result, fail};
use crate::io::Files;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contents {
    Feed(Format),
    Store,
    /// Empty, or files that are no concern of ours.
    Neither,
}

/// A format that we know but do not open is an error, so that it is never taken for an empty folder.
pub(crate) fn detect(files: &Files) -> Result<Contents> {
    let path = files.folder.path();
    // Stock 11 starts a database beside a Hypercore 10 feed that it cannot read. The feed wins.
    if files.contains(OPLOG)? {
        return Ok(Contents::Feed(Format::Hypercore));
    }
    if files.contains(super::sleep::SIGNATURES)? {
        return Ok(Contents::Feed(Format::Sleep));
    }
    if files.contains(PRIMARY_KEY)? {
        return Ok(Contents::Store);
    }
    // Corestore 7 takes Corestore 6's primary key at once, but leaves each feed until it is opened.
    if is_rocksdb(files)? {
        fail!(
            UnsupportedFormat,
            "{path} is a Hypercore 11 or Corestore 7 (RocksDB) folder. Copy it with `ferrocore \
             migrate OLD NEW`, which leaves it as it is, and open the new folder"
        );
    }
    Ok(if files.contains("cores")? { Contents::Store } else { Contents::Neither })
}

/// The first releases of Hypercore 11 kept the database in the folder itself.
fn is_rocksdb(files: &Files) -> Result<bool> {
    Ok(files.contains("CORESTORE")?
        || files.contains("db/CURRENT")?
        || files.contains("CURRENT")? && files.contains("IDENTITY")?)
}
