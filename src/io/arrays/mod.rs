//! The other formats of arrays.

pub mod fortran;
pub mod matlab;
pub mod netcdf;
pub mod npy;
pub mod rsf;
