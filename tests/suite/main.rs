//! The product as its users meet it, in one binary so that it links once.

mod accuracy;
mod files;
mod imaging;
mod physics;
mod running;
mod segy;
mod structure;
mod support;
