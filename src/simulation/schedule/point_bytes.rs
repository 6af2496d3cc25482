//! The memory that sources and receivers take: a hundred times more for some between nodes than for one on a node.

use crate::grid::Position;
use crate::operator::points::{Pattern, PointStencil};
use crate::problem::Problem;

/// The receivers of a shot that stand for all.
const SAMPLED: usize = 500;
/// What the allocator adds to a block.
const BLOCK: usize = 16;

/// The most that `bytes` gives for any shot, from some of its receivers. It gets all of them, and the places of those.
pub fn over_survey(problem: &Problem, bytes: impl Fn(&[Position], &[usize]) -> u64) -> u64 {
    let (survey, spreads) = (&problem.survey, problem.survey.distinct_spreads());
    let fullest = problem.sampled_shots().filter(|shot| spreads.contains(shot));
    let fullest = fullest.max_by_key(|&shot| survey.receivers_of(shot).len());
    let of_shot = |shot: usize| {
        let receivers = survey.receivers_of(shot);
        // The golden ratio's multiples fall in step with no row of a spread.
        let scattered = |index: usize| ((index as f64 * 0.618_033_988_75).fract() * receivers.len() as f64) as usize;
        let places: Vec<usize> = match receivers.len() {
            count @ ..=SAMPLED => (0..count).collect(),
            _ => (0..SAMPLED).map(scattered).collect(),
        };
        bytes(&receivers, &places) * survey.receiver_count() as u64 / places.len() as u64
    };
    let shots = std::collections::BTreeSet::from_iter([0, spreads.end - 1].into_iter().chain(fullest));
    shots.into_iter().map(of_shot).max().unwrap_or(0)
}

/// As the host builds it.
pub fn on_host(pattern: &Pattern) -> u64 {
    let weights =
        pattern.iter().flat_map(|stencil| &stencil.weights).map(|list| (8 * list.capacity()).max(BLOCK) + BLOCK);
    (size_of::<Pattern>() + BLOCK + pattern.capacity() * size_of::<PointStencil>() + weights.sum::<usize>()) as u64
}
