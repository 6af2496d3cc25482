// Neighbouring invocations take neighbouring rows, so loads coalesce. Each marches along a few planes.

@compute @workgroup_size(GROUP)
fn walk(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    let first = march_start((id.y * GROUPS_ACROSS + id.x) * GROUP + local);
    for (var x = first.x; x < min(first.x + job.strip, job.end.x); x++) {
        update(0u, vec3(x, first.yz), Star());
    }
}
