// out = α H x + β x + γ out + g f, and with SUM: sum = keep · sum + weights · (old out, x, new out).
// The stage of Faber, HORK, Runge–Kutta and Arnoldi.

fn recur(old: lanes, value: lanes, rate: lanes) -> lanes {
    let stage = &slots[member].parameters;
    return stage.numbers.scale * rate + stage.numbers.beta * value + stage.numbers.gamma * old;
}

fn summand(old: lanes, value: lanes, next: lanes) -> lanes {
    let stage = &slots[member].parameters;
    return stage.numbers.before * old + stage.numbers.input * value + stage.numbers.after * next;
}

// For u or w.
fn update(at: u32, value: lanes, rate: lanes) {
    let stage = &slots[member].parameters;
    let old = out[out_base + at];
    let next = recur(old, value, rate);
    out[out_base + at] = next;
    if SUM {
        sum[sum_base + at] = stage.numbers.keep * sum[sum_base + at] + summand(old, value, next);
    }
}

fn update_node(node: u32, u: lanes, v: lanes, acceleration: lanes) {
    let stage = &slots[member].parameters;
    let old = out_v[out_v_base + node];
    let next = recur(old, v, acceleration);
    update(node, u, v);
    out_v[out_v_base + node] = next;
    if SUM {
        sum_v[sum_v_base + node] = stage.numbers.keep * sum_v[sum_v_base + node] + summand(old, v, next);
    }
}

fn update_interior(node: u32, u: lanes, force: lanes) {
    update_node(node, u, x_v[x_v_base + node], force);
}

fn prepare_layer(cell: LayerCell) {}

fn update_layer(cell: LayerCell) {
    let u = cell.u_in_z.here;
    let v = x_v[x_v_base + cell.node];
    let w = Pair(cell.wx_in_x.here, x[x_base + cell.wz]);
    let forcing = memory_forcing(cell);
    let damping = (cell.bx.node + cell.bz.node) * v + cell.bx.node * cell.bz.node * u;
    update_node(cell.node, u, v, layer_force(cell) - damping);
    update(cell.wx, w.x, forcing.x - cell.bx.half * w.x);
    update(cell.wz, w.z, forcing.z - cell.bz.half * w.z);
}

fn add_source(column: u32, row: u32, node: u32, source: lanes) {
    let stage = &slots[member].parameters;
    out_v[out_v_base + node] += source;
    if SUM {
        sum_v[sum_v_base + node] += stage.numbers.after * source;
    }
}
