//! One pass over the shots. Gradients, migration and inversion are all sequences of passes.

pub mod checkpoint;
pub mod delegate;
pub mod engine;
pub mod request;
