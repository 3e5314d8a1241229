//! Inputs that fuzzing found, and their kinds.
