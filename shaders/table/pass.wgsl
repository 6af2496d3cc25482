// What every pass of a physics has. The host prints `update`, the lines that combine the terms at one cell, and puts
// `real`, the weights and a walk (march.wgsl, tiles.wgsl or staggered.wgsl) around this file.
// Rows and places count vec4s. Each vector is bound in two windows: a slab of planes, and its part of the memories along x.

struct Parameters {
    // The cells to update, from `start` to `end`.
    start: vec3<u32>,
    profile_len: u32,
    end: vec3<u32>,
    // The planes that an invocation marches along.
    strip: u32,
    // The nodes that no PML term reaches.
    inner_start: vec3<u32>,
    // How many workgroups share the parts of the same cells.
    turns: u32,
    inner_end: vec3<u32>,
    @align(16) families: array<Family, 7>,
    scalars: array<lanes, SCALARS>,
}

const FIELDS = 0u;
const X_MEMORIES = 1u;
const Y_MEMORIES = 2u;
const Z_MEMORIES = 3u;
const COEFFICIENTS = 4u;
const PLAIN = 5u;
const PACKED = 6u;

fn place(family: u32, index: u32, cell: vec3<u32>) -> u32 {
    let job = &slots[member].parameters;
    return place_in(job.families[family], index, cell);
}

// A cell before the inner nodes wraps round, so one comparison does. Two would keep twice the masks in scalar registers.
fn in_layers(cell: vec3<u32>) -> vec3<bool> {
    let job = &slots[member].parameters;
    return cell - job.inner_start >= job.inner_end - job.inner_start;
}

// The cell among an axis's memories, which leave out the inner nodes.
fn without_inner(axis: u32, cell: vec3<u32>) -> vec3<u32> {
    let job = &slots[member].parameters;
    let is_beyond = (cell >= job.inner_end) & (vec3(axis) == vec3(0u, 1u, 2u));
    return select(cell, cell - job.inner_end + job.inner_start, is_beyond);
}

// The first cell of an invocation that has no tile. The last few lie beyond the pass's planes.
fn march_start(invocation: u32) -> vec3<u32> {
    let job = &slots[member].parameters;
    let sides = job.end - job.start;
    let column = invocation / sides.z;
    return job.start + vec3(column / sides.y * job.strip, column % sides.y, invocation % sides.z);
}

// The first cell of a workgroup's tile, which has this many `rows`.
fn tile_corner(group: u32, rows: u32) -> vec3<u32> {
    let job = &slots[member].parameters;
    let tiles = (job.end.yz - job.start.yz + vec2(TILE_COLUMNS, rows) - 1u) / vec2(TILE_COLUMNS, rows);
    return job.start
        + vec3(group / (tiles.x * tiles.y) * job.strip, group / tiles.y % tiles.x * TILE_COLUMNS, group % tiles.y * rows);
}

fn row_profile(index: u32, row: u32) -> lanes {
    let job = &slots[member].parameters;
    return profiles[profiles_base + index * job.profile_len + row];
}

fn column_profile(index: u32, node: u32) -> real {
    let job = &slots[member].parameters;
    return profiles[profiles_base + index * job.profile_len + node / 4u][node % 4u];
}
