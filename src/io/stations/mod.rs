//! Seismology's formats, whose traces have a station's name and a date, and no place in a survey.

mod fields;
pub mod miniseed;
pub mod sac;
mod steim;
