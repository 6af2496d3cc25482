//! Explicit Runge–Kutta methods, from their Butcher tableaux (A, b, c).
//!
//! H is linear, so a step is a polynomial in Δt H:
//!
//! ```text
//! U⁺ = Σ_p w_p (Δt H)^p U + Δt Σ_r (Δt H)^r f · bᵀAʳ s(t + c Δt)        w_0 = 1,  w_p = bᵀA^{p−1} 1
//! ```
//!
//! That is a series of powers. It gives the tableau's result with three vectors and fused stages.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::series::Expansion;

#[derive(Debug, Clone)]
pub struct RungeKutta {
    nodes: DVector<f64>,
    /// Row r is bᵀAʳ.
    moments: DMatrix<f64>,
    weights: Vec<f64>,
}

impl RungeKutta {
    /// Three stages, second order, stable on the imaginary axis.
    pub fn rk3_2() -> Self {
        Self::new(&[&[0.5], &[0.0, 0.5]], &[0.0, 0.0, 1.0])
    }

    pub fn rk4_4() -> Self {
        Self::new(&[&[0.5], &[0.0, 0.5], &[0.0, 0.0, 1.0]], &[1.0 / 6.0, 1.0 / 3.0, 1.0 / 3.0, 1.0 / 6.0])
    }

    /// Nine stages, seventh order (Calvo, Franco and Rández 1996).
    #[rustfmt::skip]
    pub fn rk9_7() -> Self {
        let rows: [&[f64]; 8] = [
            &[4. / 63.],
            &[1. / 42., 1. / 14.],
            &[1. / 28., 0., 3. / 28.],
            &[12551. / 19652., 0., -48363. / 19652., 10976. / 4913.],
            &[-36616931. / 27869184., 0., 2370277. / 442368., -255519173. / 63700992., 226798819. / 445906944.],
            &[-10401401. / 7164612., 0., 47383. / 8748., -4914455. / 1318761., -1498465. / 7302393.,
              2785280. / 3739203.],
            &[181002080831. / 17500000000., 0., -14827049601. / 400000000., 23296401527134463. / 857600000000000.,
              2937811552328081. / 949760000000000., -243874470411. / 69355468750., 2857867601589. / 3200000000000.],
            &[-228380759. / 19257212., 0., 4828803. / 113948., -331062132205. / 10932626912.,
              -12727101935. / 3720174304., 22627205314560. / 4940625496417., -268403949. / 461033608.,
              3600000000000. / 19176750553961.],
        ];
        let b = [95. / 2366., 0., 0., 3822231133. / 16579123200., 555164087. / 2298419200., 1279328256. / 9538891505.,
                 5963949. / 25894400., 50000000000. / 599799373173., 28487. / 712800.];
        Self::new(&rows, &b)
    }

    /// `rows` are those of A from the second on.
    fn new(rows: &[&[f64]], b: &[f64]) -> Self {
        let stages = b.len();
        let a = DMatrix::from_fn(stages, stages, |i, j| if j < i { rows[i - 1][j] } else { 0.0 });
        let mut moments = DMatrix::from_fn(stages, stages, |_, j| b[j]);
        for r in 1..stages {
            moments.set_row(r, &(moments.row(r - 1) * &a));
        }
        let weights = [1.0].into_iter().chain(moments.column_sum().iter().copied()).collect();
        Self { nodes: a.column_sum(), moments, weights }
    }
}

impl Expansion for RungeKutta {
    fn degree(&self, _: f64) -> usize {
        self.nodes.len()
    }

    fn recurrence(&self, length: f64, _: usize) -> [f64; 3] {
        [length, 0.0, 0.0]
    }

    fn weights(&self, _: f64, _: f64) -> Vec<f64> {
        self.weights.clone()
    }

    /// Matching the powers of H gives the triangular system Σ_j w_{j+1+r} g_j = Δt bᵀAʳ s.
    fn forcing(&self, length: f64, stages: usize, omega: f64) -> Vec<Complex64> {
        let mut forcing: Vec<Complex64> = Vec::with_capacity(stages);
        for r in (0..stages).rev() {
            let sample = |i: usize| self.moments[(r, i)] * Complex64::cis(omega * self.nodes[i] * length);
            let known: Complex64 = forcing.iter().zip(&self.weights[r + 1..]).map(|(g, w)| g * w).sum();
            forcing.push((length * (0..stages).map(sample).sum::<Complex64>() - known) / self.weights[stages]);
        }
        forcing
    }
}
