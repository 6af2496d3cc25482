//! Finite differences, in the interior, under a surface and beside a contact.

mod centred;
pub mod closure;
mod corner;
mod element;
pub mod lagrange;
pub mod laplacian;
pub mod stretched_rows;
