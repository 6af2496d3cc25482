// A block of a field, packed column by column: how a gradient keeps the forward field and uses it again,
// and how a snapshot is summed.

// Rows and places count vec4s.
struct Parameters {
    // The block's first place in a field, and the stride there.
    first: u32,
    stride: u32,
    rows: u32,
    len: u32,
    // Its first place in `packed`.
    offset: u32,
    has_sum: u32,
    weight: real,
}

fn node_of(at: u32) -> u32 {
    let block = &slots[member].parameters;
    return block.first + at / block.rows * block.stride + at % block.rows;
}

@compute @workgroup_size(GROUP)
fn keep(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let block = &slots[member].parameters;
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at < block.len {
        let u = field[field_base + node_of(at)];
        packed[packed_base + block.offset + at] = u;
        if block.has_sum != 0u {
            sum[sum_base + node_of(at)] += u * u;
        }
    }
}

@compute @workgroup_size(GROUP)
fn correlate(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let block = &slots[member].parameters;
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at < block.len {
        sum[sum_base + node_of(at)] += field[field_base + node_of(at)] * packed[packed_base + block.offset + at];
    }
}

@compute @workgroup_size(GROUP)
fn add(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let block = &slots[member].parameters;
    let at = (id.y * GROUPS_ACROSS + id.x) * GROUP + local;
    if at < block.len {
        packed[packed_base + block.offset + at] += block.weight * field[field_base + node_of(at)];
    }
}
