// The two passes of an Arnoldi iteration over a piece of the vectors. out is the new vector, a the one before it, and
// b to f are earlier ones. src/backend/arnoldi.rs has the formulas.

struct Parameters {
    // In lanes.
    first: u32,
    len: u32,
    // Of the earlier vectors that are bound.
    count: u32,
    groups: u32,
    // Places in `numbers`: what is read there, and what is written.
    source: u32,
    destination: u32,
    // Whether `subtract` also scales out, and subtracts a.
    is_first: u32,
}

// Column by column: out's products with a to f and with itself, then a's with a to f.
alias Share = mat4x4<real>;
const SHARE = 16u;

var<workgroup> tree: array<Share, GROUP>;

// Writes the workgroup's sum.
fn reduce(share: Share, local: u32, place: u32) {
    tree[local] = share;
    for (var width = GROUP / 2u; width > 0u; width /= 2u) {
        workgroupBarrier();
        if local < width {
            tree[local] = tree[local] + tree[local + width];
        }
    }
    workgroupBarrier();
    if local < SHARE {
        numbers[numbers_base + place + local] = tree[0][local / 4u][local % 4u];
    }
}

@compute @workgroup_size(GROUP)
fn products(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    var share = Share();
    for (var at = job.first + id.x * GROUP + local; at < job.first + job.len; at += job.groups * GROUP) {
        let w = out[out_base + at];
        let v = a[a_base + at];
        var low = Share(v, lanes(), lanes(), lanes());
        var high = Share(lanes(), lanes(), w, lanes());
        if job.count > 0u { low[1] = b[b_base + at]; }
        if job.count > 1u { low[2] = c[c_base + at]; }
        if job.count > 2u { low[3] = d[d_base + at]; }
        if job.count > 3u { high[0] = e[e_base + at]; }
        if job.count > 4u { high[1] = f[f_base + at]; }
        share += Share(w * low, w * high, v * low, v * high);
    }
    reduce(share, local, job.destination + id.x * SHARE);
}

// Each workgroup adds up `len` shares.
@compute @workgroup_size(GROUP)
fn gather(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    var share = Share();
    for (var index = local; index < job.len; index += GROUP) {
        let at = job.source + (id.x * job.len + index) * SHARE;
        share += Share(four(at), four(at + 4u), four(at + 8u), four(at + 12u));
    }
    reduce(share, local, job.destination + id.x * SHARE);
}

fn four(place: u32) -> lanes {
    let at = numbers_base + place;
    return lanes(numbers[at], numbers[at + 1u], numbers[at + 2u], numbers[at + 3u]);
}

// `numbers` begins with the weights of out and of a.
@compute @workgroup_size(GROUP)
fn subtract(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    let at = job.first + (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at >= job.first + job.len {
        return;
    }
    let weights = numbers_base + job.source;
    var total = out[out_base + at];
    if job.is_first != 0u { total = numbers[numbers_base] * total + numbers[numbers_base + 1u] * a[a_base + at]; }
    if job.count > 0u { total += numbers[weights] * b[b_base + at]; }
    if job.count > 1u { total += numbers[weights + 1u] * c[c_base + at]; }
    if job.count > 2u { total += numbers[weights + 2u] * d[d_base + at]; }
    if job.count > 3u { total += numbers[weights + 3u] * e[e_base + at]; }
    if job.count > 4u { total += numbers[weights + 4u] * f[f_base + at]; }
    out[out_base + at] = total;
}
