// Sources and receivers. src/backend/gpu/plane/mod.rs lays out `points`.

// Adds the sources in four rows of some columns, which this invocation has just updated.
// Gathering needs no atomics, and doing it afterwards keeps the search out of the stencil's loop.
fn inject(start: u32, end: u32, row: u32) {
    if row < stage.source_rows.x || row >= stage.source_rows.y {
        return;
    }
    let last = points[stage.sources + end].index;
    for (var tap = points[stage.sources + start].index; tap < last; tap += 3u) {
        let z = points[tap].index;
        if z / 4u == row {
            let column = points[tap + 1u].index;
            let value = points[tap].value * points[stage.amplitudes + points[tap + 2u].index].value;
            let source = select(lanes(), lanes(value), vec4(z % 4u) == vec4(0u, 1u, 2u, 3u));
            add_source(column, row, grid.nodes.x + column * grid.nodes.y + row, source);
        }
    }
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
