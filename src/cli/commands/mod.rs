//! One file a command.

pub mod bench;
pub mod check;
pub mod compare;
pub mod devices;
pub mod export;
pub mod imaging;
pub mod info;
pub mod init;
pub mod invert;
pub mod plot;
pub mod run;
pub mod study;
