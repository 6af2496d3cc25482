//! The Runge–Kutta method of any order m for linear problems (Gottlieb and Gottlieb 2003). It is the
//! Taylor polynomial, built from forward Euler steps:
//!
//! ```text
//! k_j = (1 + Δt H)^j U        U(t + θΔt) = Σ λ_j k_j        λ_j = θ^j / j! · Σ_{i ≤ m − j} (−θ)^i / i!
//! ```

use super::series::Expansion;
use crate::array::Precision;

#[derive(Debug, Clone, Copy)]
pub struct Hork {
    pub degree: usize,
    pub precision: Precision,
}

/// What stage j divides by: the power of two that keeps k_j near k_j / j!, which cannot overflow.
fn divisor(j: usize) -> f64 {
    let factorial_bits = |j: usize| (libm::lgamma(j as f64 + 1.0) / std::f64::consts::LN_2).round();
    (factorial_bits(j + 1) - factorial_bits(j)).exp2()
}

impl Expansion for Hork {
    fn degree(&self, _: f64) -> usize {
        self.degree
    }

    fn recurrence(&self, length: f64, j: usize) -> [f64; 3] {
        [length, 1.0, 0.0].map(|factor| factor / divisor(j))
    }

    fn weights(&self, length: f64, offset: f64) -> Vec<f64> {
        let theta = offset / length;
        let (mut term, mut partial_sums) = (1.0, vec![1.0]);
        for i in 1..=self.degree {
            term *= -theta / i as f64;
            partial_sums.push(partial_sums[i - 1] + term);
        }
        // Each weight hands its rounding error to the next, so they still sum to 1.
        // Otherwise every step would change the amplitude in the same direction.
        let (mut factor, mut carried) = (1.0, 0.0);
        let weight = |j: usize| {
            let exact = factor * partial_sums[self.degree - j] + carried;
            let rounded = self.precision.round(exact);
            carried = (exact - rounded) * divisor(j);
            factor *= theta * divisor(j) / (j + 1) as f64;
            rounded
        };
        (0..=self.degree).map(weight).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_follow_the_published_recursion() {
        // λ_{m,k} = λ_{m−1,k−1} / k, λ_{m,m−1} = 1/m!, and they sum to 1. The last multiplies k_m.
        let mut lambda = vec![1.0];
        for degree in 2..=12 {
            let last = lambda[degree - 2] / degree as f64;
            lambda = (1..degree - 1).map(|k| lambda[k - 1] / k as f64).chain([last]).collect();
            lambda.insert(0, 1.0 - lambda.iter().sum::<f64>());
            let mut expected = lambda.clone();
            expected.insert(degree - 1, 0.0);
            for (j, weight) in (Hork { degree, precision: Precision::F64 }).weights(1.0, 1.0).into_iter().enumerate() {
                assert!((weight / (0..j).map(divisor).product::<f64>() - expected[j]).abs() < 1e-15);
            }
        }
    }
}
