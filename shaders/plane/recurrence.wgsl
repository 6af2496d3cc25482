// out = α H x + β x + γ out + g f, and with SUM: sum = keep · sum + weights · (old out, x, new out).
// The stage of Faber, HORK, Runge–Kutta and Arnoldi.

@group(1) @binding(0) var<storage, read> x: array<lanes>;

fn recur(old: lanes, value: lanes, rate: lanes) -> lanes {
    return stage.factors.x * rate + stage.factors.y * value + stage.factors.z * old;
}

fn summand(old: lanes, value: lanes, next: lanes) -> lanes {
    return stage.weights.x * old + stage.weights.y * value + stage.weights.z * next;
}

// For u or w.
fn update(at: u32, value: lanes, rate: lanes) {
    let old = out[at];
    let next = recur(old, value, rate);
    out[at] = next;
    if SUM {
        sum[at] = stage.factors.w * sum[at] + summand(old, value, next);
    }
}

fn update_node(node: u32, u: lanes, v: lanes, acceleration: lanes) {
    let old = out_v[node];
    let next = recur(old, v, acceleration);
    update(node, u, v);
    out_v[node] = next;
    if SUM {
        sum_v[node] = stage.factors.w * sum_v[node] + summand(old, v, next);
    }
}

fn update_interior(node: u32, u: lanes, force: lanes) {
    update_node(node, u, x_v[node], force);
}

fn prepare_layer(cell: LayerCell) {}

fn update_layer(cell: LayerCell) {
    let u = cell.u_in_z.here;
    let v = x_v[cell.node];
    let w = Pair(cell.wx_in_x.here, x[cell.wz]);
    let forcing = memory_forcing(cell);
    let damping = (cell.bx.node + cell.bz.node) * v + cell.bx.node * cell.bz.node * u;
    update_node(cell.node, u, v, layer_force(cell) - damping);
    update(cell.wx, w.x, forcing.x - cell.bx.half * w.x);
    update(cell.wz, w.z, forcing.z - cell.bz.half * w.z);
}

fn add_source(column: u32, row: u32, node: u32, source: lanes) {
    out_v[node] += source;
    if SUM {
        sum_v[node] += stage.weights.z * source;
    }
}
