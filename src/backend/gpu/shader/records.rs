//! The host's twin of each kernel's `Parameters`, where the fields are described. A test holds them to the same layout.

use super::uniform::{Uniform, Writer, record};
use crate::operator::program::Numbers;

/// Of `combine.wgsl`.
#[derive(Default)]
pub struct Combine {
    pub len: usize,
    pub count: usize,
    pub keep: f64,
    pub weights: Vec<f64>,
}
record!(Combine: len, count, keep, weights);

/// Of `dots.wgsl`.
#[derive(Default)]
pub struct Dots {
    pub len: usize,
    pub count: usize,
    pub groups: usize,
    pub first_share: usize,
}
record!(Dots: len, count, groups, first_share);

/// Of `arnoldi/vectors.wgsl`.
#[derive(Default)]
pub struct Vectors {
    pub first: usize,
    pub len: usize,
    pub count: usize,
    pub groups: usize,
    pub source: usize,
    pub destination: usize,
    pub is_first: usize,
}
record!(Vectors: first, len, count, groups, source, destination, is_first);

/// Of `arnoldi/column.wgsl`.
#[derive(Default)]
pub struct Column {
    pub count: usize,
    pub products: usize,
    pub gram: usize,
    pub column: usize,
    pub stride: usize,
    pub least_remainder: f64,
}
record!(Column: count, products, gram, column, stride, least_remainder);

/// Of `arnoldi/oscillators.wgsl`.
#[derive(Default)]
pub struct Oscillators {
    pub len: usize,
    pub channels: usize,
    pub amplitudes: usize,
}
record!(Oscillators: len, channels, amplitudes);

#[derive(Default, Clone, Copy)]
pub struct Family {
    pub origin: isize,
    pub x_stride: isize,
    pub y_stride: isize,
    pub next: isize,
}
record!(Family: origin, x_stride, y_stride, next);

/// Of `table/pass.wgsl`.
#[derive(Default)]
pub struct Pass {
    pub start: [usize; 3],
    pub profile_len: usize,
    pub end: [usize; 3],
    pub strip: usize,
    pub inner_start: [usize; 3],
    pub turns: usize,
    pub inner_end: [usize; 3],
    pub families: [Family; 7],
    pub scalars: Vec<f64>,
}
record!(Pass: start, profile_len, end, strip, inner_start, turns, inner_end, families, scalars);

/// Of `table/points.wgsl`.
#[derive(Default)]
pub struct Points {
    pub fields: Family,
    pub coefficients: Family,
    pub start: [usize; 3],
    pub driven: usize,
    pub end: [usize; 3],
    pub has_sum: usize,
    pub first: usize,
    pub count: usize,
    pub numbers: usize,
    pub weight: f64,
    pub sum_weight: f64,
}
record!(Points: fields, coefficients, start, driven, end, has_sum, first, count, numbers, weight, sum_weight);

/// Of `plane/patch.wgsl`.
#[derive(Default)]
pub struct Patch {
    pub first: usize,
    pub stride: usize,
    pub rows: usize,
    pub len: usize,
    pub offset: usize,
    pub has_sum: usize,
    pub weight: f64,
}
record!(Patch: first, stride, rows, len, offset, has_sum, weight);

#[derive(Default, Clone, Copy)]
pub struct Zone {
    pub first_group: usize,
    pub column: usize,
    pub row: usize,
    pub rows: usize,
    pub wx_origin: isize,
    pub wx_stride: isize,
    pub wz_origin: isize,
    pub wz_stride: isize,
}
record!(Zone: first_group, column, row, rows, wx_origin, wx_stride, wz_origin, wz_stride);

#[derive(Default, Clone, Copy)]
pub struct PlaneLayout {
    pub origin: isize,
    pub stride: isize,
    pub columns: usize,
    pub rows: usize,
    pub x_profile: usize,
    pub surface: usize,
    pub layer_strip: usize,
    pub strip: usize,
    pub zones: [Zone; 8],
    pub zone_ends: [usize; 8],
}
record!(PlaneLayout: origin, stride, columns, rows, x_profile, surface, layer_strip, strip, zones, zone_ends);

#[derive(Default, Clone, Copy)]
pub struct Rectangle {
    pub left: usize,
    pub right: usize,
    pub top: usize,
    pub bottom: usize,
}
record!(Rectangle: left, right, top, bottom);
record!(Numbers: scale, beta, gamma, keep, before, input, after);

/// Of `plane/stage.wgsl`.
#[derive(Default, Clone, Copy)]
pub struct Stage {
    pub grid: PlaneLayout,
    pub region: Rectangle,
    pub interior: Rectangle,
    pub interior_groups: usize,
    pub layer_groups: usize,
    pub sources: usize,
    pub source_count: usize,
    pub amplitudes: usize,
    pub receivers: usize,
    pub record: usize,
    pub receiver_count: usize,
    pub numbers: Numbers,
}
record!(Stage: grid, region, interior, interior_groups, layer_groups, sources, source_count, amplitudes, receivers, record, receiver_count, numbers);
