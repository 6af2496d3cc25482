// Modified Gram–Schmidt on the inner products of an iteration, by one workgroup. src/backend/arnoldi.rs has the formulas.

struct Parameters {
    // The vectors of the window, oldest first.
    count: u32,
    // Places in `numbers`: the gathered shares, the window's first entry of the Gram matrix, and the column to write.
    products: u32,
    gram: u32,
    column: u32,
    // From one row of that matrix to the next.
    stride: u32,
    least_remainder: real,
}

// w·v_i less the terms so far, and v_j·v_i.
var<workgroup> rests: array<real, MOST_VECTORS>;
var<workgroup> newest: array<real, MOST_VECTORS>;

fn gram(row: u32, column: u32) -> real {
    let job = &slots[member].parameters;
    if row + 1u == job.count {
        return newest[column];
    }
    return numbers[numbers_base + job.gram + row * job.stride + column];
}

// h_i, once the terms before it are taken off.
fn entry(row: u32) -> real {
    let square = gram(row, row);
    if square > 0.0 {
        return rests[row] / square;
    }
    return real();
}

@compute @workgroup_size(GROUP)
fn column(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    let last = job.count - 1u;
    let products = numbers_base + job.products;
    for (var row = local; row <= last; row += GROUP) {
        // A share of `vectors.wgsl` has v_j and five earlier vectors.
        let at = products + select(row / 5u * 16u + 1u + row % 5u, 0u, row == last);
        rests[row] = numbers[at];
        newest[row] = numbers[at + 8u];
        numbers[numbers_base + job.gram + last * job.stride + row] = newest[row];
    }

    let total = numbers[products + 6u];
    var remainder = total;
    for (var done = 0u; done <= last; done++) {
        workgroupBarrier();
        let h = entry(done);
        remainder -= h * rests[done];
        for (var row = done + 1u + local; row <= last; row += GROUP) {
            rests[row] -= gram(row, done) * h;
        }
    }
    let norm = sqrt(max(remainder, job.least_remainder * total));
    var scale = real();
    if norm > 0.0 {
        scale = 1.0 / norm;
    }

    for (var row = local; row <= last; row += GROUP) {
        numbers[numbers_base + job.column + 1u + row] = entry(row);
        numbers[numbers_base + select(2u + row, 1u, row == last)] = -scale * entry(row);
    }
    if local == 0u {
        numbers[numbers_base] = scale;
        numbers[numbers_base + job.column] = newest[last];
        numbers[numbers_base + job.column + 2u + last] = norm;
    }
}
