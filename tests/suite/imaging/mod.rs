//! Gradients, Born modelling, migration and inversion.

mod acoustic;
mod misfits;
mod sensitivity;
mod volumes;
