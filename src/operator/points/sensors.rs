//! Each kind of source and each component, in the fields of a physics.
//!
//! A source is its receiver's transpose, which makes the scheme reciprocal.

use nalgebra::Vector3;

use super::contacts::Quantity;
use super::interpolation::{Pattern, PointStencil};
use crate::domain::Face;
use crate::grid::rows::tables::CLOSURE;
use crate::grid::{Position, RADIUS, X, Y, Z};
use crate::model::Material;
use crate::model::Parameter::{Density, Velocity, Vs};
use crate::operator::discrete::Operator;
use crate::operator::stencils::lagrange;
use crate::physics::acoustic::PRESSURE;
use crate::physics::{Field, Motion};
use crate::survey::{Component, SourceKind};

/// weight · a field, or its derivative along an axis, in cells.
#[derive(Debug, Clone, Copy)]
pub struct FieldTerm {
    pub field: Field,
    pub weight: f64,
    pub derivative: Option<usize>,
}

impl Operator {
    /// An axis of the map along the model's.
    fn direction(&self, axis: usize) -> Position {
        self.model.grid.rotation.local_direction([X, Y, Z].map(|other| f64::from(other == axis)))
    }

    /// What a component is the sum of. A fibre is no such sum.
    pub fn field_terms(&self, component: Component) -> Vec<FieldTerm> {
        let Some(motion) = &self.physics.motion else {
            return vec![FieldTerm { field: PRESSURE, weight: 1.0, derivative: None }];
        };
        let (axes, along) =
            (self.model.grid.space().axes(), component.axis().map_or([0.0; 3], |axis| self.direction(axis)));
        let mut field_terms: Vec<FieldTerm> = Vec::new();
        let mut add = |field: Option<Field>, weight: f64, derivative: Option<usize>| match field_terms
            .iter_mut()
            .find(|known| (Some(known.field), known.derivative) == (field, derivative))
        {
            Some(known) => known.weight += weight,
            None => {
                field_terms.extend(field.filter(|_| weight != 0.0).map(|field| FieldTerm { field, weight, derivative }))
            }
        };
        let (speed, strain) = (1.0 / motion.impedance, 1.0 / (motion.impedance * self.model.grid.spacing));
        for i in [X, Y, Z] {
            let (j, k) = ((i + 1) % 3, (i + 2) % 3);
            match component {
                Component::P => add(motion.stress[i][i], -1.0 / axes.len() as f64, None),
                Component::Vx | Component::Vy | Component::Vz => add(motion.velocity[i], speed * along[i], None),
                Component::Div => add(motion.velocity[i], strain, Some(i)),
                Component::Das => {}
                Component::Curl | Component::CurlX | Component::CurlY | Component::CurlZ => {
                    add(motion.velocity[k], strain * along[i], Some(j));
                    add(motion.velocity[j], -strain * along[i], Some(k));
                }
            }
        }
        field_terms
    }

    /// Along one axis, the first point and the weights that give a share at an index of the model.
    pub fn weights_at(&self, field_term: &FieldTerm, axis: usize, mut cells: f64) -> (usize, Vec<f64>) {
        if axis == Z {
            cells = self.beside_contact([0.0, 0.0, cells], !self.physics.is_velocity(field_term.field))[Z];
        }
        if field_term.derivative != Some(axis) {
            return self.interpolation(field_term.field, axis, cells);
        }
        let (nodes, is_half) = (&self.layout[axis], self.physics.rates[field_term.field.0].offset[axis]);
        if let Some(weights) = (axis == Z).then(|| self.within_stratum(is_half, cells, Quantity::Slope)).flatten() {
            return weights;
        }
        let (centre, live) = (nodes.place_of(cells) - 0.5 * f64::from(is_half), nodes.points(is_half));
        let [first, end] =
            [(centre - RADIUS as f64).ceil(), (centre + RADIUS as f64).floor() + 1.0].map(|at| at as usize);
        let first = first.min(live.end.saturating_sub(CLOSURE)).max(live.start);
        let (weights, metric) = (
            lagrange::polynomial(first..end.max(first + CLOSURE).min(live.end), 1, centre),
            if axis == Z { self.model.grid.rows.thickness(cells) } else { 1.0 },
        );
        (first, weights.into_iter().map(|weight| weight / metric).collect())
    }

    /// Whether leapfrog holds what a pattern reads or drives half a step before the stresses.
    pub fn is_on_velocities(&self, pattern: &[PointStencil]) -> bool {
        pattern.first().is_some_and(|stencil| self.physics.is_velocity(stencil.field))
    }

    pub fn sensor(&self, component: Component, position: Position) -> Pattern {
        let cells = self.beside_contact(self.model.grid.cells_to(position), component == Component::P);
        self.field_terms(component)
            .into_iter()
            .filter_map(|field_term| self.stencil(field_term.field, cells, field_term.weight))
            .collect()
    }

