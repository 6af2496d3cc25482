// With d = u − u⁻:  (1 + bx)(1 + bz) d⁺ = (1 − bx)(1 − bz) d − 4 bx bz u + Δt² (k (Δu + div w) + f s).
// out holds u⁻ and becomes u⁺. With SUM, d is kept in v.

// Writable, because the stage first brings x's own w up to date.
@group(1) @binding(0) var<storage, read_write> x: array<lanes>;

fn last_change(node: u32, u: lanes) -> lanes {
    if SUM {
        return x_v[node];
    }
    return u - out[node];
}

fn advance(node: u32, u: lanes, change: lanes) {
    out[node] = u + change;
    if SUM {
        out_v[node] = change;
    }
}

fn update_interior(node: u32, u: lanes, force: lanes) {
    advance(node, u, last_change(node, u) + stage.factors.x * force);
}

// w⁺ = a w + drive(u) + drive(u⁺), with a = (1 − b) / (1 + b). A level keeps the first two terms
// in place of w until its own stage adds the third.
fn update_memory(at: u32, b: Profile, forcing: lanes) {
    let w = x[at] + forcing;
    x[at] = w;
    out[at] = (b.half_gain - b.half * b.half_gain) * w + forcing;
}

fn prepare_layer(cell: LayerCell) {
    let forcing = memory_forcing(cell);
    update_memory(cell.wx, cell.bx, forcing.x);
    update_memory(cell.wz, cell.bz, forcing.z);
}

fn update_layer(cell: LayerCell) {
    let u = cell.u_in_z.here;
    let bx = cell.bx.node;
    let bz = cell.bz.node;
    let kept = (1.0 - bx) * (1.0 - bz) * last_change(cell.node, u) - 4.0 * bx * bz * u;
    advance(cell.node, u, cell.bx.node_gain * cell.bz.node_gain * (kept + stage.factors.x * layer_force(cell)));
}

fn add_source(column: u32, row: u32, node: u32, source: lanes) {
    let change = x_profile(column).node_gain * z_profile(row).node_gain * source;
    out[node] += change;
    if SUM {
        out_v[node] += change;
    }
}
