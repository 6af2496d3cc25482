//! The way of dispatches to a device, one shot's or several shots' together.

pub mod shape;
pub mod shot_batch;
pub mod stream;
