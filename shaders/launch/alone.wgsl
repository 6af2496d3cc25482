// How a kernel finds its parameters when a dispatch serves one shot. The host declares each buffer, with a base of zero.

struct Slot {
    @align(32) parameters: Parameters,
}

@group(0) @binding(0) var<uniform> slots: array<Slot, 1>;
const member = 0u;

fn join(id: vec3<u32>) -> bool {
    return true;
}
