//! L-BFGS within bounds (Nocedal and Wright, chapters 7 and 16): the two-loop recursion on the variables that
//! are free, and a backtracking search along the projected path.
//!
//! All its state is plain vectors, so that a run can be stored after any iteration and resumed bit for bit.

use nalgebra::DVector;

use crate::error::Result;

pub const HISTORY: usize = 10;
const TRIALS: usize = 6;
/// Armijo's share of the predicted decrease.
const SUFFICIENT: f64 = 1e-4;

/// Multiplies by the guess at the inverse Hessian, given the scaling.
pub type Precondition<'a> = &'a dyn Fn(&[f64], &[f64]) -> Vec<f64>;

/// Where each unknown may go.
pub trait Limits {
    fn bounds(&self, index: usize) -> [f64; 2];

    /// How far at most, in a step without history.
    fn first_move(&self, index: usize) -> f64;

    /// How far at most from `value`, in any step.
    fn longest_move(&self, _index: usize, _value: f64) -> f64 {
        f64::INFINITY
    }

    /// Makes a step feasible, where the bounds alone do not.
    fn make_feasible(&self, _from: &[f64], _to: &mut [f64]) {}
}

#[derive(Debug, Clone)]
pub struct Point {
    pub x: DVector<f64>,
    pub value: f64,
    pub gradient: DVector<f64>,
}

#[derive(Debug, Clone)]
pub struct Lbfgs {
    pub point: Point,
    /// A guess at the inverse Hessian's diagonal, up to a factor. Zero holds a variable fixed.
    pub scaling: DVector<f64>,
    /// Changes of x and of the gradient, the oldest first.
    pub pairs: Vec<(DVector<f64>, DVector<f64>)>,
}

impl Lbfgs {
    /// Takes one step, or says that it finds no lower value.
    pub fn step(
        &mut self,
        limits: &dyn Limits,
        precondition: Precondition,
        evaluate: &mut impl FnMut(DVector<f64>) -> Result<Point>,
    ) -> Result<bool> {
        let Point { ref x, value, ref gradient } = self.point;
        let direction = self.direction(limits, precondition);
        let room = |(at, way): (usize, &f64)| limits.longest_move(at, x[at]) / way.abs();
        let mut length = direction.iter().enumerate().filter(|(_, way)| **way != 0.0).map(room).fold(1.0, f64::min);
        for _ in 0..TRIALS {
            let mut trial = x.clone();
            for (index, (value, way)) in
                trial.iter_mut().zip(&direction).enumerate().filter(|(_, (_, way))| **way != 0.0)
            {
                let [low, high] = limits.bounds(index);
                *value = (*value + length * way).clamp(low, high);
            }
            limits.make_feasible(x.as_slice(), trial.as_mut_slice());
            let derivative = gradient.dot(&(&trial - x));
            if derivative >= 0.0 || derivative.is_nan() {
                break;
            }
            let next = evaluate(trial)?;
            if next.value <= value + SUFFICIENT * derivative {
                let (s, y) = (&next.x - x, &next.gradient - gradient);
                if s.dot(&y) > 0.0 {
                    self.pairs.push((s, y));
                    self.pairs.drain(..self.pairs.len().saturating_sub(HISTORY));
                }
                self.point = next;
                return Ok(true);
            }
            // To the minimum of the parabola through what is known.
            length *= (-derivative / (2.0 * (next.value - value - derivative))).clamp(0.1, 0.5);
        }
        // The history may mislead, so the gradient alone gets a try.
        if std::mem::take(&mut self.pairs).is_empty() { Ok(false) } else { self.step(limits, precondition, evaluate) }
    }

    fn direction(&self, limits: &dyn Limits, precondition: Precondition) -> DVector<f64> {
        let scaled =
            |vector: &DVector<f64>| DVector::from_vec(precondition(self.scaling.as_slice(), vector.as_slice()));
        let Point { x, gradient, .. } = &self.point;
        let is_held = |at: usize, [low, high]: [f64; 2]| {
            self.scaling[at] == 0.0 || (x[at] <= low && gradient[at] > 0.0) || (x[at] >= high && gradient[at] < 0.0)
        };
        let free = DVector::from_fn(x.len(), |at, _| f64::from(!is_held(at, limits.bounds(at))));
        let mut q = gradient.component_mul(&free);
        let mut alphas = Vec::new();
        for (s, y) in self.pairs.iter().rev() {
            alphas.push(s.dot(&q) / s.dot(y));
            q.axpy(-alphas[alphas.len() - 1], y, 1.0);
        }
        q = scaled(&q);
        let room =
            |(at, way): (usize, &f64)| if *way == 0.0 { f64::INFINITY } else { limits.first_move(at) / way.abs() };
        q *= self.pairs.last().map_or_else(
            || q.iter().enumerate().map(room).fold(f64::MAX, f64::min),
            |(s, y)| s.dot(y) / y.dot(&scaled(y)),
        );
        for ((s, y), alpha) in self.pairs.iter().zip(alphas.into_iter().rev()) {
            q.axpy(alpha - y.dot(&q) / s.dot(y), s, 1.0);
        }
        -q.component_mul(&free)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Limits for [f64; 2] {
        fn bounds(&self, _: usize) -> [f64; 2] {
            *self
        }

        fn first_move(&self, _: usize) -> f64 {
            0.01
        }
    }

    /// Rosenbrock's minimum is (1, 1). With x ≤ 0.5 it is (0.5, 0.25).
    #[test]
    fn finds_a_minimum_on_a_bound() {
        let mut evaluate = |x: DVector<f64>| {
            let valley = x[1] - x[0] * x[0];
            let gradient = DVector::from_vec(vec![2.0 * (x[0] - 1.0) - 400.0 * x[0] * valley, 200.0 * valley]);
            Ok(Point { value: (1.0 - x[0]).powi(2) + 100.0 * valley * valley, gradient, x })
        };
        let point = evaluate(DVector::from_vec(vec![-0.6, 0.1])).unwrap();
        let mut search = Lbfgs { point, scaling: DVector::repeat(2, 1.0), pairs: Vec::new() };
        for _ in 0..300 {
            search.step(&[-2.0, 0.5], &|_, gradient| gradient.into(), &mut evaluate).unwrap();
        }
        assert!((search.point.x - DVector::from_vec(vec![0.5, 0.25])).norm() < 1e-5);
    }
}
