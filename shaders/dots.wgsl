// Inner products of x with up to six vectors. A workgroup reduces its share as a tree,
// and the host adds the shares in f64.

struct Job {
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

@group(0) @binding(0) var<uniform> job: Job;
@group(1) @binding(0) var<storage, read_write> shares: array<Share>;
@group(1) @binding(1) var<storage, read> x: array<lanes>;
@group(1) @binding(2) var<storage, read> a: array<lanes>;
@group(1) @binding(3) var<storage, read> b: array<lanes>;
@group(1) @binding(4) var<storage, read> c: array<lanes>;
@group(1) @binding(5) var<storage, read> d: array<lanes>;
@group(1) @binding(6) var<storage, read> e: array<lanes>;
@group(1) @binding(7) var<storage, read> f: array<lanes>;

var<workgroup> tree: array<Share, GROUP>;

@compute @workgroup_size(GROUP)
fn dots(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    var share = Share();
    for (var at = id.x * GROUP + local; at < job.len; at += job.groups * GROUP) {
        let value = x[at];
        share.low.x += dot(value, a[at]);
        if job.count > 1u { share.low.y += dot(value, b[at]); }
        if job.count > 2u { share.low.z += dot(value, c[at]); }
        if job.count > 3u { share.high.x += dot(value, d[at]); }
        if job.count > 4u { share.high.y += dot(value, e[at]); }
        if job.count > 5u { share.high.z += dot(value, f[at]); }
    }
    tree[local] = share;
    for (var width = GROUP / 2u; width > 0u; width /= 2u) {
        workgroupBarrier();
        if local < width {
            tree[local] = Share(tree[local].low + tree[local + width].low, tree[local].high + tree[local + width].high);
        }
    }
    if local == 0u {
        shares[job.first_share + id.x] = tree[0];
    }
}
