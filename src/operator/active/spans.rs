//! The numbers of a state that lie in the region that is computed.

use std::ops::Range;

use crate::grid::{ROW_BLOCK, Region};
use crate::operator::discrete::{Form, Operator};

/// Memory streams through a shorter gap sooner than it starts anew.
const LEAST_GAP: usize = 256;

impl Operator {
    /// Rising stretches of whole blocks of rows, which hold all that stages on `strips` can write.
    pub fn spans(&self, strips: &[Region]) -> Vec<Range<usize>> {
        let mut all = Vec::new();
        for strip in strips.iter().filter(|strip| strip.cells() > 0) {
            match &self.form {
                Form::Plane(plane) => {
                    let fields = [0, plane.level_len].map(|first| (first, plane.nodes, strip.clone()));
                    let memories = plane
                        .layers()
                        .flat_map(|zone| [zone.wx, zone.wz].map(|places| (0, places, strip.overlap(&zone.region))));
                    for (first, places, Region { x, z, .. }) in fields.into_iter().chain(memories) {
                        let starts = x.filter(|_| !z.is_empty()).map(|x| first + places.at(x, z.start));
                        all.extend(starts.map(|start| start..start + z.len()));
                    }
                }
                Form::Table(state) => {
                    let (places, next, fields) =
                        (state.fields.places, state.fields.next as usize, self.physics.fields());
                    for x in strip.x.clone() {
                        let [start, end] = [[x, strip.y.start, strip.z.start], [x, strip.y.end - 1, strip.z.end]]
                            .map(|node| places.at(node));
                        all.extend((0..fields).map(|field| start + field * next..end + field * next));
                        // The plane's memories along y and z.
                        all.push(places.at([x, 0, 0]) + fields * next..places.at([x + 1, 0, 0]));
                    }
                    let [_, along_x] = state.slab(&strip.x);
                    all.push(along_x);
                }
            }
        }
        all.sort_by_key(|span| span.start);
        let mut spans: Vec<Range<usize>> = Vec::new();
        for span in all {
            let span = span.start / ROW_BLOCK * ROW_BLOCK..span.end.next_multiple_of(ROW_BLOCK);
            match spans.last_mut() {
                Some(last) if span.start < last.end + LEAST_GAP => last.end = last.end.max(span.end),
                _ => spans.push(span),
            }
        }
        spans
    }
}
