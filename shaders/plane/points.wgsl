// Sources and receivers. src/backend/gpu/plane/mod.rs lays out `points`.

// An invocation gathers the taps on four rows of a column, so there are no atomics.
fn gather_sources(cell: u32) {
    let stage = &slots[member].parameters;
    if cell >= stage.source_count {
        return;
    }
    let start = index_at(stage.sources + cell);
    let end = index_at(stage.sources + cell + 1u);
    let column = index_at(start);
    let row = index_at(start + 1u);
    if column < stage.region.left || column >= stage.region.right || row < stage.region.top || row >= stage.region.bottom {
        return;
    }
    var source = lanes();
    for (var tap = start + 2u; tap < end; tap += 2u) {
        let value = value_at(tap) * value_at(stage.amplitudes + index_at(tap + 1u));
        source += select(lanes(), lanes(value), vec4(index_at(tap) % 4u) == vec4(0u, 1u, 2u, 3u));
    }
    add_source(column, row, stage.grid.origin + column * stage.grid.stride + row, source);
}

@compute @workgroup_size(GROUP)
fn inject(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    gather_sources((id.y * GROUPS_ACROSS + id.x) * GROUP + local);
}

fn record(receiver: u32) {
    let stage = &slots[member].parameters;
    var sum = real();
    let end = index_at(stage.receivers + receiver + 1u);
    for (var tap = index_at(stage.receivers + receiver); tap < end; tap++) {
        let node = index_at(tap);
        sum += value_at(tap) * x[x_base + node / 4u][node % 4u];
    }
    points[points_base + stage.record + receiver].value = sum;
}
