//! The names by which the host knows what lies on a device.

/// A vector on the device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Vector {
    pub(super) index: usize,
    pub(super) is_flipped: bool,
}

impl Vector {
    /// The same memory, with the names of its two fields swapped. Leapfrog keeps both time levels in one state.
    pub fn flipped(self) -> Self {
        Self { is_flipped: !self.is_flipped, ..self }
    }
}

/// Sources and receivers on the device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PointSet(pub(super) usize);
