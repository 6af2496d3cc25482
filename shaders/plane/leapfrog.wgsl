// With d = u − u⁻:  (1 + bx)(1 + bz) d⁺ = (1 − bx)(1 − bz) d − 4 bx bz u + Δt² (k (Δu + div w) + f s).
// out holds u⁻ and becomes u⁺. With SUM, d is kept in v.

fn last_change(node: u32, u: lanes) -> lanes {
    if SUM {
        return x_v[x_v_base + node];
    }
    return u - out[out_base + node];
}

fn advance(node: u32, u: lanes, change: lanes) {
    out[out_base + node] = u + change;
    if SUM {
        out_v[out_v_base + node] = change;
    }
}

fn update_interior(node: u32, u: lanes, force: lanes) {
    let stage = &slots[member].parameters;
    advance(node, u, last_change(node, u) + stage.numbers.scale * force);
}

// w⁺ = a w + forcing(u) + forcing(u⁺), with a = (1 − b) / (1 + b). A level keeps the first two terms
// in place of w until the level's stage adds the third.
fn update_memory(at: u32, b: Profile, forcing: lanes) {
    let w = x[x_base + at] + forcing;
    x[x_base + at] = w;
    out[out_base + at] = (b.half_gain - b.half * b.half_gain) * w + forcing;
}

fn prepare_layer(cell: LayerCell) {
    let forcing = memory_forcing(cell);
    update_memory(cell.wx, cell.bx, forcing.x);
    update_memory(cell.wz, cell.bz, forcing.z);
}

fn update_layer(cell: LayerCell) {
    let stage = &slots[member].parameters;
    let u = cell.u_in_z.here;
    let bx = cell.bx.node;
    let bz = cell.bz.node;
    let kept = (1.0 - bx) * (1.0 - bz) * last_change(cell.node, u) - 4.0 * bx * bz * u;
    advance(cell.node, u, cell.bx.node_gain * cell.bz.node_gain * (kept + stage.numbers.scale * layer_force(cell)));
}

fn add_source(column: u32, row: u32, node: u32, source: lanes) {
    let change = x_profile(column).node_gain * z_profile(row).node_gain * source;
    out[out_base + node] += change;
    if SUM {
        out_v[out_v_base + node] += change;
    }
}
