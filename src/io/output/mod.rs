//! Writing results, in the format that a name asks for.

pub mod finished;
pub mod gathers;
pub mod sections;
