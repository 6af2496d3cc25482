// The walk of velocities or stresses. Their pass has a part for each group of fields that share their derivatives, and a
// part differentiates at most one field along x and one along y. An invocation marches along x with that arm in registers.
// In 3-D a workgroup may take a tile of TILE_COLUMNS × TILE_ROWS, and the arm along y from its copy in workgroup memory.
//
// A workgroup takes the parts in turn, so that it holds one arm at a time. Or neighbouring workgroups take one each, and
// find in the cache what the others have loaded. The host prints `walk_parts`.

const NONE = 0xffffffffu;
const IS_TILED = TILE_COLUMNS > 1u;
const TILE_ROWS = GROUP / TILE_COLUMNS;
const TILE = select(1u, (TILE_COLUMNS + 8u) * TILE_ROWS, IS_TILED);

// Two copies, used in turn, so that one barrier a step is enough.
var<workgroup> tile: array<lanes, 2u * TILE>;

// Where an invocation's march begins. It may lie beyond the pass's cells.
fn first_cell(group: u32, local: u32) -> vec3<u32> {
    if IS_TILED {
        return tile_corner(group, TILE_ROWS) + vec3(0u, local / TILE_ROWS, local % TILE_ROWS);
    }
    return march_start(group * GROUP + local);
}

// `marched` and `tiled` are the part's fields, or NONE.
fn march(part: u32, marched: u32, tiled: u32, first: vec3<u32>, local: u32) {
    let job = &slots[member].parameters;
    let end = min(first.x + job.strip, job.end.x);
    let is_inside = all(first.yz < job.end.yz);
    let stride = job.families[FIELDS].x_stride;
    // Cells beyond the end are loaded only as far as they are neighbours.
    let last = job.end + vec3(0u, 3u, 0u) - vec3(1u, 0u, 1u);
    var at = place(FIELDS, 0u, min(first, last));
    let next = job.families[FIELDS].next;

    // The first half of the invocations also fetch the four columns on either side.
    let column = local / TILE_ROWS;
    let rim = select(column, column + TILE_COLUMNS, column >= 4u);
    let beside = min(first + vec3(0u, rim - column, 0u), last + vec3(0u, 4u, 0u)) - vec3(0u, 4u, 0u);
    let to_rim = place(FIELDS, 0u, beside) - at;

    var star = Star();
    if marched != NONE {
        star.x = before_marching(at + marched * next, stride);
    }
    for (var x = first.x; x < end; x++) {
        if marched != NONE {
            star.x = marched_on(star.x, at + marched * next, stride);
        }
        if tiled != NONE {
            let here = x % 2u * TILE + 4u * TILE_ROWS + local;
            tile[here] = input[input_base + at + tiled * next];
            if column < 8u {
                tile[x % 2u * TILE + rim * TILE_ROWS + local % TILE_ROWS] = input[input_base + at + tiled * next + to_rim];
            }
            workgroupBarrier();
            star.y = Line(
                tile[here - 4u * TILE_ROWS], tile[here - 3u * TILE_ROWS], tile[here - 2u * TILE_ROWS],
                tile[here - TILE_ROWS], tile[here], tile[here + TILE_ROWS],
                tile[here + 2u * TILE_ROWS], tile[here + 3u * TILE_ROWS], tile[here + 4u * TILE_ROWS],
            );
        }
        if is_inside {
            update(part, vec3(x, first.yz), star);
        }
        at += stride;
    }
    if tiled != NONE {
        // The next part begins with either copy.
        workgroupBarrier();
    }
}

@compute @workgroup_size(GROUP)
fn walk(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !join(id) {
        return;
    }
    let turns = slots[member].parameters.turns;
    let group = id.y * GROUPS_ACROSS + id.x;
    walk_parts(group % turns, turns, first_cell(group / turns, local), local);
}
