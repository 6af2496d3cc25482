// The buffer `points`, which holds sources, amplitudes, receivers and records. src/backend/gpu/points.rs lays it out.

struct Entry {
    index: u32,
    value: real,
}

fn index_at(at: u32) -> u32 {
    return points[points_base + at].index;
}

fn value_at(at: u32) -> real {
    return points[points_base + at].value;
}
