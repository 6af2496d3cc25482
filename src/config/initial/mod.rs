//! The `initial` table.

mod fields;
mod state;
mod table;

pub use table::Start;
