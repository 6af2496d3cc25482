//! Keeping the tolerance where no plan can vouch for it.

mod direct;
mod guarded;
mod reference;
pub mod weak_records;
