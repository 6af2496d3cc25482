//! Finite differences, in the interior and under a surface.

pub mod lagrange;
pub mod laplacian;
pub mod surface;
