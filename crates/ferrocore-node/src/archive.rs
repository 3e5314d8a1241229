//! Archives: opening one, from disk or through JavaScript, exporting and importing, and a
//! feed's image as one.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::{Arc, mpsc};

use ferrocore::auth::KeyPair;
use ferrocore::io::{RandomAccess, Wait};
use ferrocore::log::{Form, Progress};
use napi::bindgen_prelude::{Buffer, Env, Object};
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use napi::{Result, Status};
use napi_derive::napi;

use crate::convert::{Copied, buffer, fixed, flatten, range, to_js, uint};
use crate::log::Log;
use crate::workers::spawn;

/// Weak, because the promise of the operation that makes a call keeps the process alive already.
pub type Fetch = ThreadsafeFunction<RangesCall, (), RangesCall, Status, false, true>;

/// A request for parts of a file. Only its first answer counts, and dropping it is a failure.
#[napi]
pub struct RangesCall {
    ranges: Vec<Range<u64>>,
    answer: mpsc::Sender<io::Result<Vec<u8>>>,
}

#[napi]
impl RangesCall {
    #[napi]
    pub fn ranges(&self) -> Vec<f64> {
        flatten(self.ranges.iter().cloned())
    }

    #[napi]
    pub fn resolve(&self, parts: Vec<&[u8]>) {
        let _ = self.answer.send(Ok(parts.concat()));
    }

    #[napi]
    pub fn reject(&self, message: String, is_cancelled: bool) {
        let kind = if is_cancelled { ErrorKind::Interrupted } else { ErrorKind::Other };
        let _ = self.answer.send(Err(io::Error::new(kind, message)));
    }
}

/// A read-only file that JavaScript fetches, while a worker waits.
struct RemoteFile {
    fetch: Fetch,
    size: u64,
}

impl RandomAccess for RemoteFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, buffer: &mut [u8], wait: Wait) -> io::Result<usize> {
        let range = offset.min(self.size)..(offset + buffer.len() as u64).min(self.size);
        let bytes = self.read_ranges(&[range], wait)?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }

    fn read_ranges(&self, ranges: &[Range<u64>], wait: Wait) -> io::Result<Vec<u8>> {
        if wait == Wait::No {
            return Err(ErrorKind::WouldBlock.into());
        }
        let (answer, answered) = mpsc::channel();
        // A call that cannot be made is dropped, which ends the wait.
        let call = RangesCall { ranges: ranges.into(), answer };
        let gone = || io::Error::other("the request went unanswered");
        let bytes = match self.fetch.call(call, ThreadsafeFunctionCallMode::NonBlocking) {
            Status::Ok => answered.recv().map_err(|_| gone())??,
            _ => return Err(gone()),
        };
        let expected: u64 = ranges.iter().map(|range| range.end - range.start).sum();
        if bytes.len() as u64 == expected {
            Ok(bytes)
        } else {
            Err(ErrorKind::UnexpectedEof.into())
        }
    }

    fn write(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(ErrorKind::ReadOnlyFilesystem.into())
    }

    fn resize(&self, _: u64) -> io::Result<()> {
        Err(ErrorKind::ReadOnlyFilesystem.into())
    }

    fn release(&self, _: Range<u64>) -> io::Result<()> {
        Err(ErrorKind::ReadOnlyFilesystem.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

#[napi]
pub fn open_archive<'e>(env: &'e Env, path: String, key: Option<&[u8]>) -> Result<Object<'e>> {
    let key = key.map(|key| fixed(key, "a key")).transpose()?;
    spawn(env, move || {
        Ok(Log::new(None, Arc::new(ferrocore::Log::open_archive_at(path, key)?), true))
    })
}

#[napi]
pub fn open_remote_archive<'e>(
    env: &'e Env,
    (name, size): (String, f64),
    key: &[u8],
    fetch: Fetch,
) -> Result<Object<'e>> {
    let (key, file) = (fixed(key, "a key")?, Box::new(RemoteFile { fetch, size: uint(size) }));
    spawn(env, move || {
        Ok(Log::new(None, Arc::new(ferrocore::Log::open_archive(file, &name, Some(key))?), false))
    })
}

