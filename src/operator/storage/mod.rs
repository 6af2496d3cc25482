//! Where the arrays lie in memory.

pub mod layout;
pub mod plane;
pub mod state;
