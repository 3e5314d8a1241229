//! Proofs on their way to and from peers.

use ferrocore::log;
use ferrocore::tree::{Divergence, NodeIndex, Query, SeekQuery, Target};
use ferrocore::wire::{self, Framing, Reply};
use napi::Result;
use napi::bindgen_prelude::{Buffer, Env, Object};
use napi_derive::napi;

use crate::convert::{Copied, Size, buffer, describe, range, uint};
use crate::log::{Log, Soon};

#[napi(object)]
pub struct Path {
    pub index: f64,
    pub nodes: f64,
}

#[napi(object)]
pub struct Seek {
    pub bytes: f64,
    pub padding: f64,
}

#[napi(object)]
pub struct Upgrade {
    pub start: f64,
    pub length: f64,
}

/// Hypercore's request message, and `span`. A block's index counts blocks; the others count nodes.
#[napi(object, use_nullable = true)]
pub struct Request {
    pub id: f64,
    pub fork: f64,
    pub block: Option<Path>,
    pub hash: Option<Path>,
    pub span: Option<Path>,
    pub seek: Option<Seek>,
    pub upgrade: Option<Upgrade>,
    pub manifest: bool,
}

impl Request {
    fn into_engine(self) -> (wire::Request, Framing) {
        let framing = framing(self.span.is_some());
        let target = |path: Option<Path>, scale: u64, with_blocks| {
            path.map(|path| Target {
                index: NodeIndex(scale * uint(path.index)),
                levels: uint(path.nodes),
                with_blocks,
            })
        };
        let query = Query {
            target: target(self.span, 1, true)
                .or(target(self.block, 2, true))
                .or(target(self.hash, 1, false)),
            seek: self
                .seek
                .map(|seek| SeekQuery { bytes: uint(seek.bytes), padding: uint(seek.padding) }),
            upgrade: self
                .upgrade
                .map(|upgrade| range(upgrade.start, upgrade.start + upgrade.length)),
        };
        (
            wire::Request {
                id: uint(self.id),
                fork: uint(self.fork),
                query,
                manifest: self.manifest,
            },
            framing,
        )
    }
}

/// With neither a message nor an error, the blocks are not here.
#[napi(object, object_from_js = false)]
#[derive(Default)]
pub struct Answer {
    pub message: Option<Copied>,
    pub after_flush: bool,
    pub signed_length: f64,
    pub error: Option<String>,
}

impl From<log::Answer> for Answer {
    fn from(answer: log::Answer) -> Self {
        match answer {
            log::Answer::Message { bytes, after_flush, signed_length } => {
                let signed_length = signed_length.unwrap_or(0) as f64;
                Self { message: Some(Copied(bytes)), after_flush, signed_length, error: None }
            }
            log::Answer::Unavailable => Self::default(),
            log::Answer::Invalid(error) => {
                Self { error: Some(describe(&error)), ..Self::default() }
            }
        }
    }
}

#[napi(object)]
pub struct Receipt {
    /// For each message: `stored`, `stale`, `conflict`, or else an error.
    pub outcomes: Vec<String>,
    pub size: Size,
}

impl Receipt {
    /// Hands the `messages` that decoded to `store`, and puts the errors of the others among its outcomes.
    pub fn of<M>(
        log: &ferrocore::Log,
        messages: impl Iterator<Item = ferrocore::Result<M>>,
        store: impl FnOnce(&[M]) -> ferrocore::Result<Vec<log::Outcome>>,
    ) -> ferrocore::Result<Self> {
        let (mut decoded, mut malformed) = (Vec::new(), Vec::new());
        for (position, message) in messages.enumerate() {
            match message {
                Ok(message) => decoded.push(message),
                Err(error) => malformed.push((position, describe(&error))),
            }
        }
        let mut outcomes: Vec<_> = (store(&decoded)?.iter())
            .map(|outcome| match outcome {
                log::Outcome::Stored => "stored".into(),
                log::Outcome::Stale => "stale".into(),
                log::Outcome::Conflict => "conflict".into(),
                log::Outcome::Invalid(error) => describe(error),
            })
            .collect();
        malformed.into_iter().for_each(|(position, error)| outcomes.insert(position, error));
        Ok(Self { outcomes, size: Size::from(&*log.head()) })
    }
}

