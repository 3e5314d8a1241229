//! Branches: stored overlays on a feed.
