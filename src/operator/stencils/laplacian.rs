//! How far the stencils reach, and the Laplacian's rows under the surface.

use super::lagrange::{lagrange_factors, product_derivative};
use crate::domain::Face;
use crate::grid::{RADIUS, Weights};

/// The points below the surface that its rows read.
pub const SURFACE_TAPS: usize = 9;

/// `[tap][row]`: what rows 0–3 add to the interior stencil, taken with zeros above the surface.
/// Every top is thus the same small matrix product, with no ghost cells to keep up to date.
pub type Correction = [[f64; RADIUS]; SURFACE_TAPS];

#[derive(Debug, Clone)]
pub struct LaplacianRows {
    /// ∂²u/∂z², times the weights' scale.
    pub second: Correction,
    /// ∂u/∂z at half points.
    pub gradient: Correction,
    /// ∂w_z/∂z at nodes, times the weights' scale.
    pub divergence: Correction,
}

impl LaplacianRows {
    pub fn new(top: Face, weights: &Weights, order: usize) -> Option<Self> {
        let (first, scale) = (weights.in_pml(order), weights.scale);
        // Interior weights by the distance from the output point to the input point.
        let second = |distance: f64| weights.second.get(distance.abs() as usize).copied().unwrap_or(0.0);
        let first = |distance: f64| first.get(distance.abs() as usize).map_or(0.0, |weight| weight * distance.signum());
        let parity = match top {
            Face::Absorber | Face::Wall | Face::Neighbour { .. } => return None,
            Face::FreeSurface | Face::Ground => -1.0,
            Face::Mirror(parity) => parity,
            Face::OneSided => {
                let one_sided = OneSided::derive();
                return Some(Self {
                    second: table(|tap, row| scale * one_sided.second[row][tap] - second(tap as f64 - row as f64)),
                    gradient: table(|tap, row| {
                        let Some(weights) = one_sided.gradient.get(row) else { return 0.0 };
                        weights.get(tap).unwrap_or(&0.0) - first(tap as f64 - row as f64 - 0.5)
                    }),
                    divergence: table(|tap, row| {
                        let weight = one_sided.divergence[row].get(tap).unwrap_or(&0.0);
                        scale * (weight - first(tap as f64 + 0.5 - row as f64))
                    }),
                });
            }
        };
        // A mirror: each point below the surface also stands in for its image. Node 0 has no other.
        let image = |tap: usize| if tap == 0 { 0.0 } else { parity };
        Some(Self {
            second: table(|tap, row| image(tap) * second((tap + row) as f64)),
            gradient: table(|tap, row| image(tap) * first(-((tap + row) as f64) - 0.5)),
            divergence: table(|tap, row| -parity * scale * first(-((tap + row) as f64) - 0.5)),
        })
    }
}

fn table(entry: impl Fn(usize, usize) -> f64) -> Correction {
    std::array::from_fn(|tap| std::array::from_fn(|row| entry(tap, row)))
}

/// The rows of the `neumann` top, `[row][tap]`, exact for polynomials that meet the surface condition.
struct OneSided {
    second: Vec<Vec<f64>>,
    gradient: Vec<Vec<f64>>,
    divergence: Vec<Vec<f64>>,
}

impl OneSided {
    fn derive() -> Self {
        let half_points: Vec<f64> = (0..=8).map(|k| (f64::from(k) - 0.5).max(0.0)).collect();
        // w_z is zero at z = 0, so that point takes part and its weight is dropped.
        let divergence = |z: f64| -> Vec<f64> {
            (1..=8).map(|tap| product_derivative(&lagrange_factors(&half_points, tap), 1, z)).collect()
        };
        Self {
            second: (0..4).map(|row| zero_slope_weights(9, 2, f64::from(row))).collect(),
            gradient: (0..3).map(|row| zero_slope_weights(8, 1, f64::from(row) + 0.5)).collect(),
            divergence: (0..4).map(|row| divergence(f64::from(row))).collect(),
        }
    }
}

/// Weights of nodes 0..`count` in a derivative at `z` of the interpolant whose derivative is zero at 0.
fn zero_slope_weights(count: u8, derivative: usize, z: f64) -> Vec<f64> {
    let nodes: Vec<f64> = (0..count).map(f64::from).collect();
    // Π (z − node) is zero at every node, so a multiple of it can cancel a cardinal function's derivative.
    let nodal: Vec<_> = nodes.iter().map(|&node| (node, 1.0)).collect();
    let nodal_ratio = product_derivative(&nodal, derivative, z) / product_derivative(&nodal, 1, 0.0);
    let weight = |tap| {
        let cardinal = lagrange_factors(&nodes, tap);
        product_derivative(&cardinal, derivative, z) - product_derivative(&cardinal, 1, 0.0) * nodal_ratio
    };
    (0..nodes.len()).map(weight).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_row(derived: &[f64], sign: f64, published: &[f64]) {
        for (derived, published) in derived.iter().zip(published) {
            assert!((derived - sign * published).abs() < 1e-12, "{derived} against {published}");
        }
    }

    /// The appendix of Ravelo et al. has y up, so its first derivatives have the other sign.
    #[test]
    #[rustfmt::skip]
    fn neumann_rows_match_the_paper() {
        let rows = OneSided::derive();
        assert_row(&rows.second[0], 1.0, &[-3144919. / 352800., 16., -14., 112. / 9., -35. / 4., 112. / 25., -14. / 9., 16. / 49., -1. / 32.]);
        assert_row(&rows.second[1], 1.0, &[271343. / 156800., -1991. / 630., 57. / 40., 13. / 60., -109. / 288., 6. / 25., -11. / 120., 179. / 8820., -9. / 4480.]);
        assert_row(&rows.second[2], 1.0, &[-18519. / 78400., 58. / 35., -251. / 90., 22. / 15., -1. / 16., -14. / 225., 1. / 30., -2. / 245., 17. / 20160.]);
        assert_row(&rows.second[3], 1.0, &[74801. / 1411200., -37. / 140., 67. / 40., -263. / 90., 53. / 32., -23. / 100., 13. / 360., -1. / 245., 1. / 4480.]);
        assert_row(&rows.gradient[0], -1.0, &[5034629. / 3763200., -23533. / 15360., 4259. / 15360., -1103. / 9216., 151. / 3072., -1171. / 76800., 139. / 46080., -211. / 752640.]);
        assert_row(&rows.gradient[1], -1.0, &[-363509. / 3763200., 6297. / 5120., -6147. / 5120., 211. / 3072., 3. / 1024., -153. / 25600., 29. / 15360., -57. / 250880.]);
        assert_row(&rows.gradient[2], -1.0, &[4631. / 250880., -305. / 3072., 1245. / 1024., -3725. / 3072., 275. / 3072., -69. / 5120., 5. / 3072., -5. / 50176.]);
        assert_row(&rows.divergence[0], 1.0, &[6435. / 1024., -5005. / 1024.]);
    }
}
