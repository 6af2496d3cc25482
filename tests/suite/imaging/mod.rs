//! Gradients, Born modelling, migration and inversion.

mod acoustic;
mod misfits;
mod relief;
mod resume;
mod sensitivity;
mod volumes;
