// Sources and receivers. src/backend/gpu/plane/mod.rs lays out `points`.

// An invocation gathers the taps on four rows of a column, so there are no atomics.
fn gather_sources(cell: u32) {
    if cell >= stage.source_count {
        return;
    }
    let start = points[stage.sources + cell].index;
    let end = points[stage.sources + cell + 1u].index;
    let column = points[start].index;
    let row = points[start + 1u].index;
    if column < stage.region.x || column >= stage.region.y || row < stage.region.z || row >= stage.region.w {
        return;
    }
    var source = lanes();
    for (var tap = start + 2u; tap < end; tap += 2u) {
        let value = points[tap].value * points[stage.amplitudes + points[tap + 1u].index].value;
        source += select(lanes(), lanes(value), vec4(points[tap].index % 4u) == vec4(0u, 1u, 2u, 3u));
    }
    add_source(column, row, stage.grid.nodes.x + column * stage.grid.nodes.y + row, source);
}

@compute @workgroup_size(GROUP)
fn inject(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    gather_sources((id.y * GROUPS_ACROSS + id.x) * GROUP + local);
}

fn record(receiver: u32) {
    var sum = real();
    let end = points[stage.receivers + receiver + 1u].index;
    for (var tap = points[stage.receivers + receiver].index; tap < end; tap++) {
        let node = points[tap].index;
        sum += points[tap].value * x[node / 4u][node % 4u];
    }
    points[stage.record + receiver].value = sum;
}
