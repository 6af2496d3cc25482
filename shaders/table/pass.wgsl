// What every pass of a physics has. The host prints `update`, the lines that combine the terms at one cell, and puts
// `real`, the weights and a walk (march.wgsl or tiles.wgsl) around this file.
// Rows and places count vec4s, in the layout of src/operator/system.rs.

struct Job {
    // The cells to update. start.w is the length of a profile, and end.w the planes that an invocation marches along.
    start: vec4<u32>,
    end: vec4<u32>,
    // The nodes that no PML term reaches.
    inner_start: vec4<u32>,
    inner_end: vec4<u32>,
    // For each family of arrays: the place of (0, 0, 0), the strides of x and y, and the way to the next array.
    families: array<vec4<u32>, 7>,
    scalars: array<lanes, SCALARS>,
}

const FIELDS = 0u;
const X_MEMORIES = 1u;
const Y_MEMORIES = 2u;
const Z_MEMORIES = 3u;
const COEFFICIENTS = 4u;
const PLAIN = 5u;
const PACKED = 6u;

// Each vector is bound in two windows: a slab of planes, and its part of the memories along x.
// The host declares `input` and `input_x`, which only some passes write.
@group(0) @binding(0) var<uniform> job: Job;
@group(1) @binding(2) var<storage, read_write> out: array<lanes>;
@group(1) @binding(3) var<storage, read_write> out_x: array<lanes>;
@group(1) @binding(4) var<storage, read_write> sum: array<lanes>;
@group(1) @binding(5) var<storage, read_write> sum_x: array<lanes>;
@group(1) @binding(6) var<storage, read> coefficients: array<lanes>;
@group(1) @binding(7) var<storage, read> profiles: array<lanes>;

fn place(family: u32, index: u32, cell: vec3<u32>) -> u32 {
    let ways = job.families[family];
    return ways.x + cell.x * ways.y + cell.y * ways.z + cell.z + index * ways.w;
}

fn in_layers(cell: vec3<u32>) -> vec3<bool> {
    return (cell < job.inner_start.xyz) | (cell >= job.inner_end.xyz);
}

// The cell among an axis's memories, which leave out the inner nodes.
fn without_inner(axis: u32, cell: vec3<u32>) -> vec3<u32> {
    let is_beyond = (cell >= job.inner_end.xyz) & (vec3(axis) == vec3(0u, 1u, 2u));
    return select(cell, cell - job.inner_end.xyz + job.inner_start.xyz, is_beyond);
}

fn row_profile(index: u32, row: u32) -> lanes {
    return profiles[index * job.start.w + row];
}

fn column_profile(index: u32, node: u32) -> real {
    return profiles[index * job.start.w + node / 4u][node % 4u];
}
