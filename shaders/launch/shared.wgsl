// How a kernel finds its parameters when one dispatch serves several shots, which its z tells apart. Each has its part of
// every buffer: the host declares a base for each, and `find_bases`.

struct Slot {
    // Where this shot's part of each binding starts, in numbers.
    bases: array<vec4<u32>, 2>,
    @size(32) groups: u32,
    @size(PARAMETER_BYTES) parameters: Parameters,
}

@group(0) @binding(0) var<uniform> slots: array<Slot, MEMBERS>;
var<private> member: u32;

// Says whether a workgroup has work. The dispatch is as wide as its widest shot needs.
fn join(id: vec3<u32>) -> bool {
    member = id.z;
    find_bases();
    return id.y * GROUPS_ACROSS + id.x < slots[id.z].groups;
}
