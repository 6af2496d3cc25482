// One stage. recurrence.wgsl or leapfrog.wgsl says what happens at a cell.
// The interior may have a dispatch of its own, so that it pays for no PML registers.

// Rows and places count vec4s. The place of (column, row) is origin + column · stride + row.
struct Zone {
    first_group: u32,
    column: u32,
    row: u32,
    rows: u32,
    wx: vec2<u32>,
    wz: vec2<u32>,
}

struct PlaneLayout {
    nodes: vec2<u32>,
    columns: u32,
    rows: u32,
    x_profile: u32,
    surface: u32,
    // The columns that an invocation marches along, in the PML and inside.
    layer_strip: u32,
    strip: u32,
    zones: array<Zone, 8>,
    // The column after each zone's last.
    zone_ends: array<vec4<u32>, 2>,
}

struct Stage {
    grid: PlaneLayout,
    // From and to: columns in x and y, rows in z and w.
    region: vec4<u32>,
    interior: vec4<u32>,
    interior_groups: u32,
    layer_groups: u32,
    // Places in `points`.
    sources: u32,
    source_count: u32,
    amplitudes: u32,
    receivers: u32,
    record: u32,
    receiver_count: u32,
    factors: lanes,
    weights: lanes,
}

struct Entry {
    index: u32,
    value: real,
}

@group(0) @binding(0) var<uniform> stage: Stage;
// x, out and sum hold u and w. v is bound apart, which doubles the grid that a binding limit allows.
@group(1) @binding(1) var<storage, read> x_v: array<lanes>;
@group(1) @binding(2) var<storage, read_write> out: array<lanes>;
@group(1) @binding(3) var<storage, read_write> out_v: array<lanes>;
@group(1) @binding(4) var<storage, read_write> sum: array<lanes>;
@group(1) @binding(5) var<storage, read_write> sum_v: array<lanes>;
// The stiffness, the PML profiles and the surface rows.
@group(1) @binding(6) var<storage, read> tables: array<lanes>;
@group(1) @binding(7) var<storage, read_write> points: array<Entry>;

// Neighbouring invocations take neighbouring rows, so loads coalesce. Each marches along a strip of columns
// with the stencil's x arm in registers, and loads one new column a step.
fn interior_strip(invocation: u32) {
    let rows = stage.interior.w - stage.interior.z;
    let row = stage.interior.z + invocation % rows;
    let start = stage.interior.x + invocation / rows * stage.grid.strip;
    let end = min(start + stage.grid.strip, stage.interior.y);
    if start >= end {
        return;
    }
    let stride = stage.grid.nodes.y;
    var node = stage.grid.nodes.x + start * stride + row;
    var u = before_marching(node, stride);
    for (var column = start; column < end; column++) {
        u = marched(u, node, stride);
        update_interior(node, u.here, tables[node] * laplacian(node, row, u, along_z(node, u.here)));
        node += stride;
    }
}

// The same march through the PML. Every zone starts a new workgroup, so the search for it does not diverge.
fn layer(group: u32, local: u32, preparing: bool) {
    var index = 0u;
    for (var later = 1u; later < 8u; later++) {
        index = select(index, later, group >= stage.grid.zones[later].first_group);
    }
    let zone = stage.grid.zones[index];
    let invocation = (group - zone.first_group) * GROUP + local;
    let start = zone.column + invocation / zone.rows * stage.grid.layer_strip;
    let row = zone.row + invocation % zone.rows;
    let end = min(stage.grid.zone_ends[index / 4u][index % 4u], stage.region.y);
    if start < stage.region.x || start >= end || row < stage.region.z || row >= stage.region.w {
        return;
    }
    // Of u, w_x and w_z.
    let strides = vec3(stage.grid.nodes.y, zone.wx.y, zone.wz.y);
    var places = vec3(stage.grid.nodes.x, zone.wx.x, zone.wz.x) + start * strides + row;
    var u = before_marching(places.x, strides.x);
    var wx = before_marching(places.y, strides.y);
    let bz = z_profile(row);
    for (var column = start; column < start + stage.grid.layer_strip; column++) {
        u = marched(u, places.x, strides.x);
        wx = marched(wx, places.y, strides.y);
        let u_in_z = along_z(places.x, u.here);
        let cell = LayerCell(row, places.x, places.y, places.z, x_profile(column), bz, u, u_in_z, wx);
        if preparing {
            prepare_layer(cell);
        } else {
            update_layer(cell);
        }
        places += strides;
    }
}

@compute @workgroup_size(GROUP)
fn interior(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let group = id.y * GROUPS_ACROSS + id.x;
    if group < stage.interior_groups {
        interior_strip(group * GROUP + local);
    } else if LEAPFROG && group - stage.interior_groups < stage.layer_groups {
        layer(group - stage.interior_groups, local, true);
    }
}

// The PML's workgroups, and then those of the receivers and of the sources whose cells are already updated.
fn layers_and_records(group: u32, local: u32) {
    if group < stage.layer_groups {
        layer(group, local, false);
    } else {
        let point = (group - stage.layer_groups) * GROUP + local;
        if point < stage.receiver_count {
            record(point);
        } else {
            gather_sources(point - stage.receiver_count);
        }
    }
    // The host checks this count, since a submission that the system killed can look successful.
    if group == 0u && local == 0u {
        points[0].index += 1u;
    }
}

@compute @workgroup_size(GROUP)
fn layers(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    layers_and_records(id.y * GROUPS_ACROSS + id.x, local);
}

// Both in one dispatch, which a recurrence allows.
@compute @workgroup_size(GROUP)
fn whole(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let group = id.y * GROUPS_ACROSS + id.x;
    if group < stage.interior_groups {
        interior_strip(group * GROUP + local);
    } else {
        layers_and_records(group - stage.interior_groups, local);
    }
}
