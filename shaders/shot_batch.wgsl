// What a kernel gets in place of its parameters when one dispatch serves several shots. `Parameters` is its usual struct.

struct Slot {
    // Where this shot's part of each binding starts, in numbers.
    bases: array<vec4<u32>, 2>,
    @size(32) groups: u32,
    @size(PARAMETER_BYTES) parameters: Parameters,
}

@group(0) @binding(0) var<uniform> slots: array<Slot, MEMBERS>;
var<private> member: u32;

// The dispatch is as wide as its widest shot needs.
fn is_idle(id: vec3<u32>) -> bool {
    return id.y * GROUPS_ACROSS + id.x >= slots[id.z].groups;
}

