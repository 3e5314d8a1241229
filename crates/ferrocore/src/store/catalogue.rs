//! A store's index of names and groups, in a `redb` database on top of the `io` traits.

use std::sync::{Arc, OnceLock};
use std::{fmt, io};

use parking_lot::Mutex;
use redb::{
    BackendError, Database, ReadableDatabase, ReadableTable, StorageBackend, TableDefinition,
    TableError,
};

use crate::error::{Error, Result};
use crate::io::{Access, File, Files, MemoryFolder, Wait};

const FILE_NAME: &str = "catalogue.v1";
const CACHE_BYTES: usize = 4 << 20;
/// Present once the names that the feeds hold have been copied in.
const INDEXED: &[u8] = b"indexed";

#[derive(Clone, Copy)]
pub(super) enum Table {
    Meta,
    /// Namespace and name, to discovery key.
    Names,
    /// Topic and feed key, to the time of the feed's last change.
    Groups,
}

pub(super) type Row = (Table, Vec<u8>, Vec<u8>);

pub(super) struct Catalogue {
    database: Database,
    path: String,
    /// The batch that rows join while the one before it is being written.
    gathering: Mutex<Arc<Batch>>,
    writing: Mutex<()>,
}

/// Rows from any number of callers, which share one transaction and its sync.
#[derive(Default)]
struct Batch {
    rows: Mutex<Vec<Row>>,
    outcome: OnceLock<Result<(), String>>,
}

impl Table {
    fn definition(self) -> TableDefinition<'static, &'static [u8], &'static [u8]> {
        TableDefinition::new(["meta", "names", "groups"][self as usize])
    }
}

impl Catalogue {
    /// `first_rows` fills a catalogue that is new.
    pub fn open(files: &Files, first_rows: impl FnOnce() -> Vec<Row>) -> Result<Self> {
        let mut file = files.open(FILE_NAME, Access { private: true, ..Access::default() })?;
        let path = files.path(FILE_NAME);
        if files.read_only {
            // The database writes even to open, so it gets a copy.
            let memory = Files::new(MemoryFolder::new(), false, false);
            let copy = memory.open(FILE_NAME, Access::default())?;
            copy.write(0, &file.read_all()?)?;
            file = copy;
        }
        // The database writes its first bytes last. Without them, its creation was cut short.
        let mut magic = [0; 8];
        if file.read(0, &mut magic, Wait::Yes)? > 0 && magic == [0; 8] {
            file.resize(0)?;
            file.sync()?;
        }
        let database =
            Database::builder().set_cache_size(CACHE_BYTES).create_with_backend(Backend(file));
        let database = database
            .map_err(|error| Error::Read { path: path.clone(), source: io::Error::other(error) })?;
        let catalogue =
            Self { database, path, gathering: Mutex::default(), writing: Mutex::default() };
        if catalogue.get(Table::Meta, INDEXED)?.is_none() {
            catalogue.put(first_rows().into_iter().chain([(
                Table::Meta,
                INDEXED.into(),
                vec![],
            )]))?;
            files.sync()?;
        }
        Ok(catalogue)
    }

    pub fn get(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let first = self.read(table, key, 1)?.pop();
        Ok(first.filter(|(found, _)| found == key).map(|(_, value)| value))
    }

    /// The keys that start with `prefix`, with their values.
    pub fn list(&self, table: Table, prefix: &[u8]) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        self.read(table, prefix, usize::MAX)
    }

    /// Durably sets the rows that differ, in one transaction.
    pub fn put(&self, rows: impl Iterator<Item = Row>) -> Result<()> {
        let mut changes = Vec::new();
        for (table, key, value) in rows {
            if self.get(table, &key)?.as_ref() != Some(&value) {
                changes.push((table, key, value));
            }
        }
        if changes.is_empty() {
            return Ok(());
        }
        let batch = {
            let batch = self.gathering.lock();
            batch.rows.lock().extend(changes);
            batch.clone()
        };
        let outcome = batch.outcome.get_or_init(|| {
            let _turn = self.writing.lock();
            *self.gathering.lock() = Arc::default();
            self.write(&batch.rows.lock()).map_err(|error| error.to_string())
        });
        outcome.clone().map_err(|error| Error::Write {
            path: self.path.clone(),
            source: io::Error::other(error),
        })
    }

    fn write(&self, rows: &[Row]) -> Result<(), redb::Error> {
        let transaction = self.database.begin_write()?;
        for (table, key, value) in rows {
            transaction.open_table(table.definition())?.insert(&key[..], &value[..])?;
        }
        Ok(transaction.commit()?)
    }

    fn read(&self, table: Table, prefix: &[u8], limit: usize) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let read = || -> Result<_, redb::Error> {
            let table = match self.database.begin_read()?.open_table(table.definition()) {
                Err(TableError::TableDoesNotExist(_)) => return Ok(Vec::new()),
                table => table?,
            };
            let mut rows = Vec::new();
            for row in table.range(prefix..)?.take(limit) {
                let (key, value) = row?;
                if !key.value().starts_with(prefix) {
                    break;
                }
                rows.push((key.value().to_vec(), value.value().to_vec()));
            }
            Ok(rows)
        };
        read().map_err(|error| Error::Read {
            path: self.path.clone(),
            source: io::Error::other(error),
        })
    }
}

struct Backend(File);

impl fmt::Debug for Backend {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.0.path())
    }
}

fn backend<T>(result: Result<T>) -> Result<T, BackendError> {
    result.map_err(|error| io::Error::other(error).into())
}

impl StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        backend(self.0.size())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        match backend(self.0.read(offset, out, Wait::Yes))? {
            filled if filled == out.len() => Ok(()),
            _ => Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
        }
    }

    fn set_len(&self, size: u64) -> Result<(), BackendError> {
        backend(self.0.resize(size))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        backend(self.0.sync())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), BackendError> {
        backend(self.0.write(offset, bytes))
    }
}
