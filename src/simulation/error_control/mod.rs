//! Keeping the tolerance where no plan can vouch for it.

mod direct;
pub mod fallback;
mod guarded;
mod reference;
pub mod weak_records;
