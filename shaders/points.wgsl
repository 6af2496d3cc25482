// Sources and receivers. src/backend/gpu/points.rs lays out `points`.

// Σ amplitude · weight over the source taps in four rows of a column. Gathering needs no atomics.
fn forcing(column: u32, row: u32) -> lanes {
    var sum = lanes();
    if row >= stage.source_rows.x && row < stage.source_rows.y {
        let end = points[stage.sources + column + 1u].index;
        for (var tap = points[stage.sources + column].index; tap < end; tap += 2u) {
            let z = points[tap].index;
            if z / 4u == row {
                let value = points[tap].value * points[stage.amplitudes + points[tap + 1u].index].value;
                sum += select(lanes(), lanes(value), vec4(z % 4u) == vec4(0u, 1u, 2u, 3u));
            }
        }
    }
    return sum;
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
