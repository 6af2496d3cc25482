// Sources and receivers as stencils. src/backend/gpu/table/points.rs lays out `points`. Places count single numbers.

struct Parameters {
    fields: Family,
    coefficients: Family,
    // The nodes that may be changed, from `start` to `end`.
    start: vec3<u32>,
    // A bit for each field whose sources are added now.
    driven: u32,
    end: vec3<u32>,
    has_sum: u32,
    // The first receiver's stencil or the first bin, and how many there are.
    first: u32,
    count: u32,
    // The record to fill, or the amplitudes to inject.
    numbers: u32,
    // Of the sources in `fields` and in `sums`.
    weight: real,
    sum_weight: real,
}

// A stencil's values are 8 weights for each axis. Its indices are these.
const START = 0u;
const SIDES = 3u;
const FIELD = 6u;
const COEFFICIENT = 7u;
const OWNER = 8u;
const STENCIL = 24u;
// A bin's indices are its first node, its sides, its field, and where its list of stencils starts and ends.
const LIST = 7u;
const BIN = 9u;

fn triple(at: u32) -> vec3<u32> {
    return vec3(index_at(at), index_at(at + 1u), index_at(at + 2u));
}

// The host checks this count, since a submission that the system killed can look successful.
fn count_dispatch(invocation: u32) {
    if invocation == 0u {
        points[points_base + 0].index += 1u;
    }
}

@compute @workgroup_size(GROUP)
fn record(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    let invocation = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    count_dispatch(invocation);
    if invocation >= job.count {
        return;
    }
    let stencil = job.first + invocation * STENCIL;
    let sides = triple(stencil + SIDES);
    let corner = place_in(job.fields, index_at(stencil + FIELD), triple(stencil + START));
    var total = real();
    for (var column = 0u; column < sides.x * sides.y; column++) {
        let x = column / sides.y;
        let y = column % sides.y;
        let top = fields_base + corner + x * job.fields.x_stride + y * job.fields.y_stride;
        var down = real();
        for (var z = 0u; z < sides.z; z++) {
            down += value_at(stencil + 16u + z) * fields[top + z];
        }
        total += value_at(stencil + x) * value_at(stencil + 8u + y) * down;
    }
    points[points_base + job.numbers + index_at(stencil + OWNER)].value = total;
}

// A workgroup takes a bin, and each invocation gathers the stencils on one of its nodes, so there are no atomics.
@compute @workgroup_size(GROUP)
fn inject(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    let group = id.y * GROUPS_ACROSS + id.x;
    count_dispatch(group * GROUP + local);
    if group >= job.count {
        return;
    }
    let bin = job.first + group * BIN;
    let sides = triple(bin + SIDES);
    let node = triple(bin + START) + vec3(local / (sides.y * sides.z), local / sides.z % sides.y, local % sides.z);
    let field = index_at(bin + FIELD);
    if any(node < job.start) || any(node >= job.end) || ((job.driven >> field) & 1u) == 0u {
        return;
    }
    var total = real();
    let end = index_at(bin + LIST + 1u);
    for (var item = index_at(bin + LIST); item < end; item++) {
        let stencil = index_at(item);
        let at = node - triple(stencil + START);
        if all(at < triple(stencil + SIDES)) {
            var weight = value_at(stencil + at.x) * value_at(stencil + 8u + at.y) * value_at(stencil + 16u + at.z);
            let coefficient = index_at(stencil + COEFFICIENT);
            if coefficient > 0u {
                weight *= coefficients[coefficients_base + place_in(job.coefficients, coefficient - 1u, node)];
            }
            total += weight * value_at(job.numbers + index_at(stencil + OWNER));
        }
    }
    let at = place_in(job.fields, field, node);
    fields[fields_base + at] += job.weight * total;
    if job.has_sum != 0u {
        sums[sums_base + at] += job.sum_weight * total;
    }
}
