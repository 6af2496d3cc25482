// Sources and receivers as stencils. src/backend/gpu/table/points.rs lays out `points`. Places count single numbers.

struct Job {
    // The place of (0, 0, 0), the strides of x and y, and the way to the next array.
    fields: vec4<u32>,
    coefficients: vec4<u32>,
    // The nodes that may be changed. start.w has a bit for each field that is driven now, and end.w counts the targets.
    start: vec4<u32>,
    end: vec4<u32>,
    // The first receiver's stencil or the first bin, and how many there are.
    first: u32,
    count: u32,
    // The record to fill, or the amplitudes to inject.
    numbers: u32,
    // Of the two targets.
    weights: lanes,
}

struct Entry {
    index: u32,
    value: real,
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

@group(0) @binding(0) var<uniform> job: Job;
@group(1) @binding(0) var<storage, read_write> fields: array<real>;
@group(1) @binding(1) var<storage, read_write> sums: array<real>;
@group(1) @binding(2) var<storage, read> coefficients: array<real>;
@group(1) @binding(3) var<storage, read_write> points: array<Entry>;

fn triple(at: u32) -> vec3<u32> {
    return vec3(points[at].index, points[at + 1u].index, points[at + 2u].index);
}

fn place(family: vec4<u32>, index: u32, node: vec3<u32>) -> u32 {
    return family.x + node.x * family.y + node.y * family.z + node.z + index * family.w;
}

// The host checks this count, since a submission that the system killed can look successful.
fn count_dispatch(invocation: u32) {
    if invocation == 0u {
        points[0].index += 1u;
    }
}

@compute @workgroup_size(GROUP)
fn record(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let invocation = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    count_dispatch(invocation);
    if invocation >= job.count {
        return;
    }
    let stencil = job.first + invocation * STENCIL;
    let sides = triple(stencil + SIDES);
    let corner = place(job.fields, points[stencil + FIELD].index, triple(stencil + START));
    var total = real();
    for (var column = 0u; column < sides.x * sides.y; column++) {
        let x = column / sides.y;
        let y = column % sides.y;
        var down = real();
        for (var z = 0u; z < sides.z; z++) {
            down += points[stencil + 16u + z].value * fields[corner + x * job.fields.y + y * job.fields.z + z];
        }
        total += points[stencil + x].value * points[stencil + 8u + y].value * down;
    }
    points[job.numbers + points[stencil + OWNER].index].value = total;
}

// A workgroup takes a bin, and each invocation gathers the stencils on one of its nodes, so there are no atomics.
@compute @workgroup_size(GROUP)
fn inject(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let group = id.y * GROUPS_ACROSS + id.x;
    count_dispatch(group * GROUP + local);
    if group >= job.count {
        return;
    }
    let bin = job.first + group * BIN;
    let sides = triple(bin + SIDES);
    let node = triple(bin + START) + vec3(local / (sides.y * sides.z), local / sides.z % sides.y, local % sides.z);
    let field = points[bin + FIELD].index;
    if any(node < job.start.xyz) || any(node >= job.end.xyz) || ((job.start.w >> field) & 1u) == 0u {
        return;
    }
    var total = real();
    let end = points[bin + LIST + 1u].index;
    for (var item = points[bin + LIST].index; item < end; item++) {
        let stencil = points[item].index;
        let at = node - triple(stencil + START);
        if all(at < triple(stencil + SIDES)) {
            var weight = points[stencil + at.x].value * points[stencil + 8u + at.y].value * points[stencil + 16u + at.z].value;
            let coefficient = points[stencil + COEFFICIENT].index;
            if coefficient > 0u {
                weight *= coefficients[place(job.coefficients, coefficient - 1u, node)];
            }
            total += weight * points[job.numbers + points[stencil + OWNER].index].value;
        }
    }
    let at = place(job.fields, field, node);
    fields[at] += job.weights.x * total;
    if job.end.w > 1u {
        sums[at] += job.weights.y * total;
    }
}
