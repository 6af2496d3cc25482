//! Traces that fill a grid of inlines and crosslines, in any order, and where that grid lies on the map.

use crate::io::metadata::dataset::{Axis, Role};
use crate::units::short;

/// The most that the cosine between inlines and crosslines may be.
const SKEW: f64 = 0.01;

type Point = [f64; 2];

pub struct Cube {
    /// Along x and y.
    pub shape: [usize; 2],
    /// The trace of each column, y fastest.
    pub traces: Vec<usize>,
    pub axes: [Axis; 2],
    /// From the map's x to the cube's, within ±45°.
    pub degrees: f64,
}

/// Each trace's index among the evenly numbered lines, and how many lines there are.
fn indices(numbers: impl Iterator<Item = i64> + Clone) -> Result<(Vec<usize>, usize), String> {
    let mut lines: Vec<i64> = numbers.clone().collect();
    lines.sort_unstable();
    lines.dedup();
    match lines.windows(3).find(|three| three[2] - three[1] != three[1] - three[0]) {
        Some(three) => Err(format!("its line numbers are uneven, as at {three:?}. Fill the gap")),
        None => Ok((numbers.map(|number| lines.partition_point(|&line| line < number)).collect(), lines.len())),
    }
}

/// Line numbers for traces that have none: a line ends where the way to the next trace changes.
pub fn lines_from_places(places: &[Point]) -> Option<Vec<[i64; 2]>> {
    let way = |trace: usize| [0, 1].map(|axis| places[trace + 1][axis] - places[trace][axis]);
    let turns = |&trace: &usize| way(trace)[0] * way(0)[0] + way(trace)[1] * way(0)[1] < 0.0;
    let length = (1..places.len().checked_sub(1)?).find(turns)? + 1;
    places
        .len()
        .is_multiple_of(length)
        .then(|| (0..places.len()).map(|at| [at / length, at % length].map(|n| n as i64)).collect())
}

impl Cube {
    /// `places` are the traces' map coordinates, if they have any: whole multiples of `quantum`, in `unit`s of metres.
    pub fn new(lines: &[[i64; 2]], places: Option<&[Point]>, quantum: f64, unit: f64) -> Result<Self, String> {
        let [inlines, crosslines] = [0, 1].map(|axis| indices(lines.iter().map(move |line| line[axis])));
        let ((inlines, across), (crosslines, aside)) = (inlines?, crosslines?);
        let count = across.saturating_mul(aside);
        if count > lines.len() {
            return Err(format!(
                "its {} traces do not fill its {across} inlines × {aside} crosslines. Fill the outline",
                lines.len()
            ));
        }
        let mut traces = vec![usize::MAX; count];
        for (trace, (inline, crossline)) in inlines.into_iter().zip(crosslines).enumerate() {
            if std::mem::replace(&mut traces[inline * aside + crossline], trace) != usize::MAX {
                let [inline, crossline] = lines[trace];
                return Err(format!("it has several traces at inline {inline}, crossline {crossline}. Keep one"));
            }
        }
        let axes = [Role::X, Role::Y].map(|role| Axis { role: Some(role), ..Axis::default() });
        let mut cube = Self { shape: [across, aside], traces, axes, degrees: 0.0 };
        places.into_iter().for_each(|places| cube.place(places, quantum, unit));
        Ok(cube)
    }

    fn nodes(&self) -> impl Iterator<Item = ([usize; 2], usize)> {
        self.traces.iter().enumerate().map(|(at, &trace)| ([at / self.shape[1], at % self.shape[1]], trace))
    }

