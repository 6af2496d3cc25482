//! The rock on square or cubic cells.

use std::sync::Arc;

use super::backus::BackusAverage;
use super::material::{Material, Parameter};
use super::parameters::{ParameterGrids, extremes};
use super::property::Property;
use super::relaxation::Relaxation;
use crate::array::{Precision, Values, with_values};
use crate::grid::space::place;
use crate::grid::{Line, Position, Region, RegularGrid, Rotation, Space, Weights, X, Y, Z, distance};

/// How far outside a turned model, in cells, a point is taken to lie on its edge. Map coordinates are rounded.
const EDGE_SLACK: f64 = 0.05;

#[derive(Debug, Clone)]
pub struct Model {
    /// m/s.
    pub velocity: Property,
    /// The other parameters that are given. With none, it is a fluid of constant density.
    pub parameters: ParameterGrids,
    pub relaxation: Relaxation,
    /// The fastest wave at each node, where that is not `velocity`.
    pub speeds: Option<Property>,
    pub shape: [usize; 3],
    pub spacing: f64,
    /// Where the first node lies, along the model's axes. Sources and receivers are placed on the map.
    pub origin: Position,
    pub rotation: Rotation,
    /// Where a 2-D model lies on the map, if that is known.
    pub line: Option<Line>,
    /// Of all body waves.
    pub slowest: f64,
    /// The velocity that sets the time step and the PML: the greatest in the model, or a bound on it.
    pub fastest: f64,
    /// Of each row, if flat layers need them.
    pub backus: Vec<BackusAverage>,
    pub weights: Weights,
    pub surround: Option<Arc<Surround>>,
}

/// A band-limited model goes on into the PML until it has stopped ringing.
#[derive(Debug)]
pub struct Surround {
    outer: Model,
    /// The nodes that it has more along each axis, before and after.
    pub rim: [[usize; 2]; 3],
}

impl Model {
    pub fn new(velocity: impl Into<Property>, shape: [usize; 3], spacing: f64, origin: Position) -> Self {
        let velocity = velocity.into();
        let (slowest, fastest) = velocity.stored().extremes();
        let (parameters, relaxation, speeds, rotation, backus, weights, surround) = Default::default();
        Self {
            velocity,
            parameters,
            relaxation,
            speeds,
            shape,
            spacing,
            origin,
            rotation,
            line: None,
            slowest,
            fastest,
            backus,
            weights,
            surround,
        }
    }

    pub fn turned(self, rotation: Rotation) -> Self {
        Self { rotation, ..self }
    }

    pub fn with_grids(self, parameters: ParameterGrids, relaxation: Relaxation) -> Self {
        let mut model = Self { parameters, relaxation, ..self };
        if model.is_anisotropic() || model.is_lossy() {
            let speeds = (0..model.period()).map(|node| model.material_of(node).fastest(&model.relaxation));
            let speeds = Values::collect(Precision::F32, speeds);
            (model.fastest, model.speeds) = (speeds.extremes().1, Some(Property::repeating(speeds, model.nodes())));
        }
        if !model.parameters.is_empty() {
            model.slowest = model.extremes(Material::slowest)[0];
        }
        model
    }

    pub fn is_anisotropic(&self) -> bool {
        self.parameters.uses(Parameter::Epsilon) || self.parameters.uses(Parameter::Delta)
    }

    pub fn is_lossy(&self) -> bool {
        !self.relaxation.mechanisms.is_empty()
    }

    /// The velocity first.
    pub fn properties(&self) -> impl Iterator<Item = (Parameter, &Property)> {
        [(Parameter::Velocity, &self.velocity)].into_iter().chain(self.parameters.iter())
    }

    pub fn bytes(&self) -> u64 {
        let velocities =
            self.speeds.iter().chain([&self.velocity]).map(|property| property.stored().bytes().len() as u64);
        self.parameters.bytes()
            + velocities.sum::<u64>()
            + self.surround.as_ref().map_or(0, |surround| surround.outer.bytes())
    }

    /// The nodes after which the rock repeats.
    pub fn period(&self) -> usize {
        self.parameters.period().max(self.velocity.stored().len())
    }

    #[inline(always)]
    pub fn material_of(&self, node: usize) -> Material {
        let mut material = self.parameters.at(node);
        material[Parameter::Velocity] = self.velocity.get(node);
        material
    }

    #[inline]
    pub fn material(&self, node: [usize; 3]) -> Material {
        self.material_of(place(self.shape, node))
    }

    pub fn material_near(&self, position: Position) -> Material {
        self.material(self.cells_to(position).map(|cells| cells.round() as usize))
    }

