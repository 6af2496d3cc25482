//! Finite differences, in the interior, under a surface and beside a contact.

pub mod closure;
mod corner;
pub mod lagrange;
pub mod laplacian;
