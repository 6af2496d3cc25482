// Linear combinations of up to seven vectors, and pointwise products.

struct Parameters {
    len: u32,
    count: u32,
    keep: real,
    // Of a to g.
    weights: array<lanes, 2>,
}

@compute @workgroup_size(GROUP)
fn combine(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let terms = &slots[member].parameters;
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at >= terms.len {
        return;
    }
    let low = terms.weights[0];
    let high = terms.weights[1];
    var total = lanes();
    // With keep = 0 the old values are not read, so not even a NaN survives.
    if terms.keep != 0.0 { total = terms.keep * out[out_base + at]; }
    if terms.count > 0u { total += low.x * a[a_base + at]; }
    if terms.count > 1u { total += low.y * b[b_base + at]; }
    if terms.count > 2u { total += low.z * c[c_base + at]; }
    if terms.count > 3u { total += low.w * d[d_base + at]; }
    if terms.count > 4u { total += high.x * e[e_base + at]; }
    if terms.count > 5u { total += high.y * f[f_base + at]; }
    if terms.count > 6u { total += high.z * g[g_base + at]; }
    out[out_base + at] = total;
}

@compute @workgroup_size(GROUP)
fn add_product(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let terms = &slots[member].parameters;
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at < terms.len {
        out[out_base + at] += terms.weights[0].x * a[a_base + at] * b[b_base + at];
    }
}
