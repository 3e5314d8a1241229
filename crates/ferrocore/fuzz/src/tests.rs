//! Runs each target on a few seeded inputs, so that none stops working unnoticed.

#[path = "../../tests/support/random.rs"]
#[allow(dead_code, reason = "the engine's tests use the rest")]
mod random;

use std::sync::{Mutex, PoisonError};

use crate::memory::Budget;
use crate::targets;

/// A budget counts what every thread allocates.
static TURN: Mutex<()> = Mutex::new(());

fn run(target: fn(&[u8])) {
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let mut random = random::Random(1);
    (0..400).for_each(|size| target(&random.bytes(size)));
}

macro_rules! each_target {
    ($($target:ident),+) => {
        mod finds_no_fault_in {
            $(#[test] fn $target() { super::run(super::targets::$target) })+
        }
    };
}
each_target!(archive, dat_wire, hypercore_wire, manifest, oplog, sleep, spans);

#[test]
fn a_budget_refuses_what_its_input_does_not_account_for() {
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let fits = |size| std::hint::black_box(Vec::<u8>::new()).try_reserve_exact(size).is_ok();
    let budget = Budget::for_decoder();
    budget.grant(1 << 20);
    assert!(fits(60 << 20));
    assert!(!fits(70 << 20));
}
