//! Which devices a job gets, and which worker takes which shot.

pub mod aperture;
pub mod device;
pub mod point_bytes;
pub mod pool;
mod spread;
pub mod worker;
