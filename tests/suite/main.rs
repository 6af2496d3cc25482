//! The product as its users meet it, in one binary so that it links once.

mod accuracy;
mod bad_input;
mod damage;
mod dense;
mod field_data;
mod formats;
mod grid;
mod imaging;
mod launch;
mod layers;
mod lost_work;
#[cfg(target_os = "linux")]
mod memory;
mod misfits;
mod physics;
mod planning;
mod real_data;
mod rock;
mod rock_input;
mod segy;
mod sensitivity;
mod snapshots;
mod stability;
mod stored;
mod study;
mod support;
mod survey;
mod tolerance;
mod volume;
mod volume_imaging;
mod volume_input;
