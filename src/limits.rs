//! Sizes beyond which input is refused before anything is allocated. All are far above real use.

/// Nodes of a model, as read or as resampled.
pub const NODES: usize = 16_000_000_000;
/// Nodes along one axis.
pub const AXIS_NODES: usize = 1_000_000;
/// Cells of a PML.
pub const PML_CELLS: usize = 10_000;
/// Shots of a survey, and receivers of a shot.
pub const POINTS: usize = 1_000_000;
/// Samples of a trace.
pub const SAMPLES: usize = 10_000_000;
/// Samples of a wavelet.
pub const WAVELET_SAMPLES: usize = 200_000;
/// Snapshots of a shot.
pub const SNAPSHOTS: usize = 100_000;
/// Degree of a polynomial.
pub const DEGREE: usize = 5_000;
/// Dimension of a Krylov space.
pub const KRYLOV_DIMENSION: usize = 500;
/// Time steps of a shot, and periods of the fastest mode in a record.
pub const STEPS: f64 = 1e9;
/// Bytes of a config, CSV or other text file.
pub const TEXT_BYTES: u64 = 256 << 20;
