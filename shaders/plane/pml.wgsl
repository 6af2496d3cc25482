// The terms that exist only in the absorbing layers.

// β and a gain, at a node and at the half point after it. See `Operator::profiles`.
struct Profile {
    node: lanes,
    half: lanes,
    node_gain: lanes,
    half_gain: lanes,
}

// Four rows of one column in a PML zone.
struct LayerCell {
    row: u32,
    node: u32,
    wx: u32,
    wz: u32,
    bx: Profile,
    bz: Profile,
    u_in_x: Line,
    u_in_z: Line,
    wx_in_x: Line,
}

// The x and z parts of w, or of something that belongs to them.
struct Pair {
    x: lanes,
    z: lanes,
}

fn x_profile(column: u32) -> Profile {
    let stage = &slots[member].parameters;
    let at = tables_base + stage.grid.x_profile + column / 4u;
    let len = stage.grid.columns / 4u;
    let lane = column % 4u;
    return Profile(
        lanes(tables[at][lane]), lanes(tables[at + len][lane]),
        lanes(tables[at + 2u * len][lane]), lanes(tables[at + 3u * len][lane]),
    );
}

fn z_profile(row: u32) -> Profile {
    let stage = &slots[member].parameters;
    let at = tables_base + stage.grid.x_profile + stage.grid.columns + row;
    let len = stage.grid.rows;
    return Profile(tables[at], tables[at + len], tables[at + 2u * len], tables[at + 3u * len]);
}

// k (Δu + div w).
fn layer_force(cell: LayerCell) -> lanes {
    let wz = along_z(cell.wz, x[x_base + cell.wz]);
    var down = backward(wz);
    if STRETCHED {
        down -= PML_GAIN * (stretched(RISE_ABOVE, cell.row) * wz.m1 + stretched(RISE_BELOW, cell.row) * wz.here);
    }
    let divergence = backward(cell.wx_in_x) + row_factor(cell.row) * down;
    var sum = laplacian(cell.node, cell.row, cell.u_in_x, cell.u_in_z) + SECOND_SCALE * divergence;
    if SURFACE && cell.row == 0u {
        sum += row_factor(cell.row) * surface(SURFACE_DIVERGENCE, cell.wz);
    }
    return tables[tables_base + cell.node] * sum;
}

// (βz − βx) ∂x u and (βx − βz) ∂z u at the half points, each times its gain.
fn memory_forcing(cell: LayerCell) -> Pair {
    var du_dz = forward(cell.u_in_z);
    if STRETCHED {
        du_dz += PML_GAIN * stretched(RISE_BELOW, cell.row) * (cell.u_in_z.here + cell.u_in_z.p1);
    }
    if SURFACE && cell.row == 0u {
        du_dz += surface(SURFACE_GRADIENT, cell.node);
    }
    return Pair(
        (cell.bz.node - cell.bx.half) * cell.bx.half_gain * forward(cell.u_in_x),
        (cell.bx.node - cell.bz.half) * cell.bz.half_gain * du_dz,
    );
}
