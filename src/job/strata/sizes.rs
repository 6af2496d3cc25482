//! How many rows each stratum gets.

use super::lining;
use super::points::shallowest_dip;
use crate::grid::rows::tables::CLOSURE;
use crate::grid::rows::{DepthMap, MOST_ROWS};
use crate::grid::{Grid, Rows, Top, Z};
use crate::model::Parameter::Vs;
use crate::model::input::medium::Medium;
use crate::problem::Problem;

/// The most cells that an element of 2, 3, … rows may span. Its polynomial then follows a wave of 9 cells within 1 %.
const SPANS: [f64; MOST_ROWS - 1] = [0.57, 1.8, 3.4, 5.1, 7.0];
/// Its highest frequency, times its thickness over the velocity, and that of a cell of even rows.
const FREQUENCIES: [f64; MOST_ROWS - 1] = [4.9, 8.6, 13.5, 19.8, 27.4];
const EVEN_FREQUENCY: f64 = 2.57;
/// The nodes a wavelength that `SPANS` is for. Fitted weights make do with fewer, and an element does not.
const NODES: f64 = 5.0;
/// Fast rock has longer waves, but also the fringes of its slow neighbours' waves. They count as this much longer at most.
const MOST_LENGTHENING: f64 = 1.6;

/// A table carries surface waves of fewer nodes a wavelength poorly.
const SHORT_WAVE: f64 = 10.0;
/// A stratum is cut into elements if that takes no more than these.
const MOST_ELEMENTS: f64 = 3.0;

/// Depths are in cells from the model's top.
pub struct Sizer<'a> {
    problem: &'a Problem,
    /// Whether the rows must stay as they are while the model changes.
    is_held: bool,
    /// Where the first solid begins.
    solid_from: f64,
    /// Where a fibre begins to dip.
    dip_from: f64,
    /// Of each piece of the medium: its bottom, and its slowest and its fastest wave.
    pieces: Vec<(f64, [f64; 2])>,
    map: DepthMap,
}

impl<'a> Sizer<'a> {
    pub fn new(problem: &'a Problem, medium: &Medium, is_held: bool) -> Self {
        let (model, edges) = (&problem.model, medium.pieces().edges);
        let figures = medium.by_piece(&Vec::from_iter(medium.window.columns()), |node| {
            let rock = medium.parameters.at(node);
            [model.slowest_in(&rock), rock[model.leading_speed()], rock[Vs]]
        });
        let of_piece = |(index, [slowest, fastest, _]): (usize, &[[f64; 2]; 3])| {
            let bottom =
                edges.get(index).map_or(f64::INFINITY, |edge| (edge - model.grid.origin[Z]) / model.grid.spacing);
            (bottom, [slowest[0], fastest[1]])
        };
        let pieces = Vec::from_iter(figures.iter().enumerate().map(of_piece));
        let fluids = figures.iter().take_while(|[.., vs]| vs[1] == 0.0);
        let solid_from = fluids.count().checked_sub(1).map_or(0.0, |last| pieces[last].0);
        Self { problem, is_held, solid_from, dip_from: shallowest_dip(problem), pieces, map: DepthMap::default() }
    }

    /// For rows that are then stretched.
    pub fn under(self, map: DepthMap) -> Self {
        Self { map, ..self }
    }

    /// The rows that the map has between two depths.
    fn rows_between(&self, from: f64, to: f64) -> f64 {
        self.map.even_at(to) - self.map.even_at(from)
    }

    fn speeds(&self, from: f64, to: f64) -> [f64; 2] {
        let [first, last] = [from + 1e-6, to - 1e-6].map(|at| self.pieces.partition_point(|piece| piece.0 < at));
        let all = self.pieces[first..=last.max(first)].iter().map(|piece| piece.1);
        all.fold([f64::INFINITY, 0.0], |[slowest, fastest], [slow, fast]| [slowest.min(slow), fastest.max(fast)])
    }

    fn nodes_per_wavelength(&self, speed: f64) -> f64 {
        speed / (self.problem.wavelet.highest_frequency() * self.problem.model.grid.spacing)
    }

    /// The rows that a dipping fibre adds to an element that ends at this depth, since it measures the polynomial's slope.
    fn more_rows(&self, to: f64) -> usize {
        usize::from(self.dip_from < to)
    }

    /// Where to cut a solid stratum with short waves: into elements, or else below one under its free face.
    pub fn joints(&self, from: f64, to: Option<f64>) -> Vec<f64> {
        let Problem { model, boundary, .. } = self.problem;
        let is_face = (from - self.solid_from).abs() < 1e-6;
        // A seabed's wave is slower than the water's too.
        let slowest = self.speeds(if is_face { from - 0.1 } else { from }, to.unwrap_or(from + CLOSURE as f64))[0];
        let nodes = self.nodes_per_wavelength(slowest);
        // In steps, so that a small change of the model leaves the rows as they are.
        let shortening = ((8.0 * nodes / NODES + 0.1).floor() / 8.0).clamp(0.5, 1.0);
        let span = 0.97
            * SPANS[SPANS.len()
                - 1
                - self.more_rows(to.unwrap_or(f64::INFINITY).min(from + MOST_ELEMENTS * SPANS[SPANS.len() - 1]))]
            * shortening;
        let room = (model.grid.shape[Z] - 1) as f64 - if boundary.pml_cells == 0 { (CLOSURE + 1) as f64 } else { 0.0 };
        if model.is_sh || from < self.solid_from - 1e-6 || nodes >= SHORT_WAVE {
            return Vec::new();
        }
        match to.map(|to| (to - from, ((to - from) / span).ceil())) {
            Some((cells, count)) if count <= MOST_ELEMENTS => {
                (1..count as usize).map(|joint| from + cells * joint as f64 / count).collect()
            }
            _ => Vec::from_iter((is_face && from + span <= room).then_some(from + span)),
        }
    }

