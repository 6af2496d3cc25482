// Finite differences on four rows at a time. Loads that a formula does not use are dropped by the compiler.

// A value and its neighbours along one axis: `m2` lies two before it and `p2` two after.
struct Line {
    m4: lanes, m3: lanes, m2: lanes, m1: lanes, here: lanes, p1: lanes, p2: lanes, p3: lanes, p4: lanes,
}

// The three lines through a cell.
struct Star {
    x: Line,
    y: Line,
    z: Line,
}

fn across(middle: u32, stride: u32) -> Line {
    let at = input_base + middle;
    return Line(
        input[at - 4u * stride], input[at - 3u * stride], input[at - 2u * stride], input[at - stride], input[at],
        input[at + stride], input[at + 2u * stride], input[at + 3u * stride], input[at + 4u * stride],
    );
}

// The line of the plane before `middle`, but for the one value that `marched_on` drops.
fn before_marching(middle: u32, stride: u32) -> Line {
    let line = across(middle, stride);
    return Line(lanes(), line.m4, line.m3, line.m2, line.m1, line.here, line.p1, line.p2, line.p3);
}

// The line of the plane at `middle`, from that of the plane before it.
fn marched_on(line: Line, middle: u32, stride: u32) -> Line {
    let last = input[input_base + middle + 4u * stride];
    return Line(line.m3, line.m2, line.m1, line.here, line.p1, line.p2, line.p3, line.p4, last);
}

fn across_x_memory(middle: u32, stride: u32) -> Line {
    let at = input_x_base + middle;
    return Line(
        input_x[at - 4u * stride], input_x[at - 3u * stride], input_x[at - 2u * stride], input_x[at - stride],
        input_x[at],
        input_x[at + stride], input_x[at + 2u * stride], input_x[at + 3u * stride], input_x[at + 4u * stride],
    );
}

// Three vectors hold all eight neighbours in z.
fn spread(above: lanes, here: lanes, below: lanes) -> Line {
    return Line(
        above, lanes(above.yzw, here.x), lanes(above.zw, here.xy), lanes(above.w, here.xyz), here,
        lanes(here.yzw, below.x), lanes(here.zw, below.xy), lanes(here.w, below.xyz), below,
    );
}

fn along(middle: u32) -> Line {
    let at = input_base + middle;
    return spread(input[at - 1u], input[at], input[at + 1u]);
}

// In rows that a surface or a contact changes: 13 profiles from `first` on weigh the rows from 6 above to 6 below.
fn closure(middle: u32, first: u32, row: u32) -> lanes {
    let at = input_base + middle;
    let above = spread(input[at - 2u], input[at - 1u], input[at]);
    let below = spread(input[at], input[at + 1u], input[at + 2u]);
    return row_profile(first, row) * above.m2 + row_profile(first + 1u, row) * above.m1
        + row_profile(first + 2u, row) * above.here + row_profile(first + 3u, row) * above.p1
        + row_profile(first + 4u, row) * above.p2 + row_profile(first + 5u, row) * above.p3
        + row_profile(first + 6u, row) * above.p4 + row_profile(first + 7u, row) * below.m3
        + row_profile(first + 8u, row) * below.m2 + row_profile(first + 9u, row) * below.m1
        + row_profile(first + 10u, row) * below.here + row_profile(first + 11u, row) * below.p1
        + row_profile(first + 12u, row) * below.p2;
}

// The same with 24 profiles, from 12 rows above.
fn wide_closure(middle: u32, first: u32, row: u32) -> lanes {
    let top = input_base + middle - 3u;
    var sum = lanes();
    for (var part = 0u; part < 6u; part++) {
        let rows = spread(lanes(), input[top + part], input[top + part + 1u]);
        let profile = first + 4u * part;
        sum += row_profile(profile, row) * rows.here + row_profile(profile + 1u, row) * rows.p1
            + row_profile(profile + 2u, row) * rows.p2 + row_profile(profile + 3u, row) * rows.p3;
    }
    return sum;
}

fn second(u: Line) -> lanes {
    return SECOND_4 * (u.m4 + u.p4) + SECOND_3 * (u.m3 + u.p3) + SECOND_2 * (u.m2 + u.p2) + SECOND_0 * u.here
        + SECOND_1 * (u.m1 + u.p1);
}

// With the rows' factor and middle weight, as src/operator/stencils/stretched_rows.rs has them.
fn laplacian(u: Star, factor: lanes, middle: lanes) -> lanes {
    return SECOND_4 * ((u.x.m4 + u.x.p4) + (u.y.m4 + u.y.p4) + factor * (u.z.m4 + u.z.p4))
        + SECOND_3 * ((u.x.m3 + u.x.p3) + (u.y.m3 + u.y.p3) + factor * (u.z.m3 + u.z.p3))
        + SECOND_2 * ((u.x.m2 + u.x.p2) + (u.y.m2 + u.y.p2) + factor * (u.z.m2 + u.z.p2))
        + 2.0 * SECOND_0 * u.x.here + factor * (middle * u.x.here)
        + SECOND_1 * ((u.x.m1 + u.x.p1) + (u.y.m1 + u.y.p1) + factor * (u.z.m1 + u.z.p1));
}

// At the half point after a node.
fn forward(u: Line) -> lanes {
    return FORWARD_3 * (u.p4 - u.m3) + FORWARD_2 * (u.p3 - u.m2) + FORWARD_1 * (u.p2 - u.m1) + FORWARD_0 * (u.p1 - u.here);
}

fn pml_forward(u: Line) -> lanes {
    return PML_FORWARD_2 * (u.p3 - u.m2) + PML_FORWARD_1 * (u.p2 - u.m1) + PML_FORWARD_0 * (u.p1 - u.here);
}

// At a node, from the half points around it.
fn backward(w: Line) -> lanes {
    return BACKWARD_3 * (w.p3 - w.m4) + BACKWARD_2 * (w.p2 - w.m3) + BACKWARD_1 * (w.p1 - w.m2) + BACKWARD_0 * (w.here - w.m1);
}

fn pml_backward(w: Line) -> lanes {
    return PML_BACKWARD_2 * (w.p2 - w.m3) + PML_BACKWARD_1 * (w.p1 - w.m2) + PML_BACKWARD_0 * (w.here - w.m1);
}

fn centred(u: Line) -> lanes {
    return CENTRED_3 * (u.p4 - u.m4) + CENTRED_2 * (u.p3 - u.m3) + CENTRED_1 * (u.p2 - u.m2) + CENTRED_0 * (u.p1 - u.m1);
}

fn interpolate_forward(u: Line) -> lanes {
    return INTERPOLATE_FORWARD_3 * (u.p4 + u.m3) + INTERPOLATE_FORWARD_2 * (u.p3 + u.m2)
        + INTERPOLATE_FORWARD_1 * (u.p2 + u.m1) + INTERPOLATE_FORWARD_0 * (u.p1 + u.here);
}

fn interpolate_backward(w: Line) -> lanes {
    return INTERPOLATE_BACKWARD_3 * (w.p3 + w.m4) + INTERPOLATE_BACKWARD_2 * (w.p2 + w.m3)
        + INTERPOLATE_BACKWARD_1 * (w.p1 + w.m2) + INTERPOLATE_BACKWARD_0 * (w.here + w.m1);
}
