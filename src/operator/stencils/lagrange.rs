//! Weights from the polynomial through some points.

/// The weights of some points in the polynomial through them, or in a derivative of that, at `z`.
pub fn polynomial(points: std::ops::Range<usize>, derivative: usize, z: f64) -> Vec<f64> {
    through(&Vec::from_iter(points.map(|point| point as f64)), derivative, z)
}

/// The same for uneven points.
pub fn through(points: &[f64], derivative: usize, z: f64) -> Vec<f64> {
    (0..points.len()).map(|tap| product_derivative(&lagrange_factors(points, tap), derivative, z)).collect()
}

/// The factors (z − root) / scale of the polynomial that is 1 at `points[tap]` and 0 at the others.
pub fn lagrange_factors(points: &[f64], tap: usize) -> Vec<(f64, f64)> {
    let others = points.iter().filter(|&&point| point != points[tap]);
    others.map(|&root| (root, points[tap] - root)).collect()
}

/// The value or the first or second derivative at `z` of Π (z − root) / scale, by the product rule.
pub fn product_derivative(factors: &[(f64, f64)], derivative: usize, z: f64) -> f64 {
    factors.iter().fold([1.0, 0.0, 0.0], |[value, first, second], &(root, scale)| {
        let factor = z - root;
        [value * factor, first * factor + value, second * factor + 2.0 * first].map(|term| term / scale)
    })[derivative]
}