    /// The mean strain rate along a straight piece of fibre is the difference of the velocities at its ends. A gauge is
    /// the mean of its pieces, and ends where the model does. `halves` are as [`Fibre::gauge`](crate::survey::Fibre::gauge) gives them.
    pub fn fibre(&self, halves: [Vec<Position>; 2]) -> Pattern {
        let Some(motion) = &self.physics.motion else { return Vec::new() };
        let [mut path, ahead] = halves.map(|half| self.inside_model(&half));
        path.reverse();
        path.extend(&ahead[1..]);
        let steps = Vec::from_iter(path.windows(2).map(|ends| ends[1] - ends[0]));
        let scale = 1.0 / (motion.impedance * steps.iter().map(|step| step.norm()).sum::<f64>());
        let way = |piece: usize| steps.get(piece).and_then(|step| step.try_normalize(0.0)).unwrap_or_default();
        let corner = |(place, point): (usize, &Vector3<f64>)| {
            let (grid, turn) = (&self.model.grid, way(place.wrapping_sub(1)) - way(place));
            let cells = self.beside_contact(grid.cells_to(grid.rotation.on_map((*point).into())), false);
            let axes = (0..3).filter(move |&axis| turn[axis].abs() > 1e-7);
            axes.filter_map(move |axis| self.stencil(motion.velocity[axis]?, cells, scale * turn[axis]))
        };
        path.iter().enumerate().flat_map(corner).collect()
    }

    /// Along the grid's axes, as far as a path stays in the model.
    fn inside_model(&self, path: &[Position]) -> Vec<Vector3<f64>> {
        let grid = &self.regular.grid;
        let ([first, last], local) =
            ([grid.origin, grid.far_corner()], |&at: &Position| Vector3::from(grid.rotation.local(at)));
        // Smoothing may have moved a channel out.
        let shift = local(&path[0]).sup(&first.into()).inf(&last.into()) - local(&path[0]);
        let mut inside = vec![local(&path[0]) + shift];
        for next in path[1..].iter().map(|at| local(at) + shift) {
            let (from, step) = (inside[inside.len() - 1], next - inside[inside.len() - 1]);
            let room =
                |axis: usize| (if step[axis] > 0.0 { last[axis] } else { first[axis] } - from[axis]) / step[axis];
            let share = (0..3).filter(|&axis| step[axis].abs() > 1e-6 * step.norm()).map(room).fold(1.0, f64::min);
            // A gauge across a corner still needs some length.
            inside.push(from + step * share.max(1e-3 * grid.spacing / step.norm()).min(1.0));
            if share < 1.0 {
                break;
            }
        }
        inside
    }

    /// A pressure source among velocities and stresses takes the wavelet's integral.
    pub fn source(&self, kind: SourceKind, position: Position) -> Pattern {
        self.source_in(kind, position, &|node| self.material(node))
    }

    /// At a node of the padded grid.
    pub fn material(&self, node: [usize; 3]) -> Material {
        let material = self.cell(node);
        material.model.material(material.nodes.map(|nodes| nodes[0]))
    }

    /// The same in other `material`, as far as that is in the stencils' weights. It is then in those along z.
    pub fn source_in(
        &self,
        kind: SourceKind,
        position: Position,
        material: &dyn Fn([usize; 3]) -> Material,
    ) -> Pattern {
        let Some(motion) = &self.physics.motion else { return self.point_source(position) };
        let cells = self.beside_contact(self.model.grid.cells_to(position), false);
        match kind {
            SourceKind::Force(axis) => {
                let (way, unit) = (self.direction(axis), self.model.grid.spacing * self.rate);
                let pushes = |i: usize| {
                    Some(PointStencil {
                        coefficient: motion.buoyancy[i],
                        ..self.delta(motion.velocity[i]?, cells, unit * way[i])?
                    })
                };
                (0..3).filter_map(pushes).collect()
            }
            SourceKind::Moment(moment) => {
                let ways = [X, Y, Z].map(|axis| self.direction(axis));
                let local = |i: usize, j: usize| {
                    (0..9).map(|at| ways[at / 3][i] * moment[at / 3][at % 3] * ways[at % 3][j]).sum()
                };
                self.glut(motion, cells, local, material)
            }
            SourceKind::Pressure => {
                // Times ρ vp² at each node, over the density at the source, it injects volume also beside an interface.
                let (glut, density) = (
                    self.glut(motion, cells, |i, j| f64::from(i == j), material),
                    material(self.nearest(cells))[Density],
                );
                let modulus = |material: Material| material[Velocity].powi(2) * material[Density] / density;
                glut.iter().flat_map(|stencil| stencil.times(|node| modulus(material(node)))).collect()
            }
        }
    }

