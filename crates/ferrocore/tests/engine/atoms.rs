//! Atoms: changes to several feeds that are stored together, or not at all.