    /// The least and the greatest of a figure of the rock.
    pub fn extremes(&self, of: impl Fn(&Material) -> f64 + Sync + Send) -> [f64; 2] {
        extremes(self.period(), |node| of(&self.material_of(node)))
    }

    /// Whether there is a solid in the first `rows`.
    pub fn has_solid_above(&self, rows: usize) -> bool {
        self.parameters.get(Parameter::Vs).is_some_and(|vs| {
            let columns = (0..vs.stored().len()).step_by(self.shape[Z]);
            columns.flat_map(|top| vs.range(top..top + rows.min(self.shape[Z]))).any(|vs| vs > 0.0)
        })
    }

    fn speeds(&self) -> &Property {
        self.speeds.as_ref().unwrap_or(&self.velocity)
    }

    /// With these of its parameters changed, on the same nodes.
    pub fn with_parameters(&self, changed: impl IntoIterator<Item = (Parameter, Values)>) -> Self {
        let Some(Surround { outer, rim }) = self.surround.as_deref() else { return self.replaced(changed) };
        let embed = |(parameter, values): (Parameter, Values)| {
            let mut all =
                Values::collect(values.precision(), (0..outer.nodes()).map(|node| outer.value(parameter, node)));
            outer
                .inside(*rim)
                .nodes()
                .zip(values.iter())
                .for_each(|(node, value)| all.set(place(outer.shape, node), value));
            (parameter, all)
        };
        Self { origin: self.origin, ..outer.replaced(changed.into_iter().map(embed)).without_rim(*rim) }
    }

    /// Of rock that has lost its interfaces.
    pub fn without_backus(&self) -> Self {
        let surround = self
            .surround
            .as_ref()
            .map(|around| Arc::new(Surround { outer: around.outer.without_backus(), rim: around.rim }));
        Self { backus: Vec::new(), surround, ..self.clone() }
    }

    /// As [`Self::with_parameters`], for an inversion. Plain acoustics keeps the bound that fixes its step.
    pub fn varied(&self, changed: impl IntoIterator<Item = (Parameter, Values)>) -> Arc<Self> {
        let model = self.with_parameters(changed);
        Arc::new(Self { fastest: if self.parameters.is_empty() { self.fastest } else { model.fastest }, ..model })
    }

    /// A fluid on the same nodes that has the velocity `fastest` everywhere.
    pub fn at_its_fastest(&self) -> Arc<Self> {
        let velocity = Property::repeating(Values::F64(vec![self.fastest]), self.nodes());
        Arc::new(Self {
            weights: self.weights,
            ..Self::new(velocity, self.shape, self.spacing, self.origin).turned(self.rotation)
        })
    }

    fn replaced(&self, changed: impl IntoIterator<Item = (Parameter, Values)>) -> Self {
        let mut parameters = self.parameters.clone();
        changed.into_iter().for_each(|(parameter, values)| parameters.insert(parameter, values.into()));
        let velocity = parameters.remove(Parameter::Velocity).unwrap_or_else(|| self.velocity.clone());
        let model = Self::new(velocity, self.shape, self.spacing, self.origin).turned(self.rotation);
        Self { line: self.line, weights: self.weights, backus: self.backus.clone(), ..model }
            .with_grids(parameters, self.relaxation.clone())
    }

    #[inline]
    pub fn value(&self, parameter: Parameter, node: usize) -> f64 {
        if parameter == Parameter::Velocity { self.velocity.get(node) } else { self.parameters.value(parameter, node) }
    }

    /// With its rim.
    #[inline]
    pub fn outer(&self) -> &Self {
        self.surround.as_ref().map_or(self, |surround| &surround.outer)
    }

    fn inside(&self, rim: [[usize; 2]; 3]) -> Region {
        Region::from_fn(|axis| rim[axis][0]..self.shape[axis] - rim[axis][1])
    }

    /// The nodes inside a rim, which only the PML then sees.
    pub fn without_rim(self, rim: [[usize; 2]; 3]) -> Self {
        if rim == [[0; 2]; 3] {
            return self;
        }
        let inside = self.inside(rim);
        let cut = |property: &Property| {
            let stored = match property.stored().len() {
                1 => property.stored().clone(),
                _ if property.is_flat() => property.stored().part(inside.z.clone()),
                _ => Values::collect(
                    property.precision(),
                    inside.nodes().map(|node| property.get(place(self.shape, node))),
                ),
            };
            Property::repeating(stored, inside.cells())
        };
        Self {
            velocity: cut(&self.velocity),
            parameters: self.parameters.iter().map(|(parameter, property)| (parameter, cut(property))).collect(),
            relaxation: self.relaxation.clone(),
            speeds: self.speeds.as_ref().map(cut),
            shape: inside.shape(),
            origin: [X, Y, Z].map(|axis| self.origin[axis] + rim[axis][0] as f64 * self.spacing),
            spacing: self.spacing,
            rotation: self.rotation,
            line: self.line,
            slowest: self.slowest,
            fastest: self.fastest,
            backus: self.backus.get(inside.z.clone()).unwrap_or_default().into(),
            weights: self.weights,
            surround: Some(Arc::new(Surround { outer: self, rim })),
        }
    }

