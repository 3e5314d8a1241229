//! Puts a storage written in JavaScript behind the `io` traits. A worker sends each call to the
//! JavaScript thread, and waits for the answer.

use std::io;
use std::ops::Range;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use ferrocore::io::{Access, Cached, Folder, RandomAccess, Wait};
use napi::Status;
use napi::bindgen_prelude::Buffer;
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use napi_derive::napi;

use crate::workers::stand_aside;

/// A storage that takes longer may never answer, and must not use up the workers of other feeds.
const PATIENCE: Duration = Duration::from_secs(1);

/// Weak, because the promise of the operation that makes a call keeps the process alive already.
pub type Dispatch = ThreadsafeFunction<StorageCall, (), StorageCall, Status, false, true>;

/// A number or bytes, as the operation has it.
type Answer = io::Result<(u64, Vec<u8>)>;

/// One operation on one file. Only its first answer counts, and dropping it is a failure.
#[napi]
pub struct StorageCall {
    #[napi(readonly)]
    pub operation: String,
    #[napi(readonly)]
    pub name: String,
    #[napi(readonly)]
    pub offset: f64,
    #[napi(readonly)]
    pub length: f64,
    bytes: Vec<u8>,
    answer: mpsc::Sender<Answer>,
}

#[napi]
impl StorageCall {
    #[napi]
    pub fn take_bytes(&mut self) -> Buffer {
        std::mem::take(&mut self.bytes).into()
    }

    #[napi]
    pub fn resolve(&self, number: f64, bytes: Option<&[u8]>) {
        let _ = self.answer.send(Ok((number as u64, bytes.unwrap_or_default().to_vec())));
    }

    #[napi]
    pub fn reject(&self, message: String) {
        let _ = self.answer.send(Err(io::Error::other(message)));
    }
}

/// A folder, or a file in one: both are a path and a way to call JavaScript.
pub struct AdapterFolder {
    dispatch: Arc<Dispatch>,
    path: String,
}

impl AdapterFolder {
    pub fn new(dispatch: Dispatch) -> Self {
        Self { dispatch: Arc::new(dispatch), path: String::new() }
    }

    fn at(&self, name: &str) -> Self {
        let path = format!("{}/{name}", self.path).trim_start_matches('/').into();
        Self { dispatch: self.dispatch.clone(), path }
    }

    fn call(&self, operation: &str, range: Range<u64>, bytes: &[u8]) -> Answer {
        let (answer, answered) = mpsc::channel();
        let call = StorageCall {
            operation: operation.into(),
            name: self.path.clone(),
            offset: range.start as f64,
            length: (range.end - range.start) as f64,
            bytes: bytes.into(),
            answer,
        };
        let gone = || io::Error::other("the storage went away without answering");
        match self.dispatch.call(call, ThreadsafeFunctionCallMode::NonBlocking) {
            Status::Ok => (answered.recv_timeout(PATIENCE))
                .or_else(|_| stand_aside(|| answered.recv()))
                .map_err(|_| gone())?,
            _ => Err(gone()),
        }
    }
}

impl Folder for AdapterFolder {
    fn path(&self) -> String {
        format!("(storage)/{}", self.path).trim_end_matches('/').into()
    }

    fn open(&self, name: &str, _: Access) -> io::Result<Box<dyn RandomAccess>> {
        Ok(Box::new(Cached::new(self.at(name))))
    }

    fn contains(&self, name: &str) -> io::Result<bool> {
        Ok(self.at(name).call("probe", 0..0, &[])?.0 > 0)
    }

    fn child(&self, path: &str) -> Arc<dyn Folder> {
        Arc::new(self.at(path))
    }

    fn children(&self) -> io::Result<Vec<String>> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "a random-access storage cannot be listed"))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.at(name).call("remove", 0..0, &[]).map(drop)
    }

    /// `random-access-storage` has no way to sync.
    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

impl RandomAccess for AdapterFolder {
    fn size(&self) -> io::Result<u64> {
        Ok(self.call("size", 0..0, &[])?.0)
    }

    fn read(&self, offset: u64, buffer: &mut [u8], wait: Wait) -> io::Result<usize> {
        if wait == Wait::No {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let (_, bytes) = self.call("read", offset..offset + buffer.len() as u64, &[])?;
        let filled = bytes.len().min(buffer.len());
        buffer[..filled].copy_from_slice(&bytes[..filled]);
        Ok(filled)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.call("write", offset..offset + bytes.len() as u64, bytes).map(drop)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.call("resize", size..size, &[]).map(drop)
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        self.call("release", range, &[]).map(drop)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn allocated(&self) -> io::Result<u64> {
        Ok(self.call("allocated", 0..0, &[])?.0)
    }
}
