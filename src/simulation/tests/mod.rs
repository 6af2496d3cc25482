//! Whole runs that no config can ask for.

mod blocks;
mod failing_gpu;
mod uneven_rows;
mod workers;
