//! The rows that a job is computed on, where its regular ones would be wrong or wasteful.

pub mod adapted;
mod contacts;
pub mod following;
mod layering;
pub mod lining;
mod points;
mod rock;
mod sizes;

pub use layering::Layering;
pub use sizes::Sizer;
