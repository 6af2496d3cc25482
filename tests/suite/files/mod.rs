//! What is read, refused and written.

mod bad_input;
mod damage;
mod field_data;
mod formats;
mod ground;
mod real_data;
mod rock_input;
mod stored;
mod volume_input;