    /// Half the difference between a source's weights in two rocks. `vary` changes the rock at a node, by a sign.
    pub fn source_change(
        &self,
        kind: SourceKind,
        position: Position,
        vary: &dyn Fn([usize; 3], &mut Material, f64),
    ) -> Pattern {
        let [mut more, less] = [1.0, -1.0].map(|sign| {
            self.source_in(kind, position, &|node| {
                let mut material = self.material(node);
                vary(node, &mut material, sign);
                material
            })
        });
        for (more, less) in more.iter_mut().zip(less) {
            more.weights[Z].iter_mut().zip(&less.weights[Z]).for_each(|(more, less)| *more = (*more - less) / 2.0);
        }
        more
    }

    /// `strength` δ(x − `cells`).
    fn delta(&self, field: Field, cells: [f64; 3], strength: f64) -> Option<PointStencil> {
        Some(self.per_volume(self.stencil(field, cells, strength / self.model.grid.cell_size())?, 1.0))
    }

    /// Each stress loses `moment` δ.
    fn glut(
        &self,
        motion: &Motion,
        cells: [f64; 3],
        moment: impl Fn(usize, usize) -> f64,
        material: &dyn Fn([usize; 3]) -> Material,
    ) -> Pattern {
        let (mut pattern, mut done) = (Vec::new(), Vec::new());
        for (i, j) in [(X, X), (Y, Y), (Z, Z), (X, Y), (X, Z), (Y, Z)] {
            let field = motion.stress[i][j].filter(|field| !done.contains(field));
            done.extend(field);
            let Some(mut stencil) = field.and_then(|field| self.delta(field, cells, -moment(i, j))) else { continue };
            if (i, j, stencil.start[Z], self.block.top()) == (Z, Z, 0, Face::FreeSurface) {
                // The surface gives way to σzz, and that strains it sideways.
                let [x, y, _] = self.nearest(cells);
                let material = material([x, y, 0]).stiffness(&self.model.relaxation);
                let mut sideways = stencil.clone();
                sideways.weights[Z] =
                    vec![-(material.c13 / material.c33).re * std::mem::take(&mut stencil.weights[Z][0])];
                pattern.extend(
                    [X, Y]
                        .into_iter()
                        .filter_map(|i| Some(PointStencil { field: motion.stress[i][i]?, ..sideways.clone() })),
                );
            }
            if !self.physics.rates[stencil.field.0].offset[Z] && !material(self.nearest(cells)).is_solid() {
                // A fluid's pressure stays zero on an open face.
                let is_on_face = |z| {
                    usize::try_from(self.layout.z.row(z)).is_ok_and(|row| self.model.grid.rows.is_on_open_face(row))
                };
                let rows = (stencil.start[Z]..).zip(&mut stencil.weights[Z]);
                rows.filter(|(z, _)| is_on_face(*z)).for_each(|(_, weight)| *weight = 0.0);
            }
            pattern.extend(self.sheared(stencil, cells, material));
        }
        pattern
    }

    /// A contact's shear stress stands for the mean strain of both sides, and a glut works against that of its side.
    fn sheared(&self, glut: PointStencil, cells: [f64; 3], material: &dyn Fn([usize; 3]) -> Material) -> Pattern {
        let (rows, nearest) = (&self.model.grid.rows, self.nearest(cells));
        let contact = |z: usize| {
            usize::try_from(self.layout.z.row(z))
                .ok()
                .filter(|&row| rows.around_contact(row).is_some_and(|pair| !pair[0].open[1]))
        };
        if !self.physics.rates[glut.field.0].offset[Z] || glut.region().z.all(|z| contact(z).is_none()) {
            return vec![glut];
        }
        if !material(nearest).is_solid() {
            let inner = self.within_stratum(true, cells[Z], Quantity::InnerValue);
            let Some((first, weights)) = inner else { return vec![glut] };
            let mut inner = PointStencil { start: [glut.start[X], glut.start[Y], first], ..glut };
            inner.weights[Z] = (first..).zip(weights).map(|(z, weight)| weight / self.share(Z, z, true)).collect();
            return vec![inner];
        }
        glut.times(|[x, y, z]| {
            let Some(row) = contact(z) else { return 1.0 };
            let moduli = [z, z + 1].map(|z| material([x, y, z])).map(|rock| rock[Density] * rock[Vs].powi(2));
            let (lower, of_side) = (rows.lower_share(row), moduli[usize::from(nearest[Z] > z)]);
            if moduli.contains(&0.0) { 0.0 } else { 1.0 / (of_side * ((1.0 - lower) / moduli[0] + lower / moduli[1])) }
        })
    }

    /// The node of the padded grid whose rock a point has.
    fn nearest(&self, cells: [f64; 3]) -> [usize; 3] {
        [X, Y, Z].map(|axis| self.layout[axis].place_of(cells[axis].round()) as usize)
    }
}
