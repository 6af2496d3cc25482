// One stage. recurrence.wgsl or leapfrog.wgsl says what happens at a cell.
// The interior may have a separate dispatch, so that it pays for no PML registers.
// x, out and sum hold u and w. v is bound apart, which doubles the grid that a binding limit allows.
// `tables` has the stiffness, the PML profiles and the surface rows.

// Rows and places count vec4s. The place of (column, row) is origin + column · stride + row.
struct Zone {
    first_group: u32,
    column: u32,
    row: u32,
    rows: u32,
    wx_origin: u32,
    wx_stride: u32,
    wz_origin: u32,
    wz_stride: u32,
}

struct PlaneLayout {
    // Of u, v and the stiffness.
    origin: u32,
    stride: u32,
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

// Each range ends before its second number.
struct Rectangle {
    left: u32,
    right: u32,
    top: u32,
    bottom: u32,
}

// See recurrence.wgsl. Leapfrog has only the scale.
struct Numbers {
    scale: real,
    beta: real,
    gamma: real,
    keep: real,
    before: real,
    input: real,
    after: real,
}

struct Parameters {
    grid: PlaneLayout,
    region: Rectangle,
    interior: Rectangle,
    interior_groups: u32,
    layer_groups: u32,
    // Places in `points`.
    sources: u32,
    source_count: u32,
    amplitudes: u32,
    receivers: u32,
    record: u32,
    receiver_count: u32,
    numbers: Numbers,
}

// Neighbouring invocations take neighbouring rows, so loads coalesce. Each marches along a strip of columns
// with the stencil's x arm in registers, and loads one new column a step.
fn interior_strip(invocation: u32) {
    let stage = &slots[member].parameters;
    let rows = stage.interior.bottom - stage.interior.top;
    let row = stage.interior.top + invocation % rows;
    let start = stage.interior.left + invocation / rows * stage.grid.strip;
    let end = min(start + stage.grid.strip, stage.interior.right);
    if start >= end {
        return;
    }
    let stride = stage.grid.stride;
    var node = stage.grid.origin + start * stride + row;
    var u = before_marching(node, stride);
    for (var column = start; column < end; column++) {
        u = marched(u, node, stride);
        update_interior(node, u.here, tables[tables_base + node] * laplacian(node, row, u, along_z(node, u.here)));
        node += stride;
    }
}

// The same march through the PML. Every zone starts a new workgroup, so the search for it does not diverge.
fn layer(group: u32, local: u32, preparing: bool) {
    let stage = &slots[member].parameters;
    var index = 0u;
    for (var later = 1u; later < 8u; later++) {
        index = select(index, later, group >= stage.grid.zones[later].first_group);
    }
    let zone = stage.grid.zones[index];
    let invocation = (group - zone.first_group) * GROUP + local;
    let start = zone.column + invocation / zone.rows * stage.grid.layer_strip;
    let row = zone.row + invocation % zone.rows;
    let end = min(stage.grid.zone_ends[index / 4u][index % 4u], stage.region.right);
    if start < stage.region.left || start >= end || row < stage.region.top || row >= stage.region.bottom {
        return;
    }
    // Of u, w_x and w_z.
    let strides = vec3(stage.grid.stride, zone.wx_stride, zone.wz_stride);
    var places = vec3(stage.grid.origin, zone.wx_origin, zone.wz_origin) + start * strides + row;
    var u = before_marching(places.x, strides.x);
    var wx = before_marching(places.y, strides.y);
    // Beside the tables of stretched rows it is loaded in each column, as Apple's cards have no registers to hold it.
    var bz = Profile();
    if !STRETCHED {
        bz = z_profile(row);
    }
    for (var column = start; column < start + stage.grid.layer_strip; column++) {
        u = marched(u, places.x, strides.x);
        wx = marched(wx, places.y, strides.y);
        let u_in_z = along_z(places.x, u.here);
        if STRETCHED {
            bz = z_profile(row);
        }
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
    if !join(id) {
        return;
    }
    let stage = &slots[member].parameters;
    let group = id.y * GROUPS_ACROSS + id.x;
    if group < stage.interior_groups {
        interior_strip(group * GROUP + local);
    } else if LEAPFROG && group - stage.interior_groups < stage.layer_groups {
        layer(group - stage.interior_groups, local, true);
    }
}

// The PML's workgroups, and then those of the receivers and of the sources whose cells are already updated.
fn layers_and_records(group: u32, local: u32) {
    let stage = &slots[member].parameters;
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
        points[points_base + 0].index += 1u;
    }
}

@compute @workgroup_size(GROUP)
fn layers(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    layers_and_records(id.y * GROUPS_ACROSS + id.x, local);
}

// Both in one dispatch, which a recurrence allows.
@compute @workgroup_size(GROUP)
fn whole(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let stage = &slots[member].parameters;
    let group = id.y * GROUPS_ACROSS + id.x;
    if group < stage.interior_groups {
        interior_strip(group * GROUP + local);
    } else {
        layers_and_records(group - stage.interior_groups, local);
    }
}
