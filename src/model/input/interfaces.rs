//! How much a medium changes at each depth where it can.

use super::medium::Medium;
use crate::grid::space::place;
use crate::model::Material;
use crate::model::Parameter::{Density, Velocity, Vs};

/// About this many columns stand for all.
const COLUMNS: usize = 200;

/// A contrast is the greatest |ln| of the ratios of the density and the moduli, between the cell above and that below.
#[derive(Debug, Clone, Copy)]
pub struct Interface {
    /// In metres.
    pub depth: f64,
    /// Whether most columns go from fluid to solid there, and whether most go from solid to fluid.
    pub is_seabed: bool,
    pub is_underside: bool,
    /// Whether most are solid on both sides.
    pub is_welded: bool,
    /// The root mean square over the columns.
    pub contrast: f64,
    /// The median over the columns of what changes at that very depth, and the same for the density alone.
    pub step: f64,
    pub density_step: f64,
    /// The same for the two rocks that touch there, however thin they are.
    pub jump: f64,
    /// The step that nearly all columns have.
    pub level_step: f64,
}

/// The density, 1/ρvp², 1/ρvs² in a solid, and whether it is one.
type Sums = [f64; 4];

fn terms(rock: Material) -> Sums {
    let compliance = |speed: f64| if speed > 0.0 { (rock[Density] * speed * speed).recip() } else { 0.0 };
    [rock[Density], compliance(rock[Velocity]), compliance(rock[Vs]), f64::from(rock.is_solid())]
}

/// Of all of them, and of the density.
fn contrasts([above, below]: [Sums; 2]) -> [f64; 2] {
    let apart = |a: f64, b: f64| if a > 0.0 && b > 0.0 { (a / b).ln().abs() } else { 0.0 };
    let (density, shear) = (apart(above[0], below[0]), apart(above[2] / above[3], below[2] / below[3]));
    [density.max(apart(above[1], below[1])).max(shear), density]
}

impl Medium {
    /// From the top down, for cells of this `side`.
    pub fn interfaces(&self, side: f64) -> Vec<Interface> {
        let (pieces, columns) = (self.pieces(), Vec::from_iter(self.window.columns()));
        let (edges, stride) = (&pieces.edges, (columns.len() / COLUMNS) | 1);
        let of_column = |&[x, y]: &[usize; 2]| {
            let top = place(self.shape(), [x, y, 0]);
            let rocks = Vec::from_iter(pieces.nodes.clone().map(|node| terms(self.parameters.at(top + node))));
            let mean = |from: f64, to: f64| {
                let mut sums = [0.0; 4];
                let (first, last) =
                    (edges.partition_point(|&edge| edge <= from), edges.partition_point(|&edge| edge < to));
                for (piece, rock) in (first..).zip(&rocks[first..=last]) {
                    let [start, end] =
                        [(piece.wrapping_sub(1), from), (piece, to)].map(|(at, end)| *edges.get(at).unwrap_or(&end));
                    let share = (end.min(to) - start.max(from)) / side;
                    sums.iter_mut().zip(rock).for_each(|(sum, term)| *sum += share * term);
                }
                sums
            };
            let at_edge = |(edge, &depth): (usize, &f64)| {
                let sides = [rocks[edge], rocks[edge + 1]];
                let (wide, sharp) =
                    (contrasts([mean(depth - side, depth), mean(depth, depth + side)]), contrasts(sides));
                (sides.map(|side| side[3] > 0.0), [wide[0], wide[0].min(sharp[0]), wide[1].min(sharp[1]), sharp[0]])
            };
            Vec::from_iter(edges.iter().enumerate().map(at_edge))
        };
        let all = Vec::from_iter(columns.iter().step_by(stride).map(of_column));
        let interface = |(edge, &depth): (usize, &f64)| {
            let most = |kinds: [bool; 2]| 2 * all.iter().filter(|column| column[edge].0 == kinds).count() > all.len();
            let figures = |figure: usize| Vec::from_iter(all.iter().map(|column| column[edge].1[figure]));
            let ranked = |figure: usize, rank: usize| *figures(figure).select_nth_unstable_by(rank, f64::total_cmp).1;
            let median = |figure: usize| ranked(figure, all.len() / 2);
            Interface {
                depth,
                is_seabed: most([false, true]),
                is_underside: most([true, false]),
                is_welded: most([true, true]),
                contrast: (figures(0).iter().map(|contrast| contrast * contrast).sum::<f64>() / all.len() as f64)
                    .sqrt(),
                step: median(1),
                density_step: median(2),
                jump: median(3),
                level_step: ranked(1, all.len() / 50),
            }
        };
        edges.iter().enumerate().map(interface).collect()
    }
}
