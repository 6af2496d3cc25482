//! exp(τH) = Σ a_j(τ) F_j(H), in the Faber polynomials of an ellipse around H's spectrum
//! (Ravelo, Schreiber and Peixoto, arXiv 2401.16322):
//!
//! ```text
//! F_0 = 1    F_1 = H/γ − c0    F_2 = F_1² − 2 c1    F_{j+1} = F_1 F_j − c1 F_{j−1}
//! a_j(τ) = exp(τ d) (2γ/e)^j J_j(e τ)               d = γ c0    e = 2γ √(−c1)
//! ```

use super::series::Expansion;
use crate::array::Precision;

#[derive(Debug, Clone, Copy)]
pub struct Ellipse {
    /// γ, the mean of the semi-axes.
    capacity: f64,
    c0: f64,
    c1: f64,
}

impl Ellipse {
    /// The ellipse of least capacity around [−`damping`, 0] × [−`radius`, `radius`].
    ///
    /// Its constants are exact in `precision`, so the kernels' polynomials are the ones that the weights are for.
    pub fn around(damping: f64, radius: f64, precision: Precision) -> Self {
        let half = damping / 2.0;
        // The formulas need the long axis upright, which a very thin PML would upset.
        let [a, b] = [half, radius.max(1.5 * half)].map(|side| side.powf(2.0 / 3.0));
        let [real, imaginary] = [a, b].map(|side| side * (a + b).sqrt());
        let capacity = 1.0 / precision.round(2.0 / (real + imaginary));
        Self {
            capacity,
            c0: precision.round(-half / capacity),
            c1: precision.round((real - imaginary) / (real + imaginary)),
        }
    }

    pub fn centre(&self) -> f64 {
        self.capacity * self.c0
    }

    /// The real and the imaginary semi-axis.
    pub fn semi_axes(&self) -> [f64; 2] {
        [1.0 + self.c1, 1.0 - self.c1].map(|factor| factor * self.capacity)
    }

    /// a_0(τ) … a_degree(τ).
    fn coefficients(&self, tau: f64, degree: usize) -> Vec<f64> {
        let growth = (-self.c1).sqrt().recip();
        let (first, ratios) = bessel_ratios(2.0 * self.capacity / growth * tau, degree);
        let next = |a: &mut f64, ratio: f64| {
            *a *= growth * ratio;
            Some(*a)
        };
        let a0 = (tau * self.centre()).exp() * first;
        [a0].into_iter().chain(ratios.into_iter().scan(a0, next)).collect()
    }
}

/// J_0(x), and J_j(x) / J_{j−1}(x) for j = 1 … `count`, by Miller's backward recurrence.
/// Ratios cannot overflow, and one pass gives every order.
fn bessel_ratios(x: f64, count: usize) -> (f64, Vec<f64>) {
    let start = count.max(x as usize) + 30 + 10 * x.cbrt() as usize;
    let mut ratios = vec![0.0; start + 1];
    // 1 = J_0 + 2 J_2 + 2 J_4 + …, summed in Horner's way.
    let mut even_terms = 0.0;
    for j in (1..=start).rev() {
        let divisor = 2.0 * j as f64 - x * ratios.get(j).unwrap_or(&0.0);
        ratios[j - 1] = x / if divisor == 0.0 { f64::EPSILON } else { divisor };
        even_terms = ratios[j - 1] * (even_terms + if j.is_multiple_of(2) { 2.0 } else { 0.0 });
    }
    ratios.truncate(count);
    (1.0 / (1.0 + even_terms), ratios)
}

#[derive(Debug, Clone, Copy)]
pub enum Cut {
    Degree(usize),
    /// Where the rest of the series is below this error for each second of the step.
    ErrorRate(f64),
}

#[derive(Debug, Clone, Copy)]
pub struct Faber {
    pub ellipse: Ellipse,
    pub cut: Cut,
}

impl Expansion for Faber {
    fn degree(&self, length: f64) -> usize {
        match self.cut {
            Cut::Degree(degree) => degree,
            Cut::ErrorRate(rate) => {
                // |a_j| ≤ (γτ)^j / j! and |F_j| ≤ 2 in the ellipse.
                let coefficients =
                    self.ellipse.coefficients(length, (3.0 * self.ellipse.capacity * length) as usize + 60);
                let mut rest = 0.0;
                let matters = |a: &f64| {
                    rest += 2.0 * a.abs();
                    rest > rate * length || rest.is_nan()
                };
                coefficients.iter().rposition(matters).unwrap_or(0).max(2)
            }
        }
    }

    fn is_uniformly_accurate(&self) -> bool {
        matches!(self.cut, Cut::ErrorRate(_))
    }

    fn recurrence(&self, _: f64, j: usize) -> [f64; 3] {
        let Ellipse { capacity, c0, c1 } = self.ellipse;
        [1.0 / capacity, -c0, -c1 * [0.0, 2.0, 1.0][j.min(2)]]
    }

    fn weights(&self, length: f64, offset: f64) -> Vec<f64> {
        self.ellipse.coefficients(offset.max(0.0), self.degree(length))
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn bessel_ratios_match_libm() {
        for x in [0.0, 1e-3, 2.404825557695773, 71.5, 900.0] {
            let (mut value, ratios) = bessel_ratios(x, 1000);
            for (ratio, order) in ratios.into_iter().zip(1..) {
                value *= ratio;
                assert!((value - libm::jn(order, x)).abs() < 1e-14, "J_{order}({x})");
            }
        }
    }

    #[test]
    fn the_series_is_the_exponential_all_over_the_rectangle() {
        for damping in [0.0, 300.0, 9000.0] {
            let faber = Faber { ellipse: Ellipse::around(damping, 2000.0, Precision::F32), cut: Cut::ErrorRate(1e-8) };
            let weights = faber.weights(0.004, 0.003);
            for z in
                [(0.0, 0.0), (0.0, 2000.0), (-damping, -2000.0), (-damping, 0.0)].map(|(re, im)| Complex64::new(re, im))
            {
                let sum: Complex64 =
                    faber.terms(0.004, weights.len() - 1, z).iter().zip(&weights).map(|(t, w)| t * w).sum();
                assert!((sum - (0.003 * z).exp()).norm() < 1e-9, "at {z}");
            }
        }
    }
}
