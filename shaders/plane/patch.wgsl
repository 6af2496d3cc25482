// A block of a field, packed column by column: how a gradient keeps the forward field and uses it again,
// and how a snapshot is summed.

// Rows and places count vec4s.
struct Patch {
    // The block's first place in a field, and the stride there.
    first: u32,
    stride: u32,
    rows: u32,
    len: u32,
    // Its first place in `packed`.
    offset: u32,
    has_sum: u32,
    weight: lanes,
}

@group(0) @binding(0) var<uniform> block: Patch;
@group(1) @binding(0) var<storage, read> field: array<lanes>;
@group(1) @binding(1) var<storage, read_write> packed: array<lanes>;
@group(1) @binding(2) var<storage, read_write> sum: array<lanes>;

fn node_of(at: u32) -> u32 {
    return block.first + at / block.rows * block.stride + at % block.rows;
}

@compute @workgroup_size(GROUP)
fn keep(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at < block.len {
        let u = field[node_of(at)];
        packed[block.offset + at] = u;
        if block.has_sum != 0u {
            sum[node_of(at)] += u * u;
        }
    }
}

@compute @workgroup_size(GROUP)
fn correlate(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at < block.len {
        sum[node_of(at)] += field[node_of(at)] * packed[block.offset + at];
    }
}

@compute @workgroup_size(GROUP)
fn add(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at < block.len {
        packed[block.offset + at] += block.weight.x * field[node_of(at)];
    }
}