#[napi(object)]
pub struct Parting {
    pub fork: f64,
    /// The forks share this many blocks, and part within the `width` blocks after. Zero is exact.
    pub ancestors: f64,
    pub width: f64,
}

#[napi(object, object_from_js = false)]
pub struct Proven {
    pub size: Size,
    pub tree_hash: Buffer,
}

fn framing(is_span: bool) -> Framing {
    if is_span { Framing::Span } else { Framing::Data }
}

#[napi]
impl Log {
    #[napi]
    pub fn missing_levels<'e>(&self, env: &'e Env, nodes: Vec<f64>) -> Result<Soon<'e, Vec<u32>>> {
        self.soon(env, true, move |log, wait| {
            let view = log.view(wait)?;
            nodes
                .iter()
                .map(|&index| Ok(view.missing_levels(NodeIndex(uint(index)))? as u32))
                .collect()
        })
    }

    /// Answers the first of `requests`: as many as fit `max_bytes`, or `inline_bytes` on this thread.
    #[napi]
    pub fn serve<'e>(
        &self,
        env: &'e Env,
        requests: Vec<Request>,
        max_bytes: f64,
        inline_bytes: f64,
    ) -> Result<Soon<'e, Vec<Answer>>> {
        let requests: Vec<_> = requests.into_iter().map(Request::into_engine).collect();
        self.soon(env, inline_bytes > 0.0, move |log, wait| {
            let limit = if wait == ferrocore::Wait::No { inline_bytes } else { max_bytes };
            Ok(log.serve(&requests, uint(limit), wait)?.into_iter().map(Answer::from).collect())
        })
    }

    #[napi]
    pub fn receive<'e>(
        &self,
        env: &'e Env,
        messages: Vec<&[u8]>,
        spans: Vec<bool>,
        inline: bool,
    ) -> Result<Soon<'e, Receipt>> {
        let messages: Vec<_> = messages.into_iter().map(<[u8]>::to_vec).zip(spans).collect();
        self.soon(env, inline && self.inline, move |log, wait| {
            let replies =
                messages.iter().map(|(bytes, is_span)| Reply::decode(bytes, framing(*is_span)));
            Receipt::of(log, replies, |replies| log.receive(replies, wait))
        })
    }

    #[napi]
    pub fn verify_whole<'e>(&self, env: &'e Env, message: &[u8]) -> Result<Object<'e>> {
        let message = message.to_vec();
        self.later(env, move |log| {
            let (head, tree_hash) = log.verify_whole(&Reply::decode(&message, Framing::Data)?)?;
            Ok(Proven { size: Size::from(&head), tree_hash: buffer(tree_hash) })
        })
    }

    #[napi]
    pub fn explore_fork<'e>(&self, env: &'e Env, message: &[u8]) -> Result<Object<'e>> {
        let message = message.to_vec();
        self.later(env, move |log| {
            Ok(log.explore_fork(&Reply::decode(&message, Framing::Data)?)?.map(
                |(fork, divergence)| {
                    let (ancestors, width) = match divergence {
                        Divergence::At(ancestors) => (ancestors, 0),
                        Divergence::Under(node) => (node.blocks().start, node.width()),
                    };
                    Parting { fork: fork as f64, ancestors: ancestors as f64, width: width as f64 }
                },
            ))
        })
    }

    #[napi]
    pub fn adopt_fork<'e>(&self, env: &'e Env) -> Result<Object<'e>> {
        self.later(env, |log| Ok(Size::from(&*log.adopt_fork()?)))
    }
}
