//! exp(τH) U ≈ V exp(τA) e₁, where Arnoldi's process gives the basis V and the Hessenberg matrix A
//! (Gallopoulos and Saad 1992). With a window, each vector is made orthogonal to the last few only and A is banded,
//! as in KIOPS (Gaudreault, Rainwater and Tokman 2018).

mod options;
mod projection;
mod substeps;

pub use options::{Adaptation, Krylov, SAFETY};
pub use substeps::Arnoldi;
