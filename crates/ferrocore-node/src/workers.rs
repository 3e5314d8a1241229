//! The addon's own threads. libuv's are shared with `fs`, so one that waited there on a storage
//! written in JavaScript could wait for ever.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use napi::bindgen_prelude::{Env, Object, ToNapiValue};
use parking_lot::{Condvar, Mutex};

use crate::convert::to_js;

/// Workers mostly wait for storage, so there can be far more of them than cores.
const MAX_THREADS: usize = 32;
const IDLE_EXIT: Duration = Duration::from_secs(10);

struct Pool {
    jobs: VecDeque<Box<dyn FnOnce() + Send>>,
    threads: usize,
    idle: usize,
}

impl Pool {
    /// Adds a thread if there is room. Failing to is an error only if there is none at all.
    fn grow(&mut self) -> std::io::Result<()> {
        if self.threads < MAX_THREADS {
            match std::thread::Builder::new().name("ferrocore".into()).spawn(serve) {
                Ok(_) => self.threads += 1,
                Err(error) if self.threads == 0 => return Err(error),
                Err(_) => {}
            }
        }
        Ok(())
    }
}

static POOL: Mutex<Pool> = Mutex::new(Pool { jobs: VecDeque::new(), threads: 0, idle: 0 });
static WAKE: Condvar = Condvar::new();

/// Runs `work` on a worker, and returns the promise of its result. The promise keeps the process
/// alive, and settles only after all that `work` captured has been dropped.
pub fn spawn<T: ToNapiValue + Send + 'static>(
    env: &Env,
    work: impl FnOnce() -> ferrocore::Result<T> + Send + 'static,
) -> napi::Result<Object<'_>> {
    let (deferred, promise) = env.create_deferred()?;
    let mut pool = POOL.lock();
    if pool.jobs.len() >= pool.idle {
        pool.grow()?;
    }
    pool.jobs.push_back(Box::new(move || {
        let result = guarded(work).and_then(|result| result.map_err(to_js));
        deferred.resolve(move |_| result);
    }));
    drop(pool);
    WAKE.notify_one();
    Ok(promise)
}

/// Runs `wait`, which may never end, and lets another thread take this one's place meanwhile.
pub fn stand_aside<T>(wait: impl FnOnce() -> T) -> T {
    // The engine's hashing threads call storages too, and have no place here to give up.
    let seats = usize::from(std::thread::current().name() == Some("ferrocore"));
    let mut pool = POOL.lock();
    pool.threads -= seats;
    if pool.jobs.len() > pool.idle {
        let _ = pool.grow();
    }
    let result = parking_lot::MutexGuard::unlocked(&mut pool, wait);
    pool.threads += seats;
    result
}

/// Turns a panic into an error.
pub fn guarded<T>(work: impl FnOnce() -> T) -> napi::Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        napi::Error::from_reason(format!("INTERNAL_ERROR: the engine panicked: {text}"))
    })
}

fn serve() {
    let mut pool = POOL.lock();
    loop {
        if let Some(job) = pool.jobs.pop_front() {
            parking_lot::MutexGuard::unlocked(&mut pool, job);
            continue;
        }
        pool.idle += 1;
        let timed_out = WAKE.wait_for(&mut pool, IDLE_EXIT).timed_out();
        pool.idle -= 1;
        if timed_out && pool.jobs.is_empty() {
            pool.threads -= 1;
            return;
        }
    }
}
