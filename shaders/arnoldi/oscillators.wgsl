// The sources' block of the operator. A lane pair is one oscillator's real and imaginary part. Each workgroup but the
// last sums one channel's amplitude, and the last turns the oscillators.

struct Parameters {
    // Of the oscillators and of each row of `table`, in lanes. The rows are the channels' outputs, then (−ω, ω) / σ.
    len: u32,
    channels: u32,
    // The first one's place in `points`.
    amplitudes: u32,
}

var<workgroup> tree: array<real, GROUP>;

@compute @workgroup_size(GROUP)
fn drive(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = id.y * GROUPS_ACROSS + id.x;
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    if row > job.channels {
        return;
    }
    var sum = real();
    for (var at = local; at < job.len; at += GROUP) {
        let factors = table[table_base + row * job.len + at];
        sum += dot(factors, x[x_base + at]);
        if row == job.channels {
            out[out_base + at] = factors * x[x_base + at].yxwz;
        }
    }
    tree[local] = sum;
    for (var width = GROUP / 2u; width > 0u; width /= 2u) {
        workgroupBarrier();
        if local < width {
            tree[local] += tree[local + width];
        }
    }
    if local == 0u && row < job.channels {
        points[points_base + job.amplitudes + row].value = tree[0];
    }
}
