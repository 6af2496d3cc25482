//! A horizon from scattered points.

use spade::{DelaunayTriangulation, HasPosition, Point2, Triangulation};

use super::horizon::Horizon;
use crate::grid::regular::RegularGrid;
use crate::grid::space::{Position, X, Y, Z};

struct Vertex(Position);

impl HasPosition for Vertex {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        Point2::new(self.0[X], self.0[Y])
    }
}

impl Horizon {
    /// Through points along the model's axes, and level beyond them. Also gives the furthest that a column lies beyond them,
    /// in metres. Nothing if they span no line in 2-D, or no area in 3-D.
    pub fn through(points: &[Position], grid: &RegularGrid) -> Option<(Self, f64)> {
        if grid.shape[Y] > 1 { over_area(points, grid) } else { along_line(points, grid) }
    }
}

/// Cubic between the points, with the slope of the parabola through each and its neighbours.
fn along_line(points: &[Position], grid: &RegularGrid) -> Option<(Horizon, f64)> {
    let mut sorted = points.to_vec();
    sorted.sort_by(|a, b| a[X].total_cmp(&b[X]));
    let mean = |like: &[Position]| [like[0][X], like.iter().map(|at| at[Z]).sum::<f64>() / like.len() as f64];
    let knots = Vec::from_iter(sorted.chunk_by(|a, b| b[X] - a[X] < 1e-3 * grid.spacing[X]).map(mean));
    let [[first, _], .., [last, _]] = knots[..] else { return None };
    // The length and the slope from a knot to the next.
    let piece = |at: usize| {
        let [[from, above], [to, below]] = [0, 1].map(|end| knots[at.min(knots.len() - 2) + end]);
        [to - from, (below - above) / (to - from)]
    };
    let slope = |at: usize| {
        let [[before, falling], [after, next]] = [at.saturating_sub(1), at].map(piece);
        // No more than three times the lesser, so that a step between close points does not swing its long neighbours.
        let most =
            3.0 * falling.abs().min(next.abs()).max(0.2 * (falling * before + next * after).abs() / (before + after));
        ((falling * after + next * before) / (before + after)).clamp(-most, most)
    };
    let depth = |column: Position| {
        let x = column[X].clamp(first, last);
        let at = knots.partition_point(|knot| knot[0] <= x).clamp(1, knots.len() - 1) - 1;
        let ([length, mean], [start, end]) = (piece(at), [at, at + 1].map(slope));
        let t = (x - knots[at][0]) / length;
        knots[at][1] + length * t * (mean + (1.0 - t) * ((start - mean) * (1.0 - t) - (end - mean) * t))
    };
    Some((Horizon::from_fn(grid, depth), (first - grid.origin[X]).max(grid.far_corner()[X] - last).max(0.0)))
}

/// By natural neighbours with estimated slopes (Sibson 1981).
fn over_area(points: &[Position], grid: &RegularGrid) -> Option<(Horizon, f64)> {
    // Map coordinates are large, and their differences count.
    let from_origin = |at: &Position| [at[X] - grid.origin[X], at[Y] - grid.origin[Y], at[Z]];
    let mesh = DelaunayTriangulation::<Vertex>::bulk_load(points.iter().map(from_origin).map(Vertex).collect()).ok()?;
    (mesh.num_inner_faces() > 0).then_some(())?;
    let (neighbours, mut furthest) = (mesh.natural_neighbor(), 0.0f64);
    let slopes = neighbours.estimate_gradients(|vertex| vertex.data().0[Z]);
    let depth = |column: Position| {
        let at = Vertex(from_origin(&column)).position();
        let inside = neighbours.interpolate_gradient(|vertex| vertex.data().0[Z], &slopes, 1.0, at);
        inside.filter(|depth| depth.is_finite()).unwrap_or_else(|| {
            let on_edge = |[a, b]: [Position; 2]| {
                let ([across, aside], [x, y]) = ([b[X] - a[X], b[Y] - a[Y]], [at.x - a[X], at.y - a[Y]]);
                let share = ((x * across + y * aside) / (across * across + aside * aside)).clamp(0.0, 1.0);
                ((x - share * across).hypot(y - share * aside), a[Z] + share * (b[Z] - a[Z]))
            };
            let edges = mesh.convex_hull().map(|edge| on_edge(edge.vertices().map(|vertex| vertex.data().0)));
            let (distance, depth) = edges.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
            furthest = furthest.max(distance);
            depth
        })
    };
    Some((Horizon::from_fn(grid, depth), furthest))
}
