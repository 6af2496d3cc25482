// Leapfrog as one would first write it: one cell an invocation, and no PML.

const STRIDE = ROWS + 8u;

@group(0) @binding(0) var<storage, read> u: array<f32>;
@group(0) @binding(1) var<storage, read_write> other: array<f32>;
@group(0) @binding(2) var<storage, read> stiffness: array<f32>;

fn ring(at: u32, k: u32) -> f32 {
    return u[at - k] + u[at + k] + u[at - k * STRIDE] + u[at + k * STRIDE];
}

@compute @workgroup_size(64)
fn step(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x < ROWS {
        let at = (id.y + 4u) * STRIDE + id.x + 4u;
        let here = u[at];
        let laplacian = -205.0 / 36.0 * here + 1.6 * ring(at, 1u) - 0.2 * ring(at, 2u) + 8.0 / 315.0 * ring(at, 3u)
            - 1.0 / 560.0 * ring(at, 4u);
        other[at] = 2.0 * here - other[at] + stiffness[at] * laplacian;
    }
}
