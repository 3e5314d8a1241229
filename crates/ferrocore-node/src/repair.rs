//! Repairing a damaged feed.
