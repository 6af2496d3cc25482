//! Strata that end in elements, as those must that have an open end.

use crate::grid::Rows;
use crate::grid::rows::MOST_ROWS;
use crate::grid::rows::tables::CLOSURE;

/// The cells that an element of 3, 4, … rows may span, as shares of the most.
const SHARES: [f64; MOST_ROWS - 2] = [0.25, 0.48, 0.73, 1.0];

/// The most cells of an element, with Taylor's weights and with fitted ones, which carry shorter waves.
pub fn span(are_fitted: bool) -> f64 {
    if are_fitted { 5.0 } else { 6.8 }
}

/// A count of rows, and the cells that they span.
pub type Size = (usize, f64);

pub fn element(cells: f64, span: f64) -> Size {
    ((3 + SHARES.partition_point(|share| share * span < cells)).min(MOST_ROWS), cells)
}

/// Over so many cells: even rows, with an element at each end that `needs` one. Where too few would be left, all are elements.
pub fn lined(cells: f64, needs: [bool; 2], span: f64) -> Vec<Size> {
    let (ends, least) = (needs.map(usize::from), if needs == [true; 2] { 2 * CLOSURE } else { CLOSURE + 1 });
    let between = cells - span * (ends[0] + ends[1]) as f64;
    if between < 0.8 * least as f64 {
        let count = (cells / span - 0.05).ceil().max(1.0);
        return vec![element(cells / count, span); count as usize];
    }
    let [above, below] = ends.map(|count| vec![element(span, span); count]);
    [above, vec![(least.max((between + 0.5).round() as usize), between)], below].concat()
}

/// The first node row lies on top, and if the bottom is `free` the last lies on that.
pub fn rows(sizes: &[Size], is_free: bool) -> Rows {
    let thickness = |(place, &(count, cells)): (usize, &Size)| {
        let on_ends = usize::from(place == 0) + usize::from(is_free && place + 1 == sizes.len());
        (count, cells / (count as f64 - 0.5 * on_ends as f64))
    };
    let rows = Rows::in_strata(&Vec::from_iter(sizes.iter().enumerate().map(thickness)));
    if is_free { rows.opened(sizes.len()) } else { rows }
}
