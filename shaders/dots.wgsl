// Inner products of x with up to six vectors. A workgroup reduces its share as a tree,
// and the host adds the shares in f64.

struct Parameters {
    len: u32,
    count: u32,
    groups: u32,
    // Where this dispatch's shares start, counted in workgroups.
    first_share: u32,
}

// The products with a, b and c, and with d, e and f.
struct Share {
    low: lanes,
    high: lanes,
}

var<workgroup> tree: array<Share, GROUP>;

@compute @workgroup_size(GROUP)
fn dots(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    var share = Share();
    for (var at = id.x * GROUP + local; at < job.len; at += job.groups * GROUP) {
        let value = x[x_base + at];
        share.low.x += dot(value, a[a_base + at]);
        if job.count > 1u { share.low.y += dot(value, b[b_base + at]); }
        if job.count > 2u { share.low.z += dot(value, c[c_base + at]); }
        if job.count > 3u { share.high.x += dot(value, d[d_base + at]); }
        if job.count > 4u { share.high.y += dot(value, e[e_base + at]); }
        if job.count > 5u { share.high.z += dot(value, f[f_base + at]); }
    }
    tree[local] = share;
    for (var width = GROUP / 2u; width > 0u; width /= 2u) {
        workgroupBarrier();
        if local < width {
            tree[local] = Share(tree[local].low + tree[local + width].low, tree[local].high + tree[local + width].high);
        }
    }
    if local == 0u {
        shares[shares_base + job.first_share + id.x] = tree[0];
    }
}
