//! A state as a plain list of its unknowns, which is how callers and files have it, whatever the layout in memory.
//!
//! The fields come first, each over its live points with z fastest, then their relaxations, then the absorber's memories
//! axis by axis, over that axis's layers. Values are in the kernels' units, which make all of them about equally large.

use crate::grid::{Offset, Region, X, Y, Z};
use crate::operator::discrete::{Form, Operator};
use crate::operator::storage::layout::Extent;
use crate::physics::{Field, Kind};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unknown {
    Field(Field),
    Memory { axis: usize, index: usize },
}

/// Some nodes of the padded grid, and their place in the list.
#[derive(Debug, Clone)]
pub struct Group {
    pub unknown: Unknown,
    pub nodes: Region,
    pub first: usize,
}

impl Group {
    pub fn index(&self, node: [usize; 3]) -> usize {
        self.first
            + crate::grid::space::place(self.nodes.shape(), [X, Y, Z].map(|axis| node[axis] - self.nodes[axis].start))
    }
}

pub struct Unknowns {
    pub groups: Vec<Group>,
    pub count: usize,
    /// Runs of unknowns that also follow each other in a back end's state: where each starts there, and its length.
    runs: Vec<(usize, usize)>,
    state_len: usize,
}

impl Unknowns {
    pub fn of(operator: &Operator) -> Self {
        let mut unknowns =
            Self { groups: Vec::new(), count: 0, runs: Vec::new(), state_len: operator.len(Extent::State) };
        for (unknown, nodes) in operator.unknown_regions() {
            for [x, y] in nodes.columns() {
                for place in nodes.z.clone().map(|z| operator.place_of(unknown, [x, y, z])) {
                    match unknowns.runs.last_mut() {
                        Some((first, len)) if *first + *len == place => *len += 1,
                        _ => unknowns.runs.push((place, 1)),
                    }
                }
            }
            let first = unknowns.count;
            unknowns.count += nodes.cells();
            unknowns.groups.push(Group { unknown, nodes, first });
        }
        unknowns
    }

    /// Nothing if the field is not live there.
    pub fn index(&self, field: Field, node: [usize; 3]) -> Option<usize> {
        let group = self.groups.iter().find(|group| group.unknown == Unknown::Field(field))?;
        group.nodes.contains(node).then(|| group.index(node))
    }

    fn places(&self) -> impl Iterator<Item = usize> {
        self.runs.iter().flat_map(|&(first, len)| first..first + len)
    }

    /// A back end's state of these values.
    pub fn laid_out(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut state = vec![0.0; self.state_len];
        self.places().zip(values).for_each(|(place, value)| state[place] = value);
        state
    }

    /// The other way round.
    pub fn listed(&self, state: &crate::array::Values) -> Vec<f64> {
        self.places().map(|place| state.get(place)).collect()
    }
}

impl Operator {
    pub fn unknown_count(&self) -> usize {
        self.unknown_regions().iter().map(|(_, nodes)| nodes.cells()).sum()
    }

    fn unknown_regions(&self) -> Vec<(Unknown, Region)> {
        let (layout, physics) = (&self.layout, &self.physics);
        let points = |offset: Offset| Region::from_fn(|axis| layout[axis].points(offset[axis]));
        let fields = (0..physics.rates.len()).filter(|&field| physics.rates[field].kind != Kind::Scratch);
        let relaxations =
            fields.clone().flat_map(|field| physics.relaxations(Field(field)).map(move |own| (own, field)));
        let mut all = Vec::from_iter(
            (fields.map(|field| (field, field)).chain(relaxations))
                .map(|(field, like)| (Unknown::Field(Field(field)), points(physics.rates[like].offset))),
        );
        let whole = Region::from_fn(|axis| 0..layout[axis].live.end);
        let layers = |within: &Region, axis: usize| {
            let nodes = &layout[axis];
            let ends = [0..nodes.model.start, nodes.model.end - 1..nodes.live.end];
            Vec::from_iter(
                ends.into_iter()
                    .zip(nodes.layers)
                    .filter(|(_, cells)| *cells > 0)
                    .map(|(end, _)| within.with(axis, end)),
            )
        };
        for axis in [X, Y, Z].into_iter().filter(|&axis| layout[axis].has_layers()) {
            let (count, regions) = match self.form {
                // Each part of w lives in the layers of both axes.
                Form::Plane(_) => {
                    let between = whole.with(X, layout.x.model.start..layout.x.model.end - 1);
                    (1, [layers(&whole, X), layers(&between, Z)].concat())
                }
                Form::Table(_) => (self.absorber.memories(physics, axis), layers(&whole, axis)),
            };
            all.extend(
                (0..count).flat_map(|index| {
                    regions.iter().map(move |nodes| (Unknown::Memory { axis, index }, nodes.clone()))
                }),
            );
        }
        all
    }

    /// In a back end's state.
    fn place_of(&self, unknown: Unknown, node: [usize; 3]) -> usize {
        match (&self.form, unknown) {
            (Form::Plane(plane), Unknown::Field(Field(field))) => {
                field * plane.level_len + plane.nodes.at(node[X], node[Z])
            }
            (Form::Plane(plane), Unknown::Memory { axis, .. }) => {
                let zone = plane.layers().find(|zone| zone.region.contains(node)).unwrap_or(&plane.zones[0]);
                if axis == X { zone.wx } else { zone.wz }.at(node[X], node[Z])
            }
            (Form::Table(state), Unknown::Field(Field(field))) => {
                state.fields.places.at(node) + field * state.fields.next as usize
            }
            (Form::Table(state), Unknown::Memory { axis, index }) => {
                let storage = state.memories[axis];
                let cut = if node[axis] >= state.inner[axis].end { storage.cut } else { 0 };
                storage.places.at(node).wrapping_add_signed(index as isize * storage.next - cut)
            }
        }
    }
}