/// One export or import, as JavaScript watches and stops it.
#[napi]
#[derive(Default)]
pub struct Transfer(Arc<Progress>);

#[napi]
impl Transfer {
    #[napi(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    #[napi]
    pub fn blocks(&self) -> f64 {
        self.0.blocks() as f64
    }

    #[napi]
    pub fn bytes(&self) -> f64 {
        self.0.bytes() as f64
    }

    #[napi]
    pub fn cancel(&self) {
        self.0.cancel();
    }
}

#[napi(object, object_to_js = false)]
pub struct ExportOptions {
    pub overwrite: bool,
    pub sha256: bool,
    /// Without these, a sha256 archive is static.
    pub public_key: Option<Buffer>,
    pub secret_key: Option<Buffer>,
}

#[napi(object, object_from_js = false)]
pub struct Exported {
    pub key: Buffer,
    pub length: f64,
    pub byte_length: f64,
    pub size: f64,
}

#[napi(object, object_from_js = false)]
pub struct Imported {
    pub key: Buffer,
    pub format: String,
    pub is_new: bool,
}

/// What names one signed state of a feed.
#[napi(object)]
pub struct SignedState {
    pub length: f64,
    pub fork: f64,
    pub signature: Option<Buffer>,
}

/// One state of a feed as the bytes of its archive.
#[napi]
pub struct Image(Arc<ferrocore::log::Image>);

#[napi]
impl Image {
    #[napi]
    pub fn size(&self) -> f64 {
        self.0.size() as f64
    }
}

#[napi]
impl Log {
    #[napi]
    pub fn signed_state(&self) -> Result<SignedState> {
        let head = self.engine()?.head();
        let signature = head.signature.as_ref().map(buffer);
        Ok(SignedState { length: head.roots.length() as f64, fork: head.fork as f64, signature })
    }

    #[napi]
    pub fn image<'e>(&self, env: &'e Env, state: SignedState) -> Result<Object<'e>> {
        let (length, fork) = (uint(state.length), uint(state.fork));
        let signature = state.signature.map(|bytes| bytes.to_vec());
        self.later(env, move |log| Ok(Image(Arc::new(log.image_at(length, fork, signature)?))))
    }

    #[napi]
    pub fn read_image<'e>(
        &self,
        env: &'e Env,
        image: &Image,
        start: f64,
        end: f64,
    ) -> Result<Object<'e>> {
        let image = image.0.clone();
        self.later(env, move |log| image.read(log, range(start, end)).map(Copied))
    }

    #[napi]
    pub fn export<'e>(
        &self,
        env: &'e Env,
        path: String,
        options: ExportOptions,
        transfer: &Transfer,
    ) -> Result<Object<'e>> {
        let ExportOptions { overwrite, sha256, public_key, secret_key } = options;
        let signer = public_key.map(|key| KeyPair::from_bytes(&key, secret_key.as_deref()));
        let (signer, progress) = (signer.transpose().map_err(to_js)?, transfer.0.clone());
        self.later(env, move |log| {
            let form = match &signer {
                _ if !sha256 => Form::Feed,
                Some(signer) => Form::Sha256(signer),
                None => Form::Sha256Static,
            };
            let done = log.export(path, form, overwrite, &progress)?;
            let [length, byte_length, size] =
                [done.length, done.byte_length, done.size].map(|count| count as f64);
            Ok(Exported { key: buffer(done.key), length, byte_length, size })
        })
    }

    #[napi]
    pub fn import<'e>(
        &self,
        env: &'e Env,
        path: String,
        transfer: &Transfer,
    ) -> Result<Object<'e>> {
        let progress = transfer.0.clone();
        self.later(env, move |log| {
            let ferrocore::log::Imported { key, format, is_new } = log.import(path, &progress)?;
            Ok(Imported { key: buffer(key), format: format.to_string(), is_new })
        })
    }
}
