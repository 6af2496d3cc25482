// Linear combinations of up to seven vectors, and pointwise products.

struct Terms {
    len: u32,
    count: u32,
    // keep, then the weights of a to g.
    weights: array<lanes, 2>,
}

@group(0) @binding(0) var<uniform> terms: Terms;
@group(1) @binding(0) var<storage, read_write> out: array<lanes>;
@group(1) @binding(1) var<storage, read> a: array<lanes>;
@group(1) @binding(2) var<storage, read> b: array<lanes>;
@group(1) @binding(3) var<storage, read> c: array<lanes>;
@group(1) @binding(4) var<storage, read> d: array<lanes>;
@group(1) @binding(5) var<storage, read> e: array<lanes>;
@group(1) @binding(6) var<storage, read> f: array<lanes>;
@group(1) @binding(7) var<storage, read> g: array<lanes>;

@compute @workgroup_size(GROUP)
fn combine(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at >= terms.len {
        return;
    }
    let low = terms.weights[0];
    let high = terms.weights[1];
    var total = lanes();
    // With keep = 0 the old values are not read, so not even a NaN survives.
    if low.x != 0.0 { total = low.x * out[at]; }
    if terms.count > 0u { total += low.y * a[at]; }
    if terms.count > 1u { total += low.z * b[at]; }
    if terms.count > 2u { total += low.w * c[at]; }
    if terms.count > 3u { total += high.x * d[at]; }
    if terms.count > 4u { total += high.y * e[at]; }
    if terms.count > 5u { total += high.z * f[at]; }
    if terms.count > 6u { total += high.w * g[at]; }
    out[at] = total;
}

@compute @workgroup_size(GROUP)
fn add_product(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at < terms.len {
        out[at] += terms.weights[0].y * a[at] * b[at];
    }
}
