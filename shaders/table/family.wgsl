// Arrays of one shape, in the layout of src/operator/storage/state.rs. A negative number wraps, and so does the sum.

struct Family {
    // The place of (0, 0, 0) in its first array.
    origin: u32,
    x_stride: u32,
    y_stride: u32,
    // The way to its next array.
    next: u32,
}

fn place_in(family: Family, index: u32, cell: vec3<u32>) -> u32 {
    return family.origin + cell.x * family.x_stride + cell.y * family.y_stride + cell.z + index * family.next;
}