    /// The count of rows between two contacts, or from a surface to a contact, and their thickness.
    fn size(&self, from: f64, to: f64) -> (usize, f64) {
        let Problem { model, boundary, .. } = self.problem;
        let (cells, slowest, beyond) = (to - from, self.speeds(from, to)[0], if from == 0.0 { 0.5 } else { 0.0 });
        let nodes = self.nodes_per_wavelength(slowest);
        let lengthening = (slowest / model.slowest).min(MOST_LENGTHENING).min((nodes / NODES).max(0.5));
        let lengthening = if self.is_held { 1.0 } else { lengthening };
        let has_mirror = from == 0.0 && (model.is_sh || boundary.top == Top::Rigid || self.solid_from >= to - 1e-6);
        let least = if has_mirror { CLOSURE + 1 } else { 2 * CLOSURE };
        let count = match 2 + self.more_rows(to) + SPANS.partition_point(|&span| span * lengthening < cells) {
            rows if rows <= MOST_ROWS && cells < 0.7 * least as f64 => rows,
            _ => least.max((self.rows_between(from, to) + beyond).round() as usize),
        };
        (count, self.rows_between(from, to) / (count as f64 - beyond))
    }

    /// How many times higher the frequencies between two depths are than the regular grid's. The step falls as much.
    pub fn stiffness(&self, from: f64, to: f64) -> f64 {
        let (model, (count, thickness)) = (&self.problem.model, self.size(from, to));
        let down =
            FREQUENCIES.get(count - 2).map_or(1.0 / thickness, |frequency| frequency / EVEN_FREQUENCY / (to - from));
        let (axes, fastest) = (model.grid.space().axes().len() as f64, self.speeds(0.0, f64::INFINITY)[1]);
        self.speeds(from, to)[1] / fastest * ((down * down + axes - 1.0) / axes).sqrt()
    }

    /// Where the element on a free bottom begins, under the last of some contacts, and how deep it ends.
    fn bottom(&self, last: Option<f64>) -> Option<[f64; 2]> {
        let Problem { model, boundary, .. } = self.problem;
        let (bottom, above) =
            ((boundary.free_bottom? - model.grid.origin[Z]) / model.grid.spacing, last.unwrap_or(0.0));
        let span = lining::span(model.weights.are_fitted());
        let is_whole = bottom - above <= span && (last.is_some() || boundary.top != Top::Absorbing);
        Some([if is_whole { above } else { bottom - span.min((bottom - above) / 2.0) }, bottom])
    }

    /// With contacts at these rising depths. Towards an absorber the rows are as thick as the columns, and go on until the
    /// contact's table has ended. A wall stays where it is.
    pub fn grid(&self, contacts: &[f64]) -> Grid {
        let Problem { model, boundary, .. } = self.problem;
        let open = |cells: f64| match boundary.pml_cells {
            0 => {
                let count = (CLOSURE + 1).max((cells + 0.5).round() as usize);
                (count, (cells + 0.5) / count as f64)
            }
            _ => ((CLOSURE + 1).max((cells + 0.5 - 1e-6).ceil() as usize), 1.0),
        };
        let (bottom, mut contacts, mut grid) =
            (self.bottom(contacts.last().copied()), contacts.to_vec(), model.grid.clone());
        contacts
            .extend(bottom.map(|[joint, _]| joint).filter(|&joint| joint > contacts.last().copied().unwrap_or(0.0)));
        let plate =
            bottom.map(|[joint, bottom]| lining::element(bottom - joint, lining::span(model.weights.are_fitted())));
        let (Some(&first), Some(&last)) = (contacts.first(), contacts.last()) else {
            return grid.with_rows(lining::rows(plate.as_slice(), true));
        };
        let (above, is_open) = (self.rows_between(0.0, first), boundary.top == Top::Absorbing);
        let mut sizes = vec![if is_open { open(above) } else { self.size(0.0, first) }];
        let shift = if is_open { above - (sizes[0].0 as f64 - 0.5) * sizes[0].1 } else { 0.0 };
        grid.origin[Z] += self.map.at(shift)[0] * grid.spacing;
        let rows = |sizes: &[(usize, f64)]| Rows::in_strata(sizes).stretched(self.map.from(shift));
        sizes.extend(contacts.windows(2).map(|pair| self.size(pair[0], pair[1])));
        let Some(((count, _), [joint, bottom])) = plate.zip(bottom) else {
            sizes.push(open(self.rows_between(last, (grid.shape[Z] - 1) as f64)));
            return grid.with_rows(rows(&sizes));
        };
        sizes.push((count, self.rows_between(joint, bottom) / (count as f64 - 0.5)));
        grid.with_rows(rows(&sizes).opened(sizes.len()))
    }
}
