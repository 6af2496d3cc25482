// Finite differences on four rows at a time. Places count vec4s, in the layout of src/operator/storage/plane.rs.
// The host puts `real` and the weights in front of this file. Second derivatives and the divergence
// carry the factor SECOND_SCALE, which the stiffness takes out again.

// The rows of the three surface corrections in `tables`.
const SURFACE_SECOND = 0u;
const SURFACE_GRADIENT = 9u;
const SURFACE_DIVERGENCE = 18u;

// A value and its neighbours along one axis: `m2` lies two before it and `p2` two after.
struct Line {
    m4: lanes, m3: lanes, m2: lanes, m1: lanes, here: lanes, p1: lanes, p2: lanes, p3: lanes, p4: lanes,
}

// The line of the column before `middle`, but for the one value that `marched` drops.
fn before_marching(middle: u32, stride: u32) -> Line {
    let at = x_base + middle;
    return Line(
        lanes(), x[at - 4u * stride], x[at - 3u * stride], x[at - 2u * stride], x[at - stride],
        x[at], x[at + stride], x[at + 2u * stride], x[at + 3u * stride],
    );
}

// The line of the column at `at`, from that of the column before it.
fn marched(line: Line, at: u32, stride: u32) -> Line {
    return Line(line.m3, line.m2, line.m1, line.here, line.p1, line.p2, line.p3, line.p4, x[x_base + at + 4u * stride]);
}

// Two more loads give all eight neighbours in z.
fn along_z(at: u32, here: lanes) -> Line {
    let above = x[x_base + at - 1u];
    let below = x[x_base + at + 1u];
    return Line(
        above, lanes(above.yzw, here.x), lanes(above.zw, here.xy), lanes(above.w, here.xyz), here,
        lanes(here.yzw, below.x), lanes(here.zw, below.xy), lanes(here.w, below.xyz), below,
    );
}

// What the surface adds to rows 0–3 of the column that starts at `top`.
fn surface(rows: u32, top: u32) -> lanes {
    let stage = &slots[member].parameters;
    let at = tables_base + stage.grid.surface + rows;
    let a = x[x_base + top];
    let b = x[x_base + top + 1u];
    return tables[at] * a.x + tables[at + 1u] * a.y + tables[at + 2u] * a.z + tables[at + 3u] * a.w
        + tables[at + 4u] * b.x + tables[at + 5u] * b.y + tables[at + 6u] * b.z + tables[at + 7u] * b.w
        + tables[at + 8u] * x[x_base + top + 2u].x;
}

// The tables of stretched rows. See src/operator/stencils/stretched_rows.rs.
const FACTOR = 0u;
const MIDDLE = 1u;
const RISE_ABOVE = 2u;
const RISE_BELOW = 3u;

fn stretched(table: u32, row: u32) -> lanes {
    let grid = &slots[member].parameters.grid;
    return tables[tables_base + grid.x_profile + grid.columns + (4u + table) * grid.rows + row];
}

// What multiplies every term along z.
fn row_factor(row: u32) -> lanes {
    if STRETCHED {
        return stretched(FACTOR, row);
    }
    return lanes(1.0);
}

fn laplacian(node: u32, row: u32, in_x: Line, in_z: Line) -> lanes {
    let factor = row_factor(row);
    var middle = 2.0 * SECOND_0 * in_z.here;
    if STRETCHED {
        middle = SECOND_0 * in_z.here + factor * (stretched(MIDDLE, row) * in_z.here);
    }
    var sum = SECOND_4 * ((in_x.m4 + in_x.p4) + factor * (in_z.m4 + in_z.p4))
        + SECOND_3 * ((in_x.m3 + in_x.p3) + factor * (in_z.m3 + in_z.p3))
        + SECOND_2 * ((in_x.m2 + in_x.p2) + factor * (in_z.m2 + in_z.p2))
        + middle
        + SECOND_1 * ((in_x.m1 + in_x.p1) + factor * (in_z.m1 + in_z.p1));
    if SURFACE && row == 0u {
        sum += factor * surface(SURFACE_SECOND, node);
    }
    return sum;
}

// The first derivative at the half point after a node.
fn forward(u: Line) -> lanes {
    return FIRST_0 * (u.p1 - u.here) + FIRST_1 * (u.p2 - u.m1) + FIRST_2 * (u.p3 - u.m2) + FIRST_3 * (u.p4 - u.m3);
}

// The first derivative at a node, from the half points around it.
fn backward(w: Line) -> lanes {
    return FIRST_0 * (w.here - w.m1) + FIRST_1 * (w.p1 - w.m2) + FIRST_2 * (w.p2 - w.m3) + FIRST_3 * (w.p3 - w.m4);
}
