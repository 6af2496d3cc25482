// A workgroup takes a tile of TILE_COLUMNS × TILE_ROWS and marches along x. For the field MARCHED, the stencil's arm
// along x stays in registers, and the other two come from a copy of the tile in workgroup memory.
//
// With 8 rows, a step loads 1 new value an invocation and 96 around the tile's 128, and a march of 32 planes loads 8 more planes:
// 2 loads of that field for each cell.

const TILE_ROWS = GROUP / TILE_COLUMNS;
const PITCH = TILE_ROWS + 2u;
const TILE = (TILE_COLUMNS + 8u) * PITCH;

// Two copies, used in turn, so that one barrier a step is enough.
var<workgroup> tile: array<lanes, 2u * TILE>;

// The column and row, counted from the padded tile's corner, of the neighbour that an invocation fetches.
fn rim(local: u32) -> vec2<u32> {
    if local < 8u * TILE_ROWS {
        let column = local / TILE_ROWS;
        return vec2(select(column, column + TILE_COLUMNS, column >= 4u), 1u + local % TILE_ROWS);
    }
    let rest = local - 8u * TILE_ROWS;
    return vec2(4u + rest / 2u, rest % 2u * (TILE_ROWS + 1u));
}

@compute @workgroup_size(GROUP)
fn walk(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let job = &slots[member].parameters;
    let corner = tile_corner(id.y * GROUPS_ACROSS + id.x, TILE_ROWS);
    let end = min(corner.x + job.strip, job.end.x);
    let cell = corner + vec3(0u, local / TILE_ROWS, local % TILE_ROWS);
    let is_inside = all(cell.yz < job.end.yz);
    // Cells beyond the end are loaded only as far as they are neighbours.
    let last = vec3(end, job.end.y + 3u, job.end.z);
    let fetched = rim(local);
    let has_rim = local < 8u * TILE_ROWS + 2u * TILE_COLUMNS;

    let stride = job.families[FIELDS].x_stride;
    var at = place(FIELDS, MARCHED, min(cell, last));
    var rim_at = place(FIELDS, MARCHED, min(corner + vec3(0u, fetched), last + vec3(0u, 4u, 1u)) - vec3(0u, 4u, 1u));
    var arm = before_marching(at, stride);
    for (var x = corner.x; x < end; x++) {
        arm = marched_on(arm, at, stride);
        let copy = x % 2u * TILE;
        let here = copy + (4u + local / TILE_ROWS) * PITCH + 1u + local % TILE_ROWS;
        tile[here] = arm.here;
        if has_rim {
            tile[copy + fetched.x * PITCH + fetched.y] = input[input_base + rim_at];
        }
        workgroupBarrier();
        if is_inside {
            let aside = Line(
                tile[here - 4u * PITCH], tile[here - 3u * PITCH], tile[here - 2u * PITCH], tile[here - PITCH], arm.here,
                tile[here + PITCH], tile[here + 2u * PITCH], tile[here + 3u * PITCH], tile[here + 4u * PITCH],
            );
            update(0u, vec3(x, cell.yz), Star(arm, aside, spread(tile[here - 1u], arm.here, tile[here + 1u])));
        }
        at += stride;
        rim_at += stride;
    }
}