    /// By least squares: the first column's place, and the way to the next along each axis.
    fn fit(&self, places: &[Point]) -> (Point, [Point; 2]) {
        let (base, middle) = (places[self.traces[0]], self.shape.map(|side| (side - 1) as f64 / 2.0));
        let mean = |weight: &dyn Fn([usize; 2]) -> f64| {
            let sum = |axis: usize| {
                self.nodes().map(|(node, trace)| weight(node) * (places[trace][axis] - base[axis])).sum::<f64>()
            };
            [0, 1].map(|axis| sum(axis) / self.traces.len() as f64)
        };
        let ways = [0, 1].map(|along| {
            let variance = (self.shape[along].pow(2) - 1) as f64 / 12.0;
            mean(&|node| (node[along] as f64 - middle[along]) / variance)
        });
        let centre = mean(&|_| 1.0);
        ([0, 1].map(|axis| base[axis] + centre[axis] - middle[0] * ways[0][axis] - middle[1] * ways[1][axis]), ways)
    }

    /// Makes x the axis that is nearer to the map's, and both run the map's way.
    fn orient(&mut self, ways: [Point; 2]) {
        let eastward = |way: Point| way[0].abs() / way[0].hypot(way[1]);
        let order = if eastward(ways[1]) > eastward(ways[0]) { [1, 0] } else { [0, 1] };
        let shape = order.map(|axis| self.shape[axis]);
        let mut traces = self.traces.clone();
        for (node, trace) in self.nodes() {
            let [x, y] = [0, 1].map(|axis| match node[order[axis]] {
                at if ways[order[axis]][axis] < 0.0 => shape[axis] - 1 - at,
                at => at,
            });
            traces[x * shape[1] + y] = trace;
        }
        (self.shape, self.traces) = (shape, traces);
    }

    fn place(&mut self, places: &[Point], quantum: f64, unit: f64) {
        let (first, ways) = self.fit(places);
        let steps = ways.map(|way| way[0].hypot(way[1]));
        let miss = |(node, trace): ([usize; 2], usize)| {
            let [x, y] =
                [0, 1].map(|axis| first[axis] + node[0] as f64 * ways[0][axis] + node[1] as f64 * ways[1][axis]);
            (places[trace][0] - x).hypot(places[trace][1] - y)
        };
        let (worst, finest) = (self.nodes().map(miss).fold(0.0, f64::max), steps[0].min(steps[1]));
        let shortest = (0..2).map(|axis| steps[axis] * (self.shape[axis] - 1) as f64).fold(f64::INFINITY, f64::min);
        let cosine = (ways[0][0] * ways[1][0] + ways[0][1] * ways[1][1]) / (steps[0] * steps[1]);
        let is_even = worst <= (1.5 * quantum).min(0.5 * finest).max(0.05 * finest);
        if !(is_even && cosine.abs() <= SKEW + (quantum / shortest).min(5.0 * SKEW)) {
            let what = if is_even {
                "its lines are not at right angles".into()
            } else {
                format!("a trace lies {} off its grid", short(worst))
            };
            self.axes[0] =
                Axis { flaw: Some(format!("{what}. Resample it")), is_doubtful: true, ..self.axes[0].clone() };
            return;
        }
        self.orient(ways);
        let (first, ways) = self.fit(places);
        // Of the numbers that the rounded headers allow, the one with the fewest digits.
        let plain = |value: f64, slack: f64| {
            let rounded = (0..7).map(|digits| 10f64.powi(digits)).map(|scale| (value * scale).round() / scale);
            rounded.into_iter().find(|rounded| (rounded - value).abs() <= slack + 1e-9).unwrap_or(value)
        };
        let blur = worst.min(quantum);
        let lengths = [0, 1].map(|axis| ways[axis].map(|part| part * (self.shape[axis] - 1) as f64));
        let along = [lengths[0][0] + lengths[1][1], lengths[0][1] - lengths[1][0]];
        self.degrees =
            plain(along[1].atan2(along[0]).to_degrees(), (blur / along[0].hypot(along[1])).to_degrees()) + 0.0;
        for axis in 0..2 {
            let step = plain(ways[axis][0].hypot(ways[axis][1]), blur / (self.shape[axis] - 1) as f64);
            let even = Axis::even(Some(plain(first[axis], blur / 2.0)), Some(step), unit);
            self.axes[axis] = Axis { role: self.axes[axis].role, is_named: true, is_doubtful: true, ..even };
        }
    }
}