    pub fn regular(&self) -> RegularGrid {
        RegularGrid {
            shape: self.shape,
            spacing: self.shape.map(|side| if side > 1 { self.spacing } else { 1.0 }),
            origin: self.origin,
        }
    }

    pub fn space(&self) -> Space {
        Space::of(self.shape)
    }

    /// The shape of its arrays.
    pub fn sides(&self) -> Vec<usize> {
        self.space().pick(self.shape)
    }

    pub fn nodes(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn whole(&self) -> Region {
        Region::of(self.shape)
    }

    /// A cell's area or volume.
    pub fn cell_size(&self) -> f64 {
        self.spacing.powi(self.space().axes().len() as i32)
    }

    #[inline]
    pub fn at(&self, node: [usize; 3]) -> f64 {
        self.velocity.get(place(self.shape, node))
    }

    /// The greatest velocity in a block of nodes.
    pub fn fastest_in(&self, block: &Region) -> f64 {
        let column = |[x, y]: [usize; 2]| {
            let top = place(self.shape, [x, y, 0]);
            self.speeds().range(top + block.z.start..top + block.z.end)
        };
        let columns = block.columns().take(if self.speeds().is_flat() { 1 } else { usize::MAX });
        columns.flat_map(column).fold(0.0, |fastest, c| if c > fastest { c } else { fastest })
    }

    pub fn fastest_by_row(&self) -> Vec<f64> {
        let mut fastest = vec![0.0; self.shape[Z]];
        with_values!(self.speeds().stored(), values => {
            for column in values.chunks(self.shape[Z]) {
                fastest.iter_mut().zip(column).for_each(|(most, &c)| *most = f64::max(*most, Into::into(c)));
            }
        });
        fastest
    }

    /// Where the last node lies, along the model's axes.
    pub fn far_corner(&self) -> Position {
        [X, Y, Z].map(|axis| self.origin[axis] + (self.shape[axis] - 1) as f64 * self.spacing)
    }

    /// On the map.
    pub fn corners(&self) -> Vec<Position> {
        let ends = [self.origin, self.far_corner()];
        let corner = |end: [usize; 3]| self.rotation.on_map([X, Y, Z].map(|axis| ends[end[axis]][axis]));
        Region::of(self.shape.map(|side| side.min(2))).nodes().map(corner).collect()
    }

    pub fn coordinates(&self, axis: usize) -> Vec<f64> {
        (0..self.shape[axis]).map(|node| self.origin[axis] + node as f64 * self.spacing).collect()
    }

    /// `position` in cells from the first node, put on a node when it misses one by rounding alone.
    pub fn cells_to(&self, position: Position) -> [f64; 3] {
        let local = self.rotation.local(position);
        [X, Y, Z].map(|axis| {
            let cells = (local[axis] - self.origin[axis]) / self.spacing;
            let inside = cells.clamp(0.0, (self.shape[axis] - 1) as f64);
            match cells.round() {
                node if (cells - node).abs() < 1e-7 => node,
                _ if self.rotation.degrees != 0.0 && axis != Z && (cells - inside).abs() < EDGE_SLACK => inside,
                _ => cells,
            }
        })
    }

    /// The velocity at the node nearest to a point of the model.
    pub fn near(&self, position: Position) -> f64 {
        self.at(self.cells_to(position).map(|cells| cells.round() as usize))
    }

    /// The travel time along the straight line between two points of the model.
    pub fn straight_time(&self, from: Position, to: Position) -> f64 {
        const POINTS: u8 = 64;
        let slowness = |point: u8| {
            let share = (f64::from(point) + 0.5) / f64::from(POINTS);
            1.0 / self.near([X, Y, Z].map(|axis| from[axis] + share * (to[axis] - from[axis])))
        };
        distance(from, to) * (0..POINTS).map(slowness).sum::<f64>() / f64::from(POINTS)
    }

    pub fn contains(&self, position: Position) -> bool {
        let cells = self.cells_to(position);
        (0..3).all(|axis| (0.0..=(self.shape[axis] - 1) as f64).contains(&cells[axis]))
    }
}
