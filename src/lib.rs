//! Seismic wave modelling with exponential integrators, on any GPU and on the CPU.
//!
//! A [`Config`] says what to simulate, in the keys of the command line's TOML files. A [`Simulation`] checks it,
//! plans it and runs it. Units are metres and seconds, and a position is `[x, z]` or `[x, y, z]` with z down.
//!
//! ```
//! use faberwave::{Array, Config, Simulation};
//!
//! let mut config = Config::parse(
//!     "model.spacing = 10.0
//!      wavelet.peak_frequency = 12.0
//!      sources.positions = [[400.0, 20.0]]
//!      receivers.line = { from = [0.0, 20.0], to = [800.0, 20.0], count = 41 }
//!      time = { duration = 0.6, sample_interval = 0.004 }",
//! )?;
//! let layers = (0..81 * 51).map(|node| if node % 51 < 25 { 1500.0 } else { 2500.0 });
//! config.set_velocity(Array::from_f32(&[81, 51], layers.collect())?);
//! config.set("solver.method", "faber")?;
//!
//! let results = Simulation::new(&config)?.run()?;
//! assert_eq!(results.traces.shape(), [1, 41, 151]);
//! assert!(results.report.step > 10.0 * results.report.leapfrog_limit);
//! # Ok::<(), faberwave::Error>(())
//! ```
#![deny(unsafe_code)]
#![warn(missing_docs)]

mod array;
mod backend;
mod cli;
mod config;
mod data;
mod domain;
mod error;
mod grid;
mod imaging;
mod integrator;
mod io;
mod job;
mod limits;
mod memory;
mod meter;
mod method;
mod model;
mod operator;
mod physics;
mod plot;
mod problem;
mod propagation;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod remote;
mod signal;
mod simulation;
mod statistics;
mod store;
mod study;
mod survey;
mod threads;
mod units;

pub use array::Array;
pub use cli::command_line;
pub use config::Config;
pub use data::Data;
pub use error::{Error, PublicResult as Result};
pub use imaging::{Findings, Gradient, Imaging};
pub use job::Report;
pub use simulation::{Operator, Results, Simulation};
