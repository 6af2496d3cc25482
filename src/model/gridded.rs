//! The rock on a grid.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::backus::Backus;
use super::material::{Material, Parameter};
use super::parameters::{ParameterGrids, extremes};
use super::property::Property;
use super::relaxation::Relaxation;
use crate::array::{Array, Values, with_values};
use crate::grid::space::{node_at, place};
use crate::grid::transfer::Taps;
use crate::grid::{Grid, Horizon, HorizonKind, Line, Position, Region, Relief, Space, Weights, X, Y, Z, distance};
use crate::threads::pooled;

#[derive(Debug, Clone)]
pub struct Model {
    /// m/s.
    pub velocity: Property,
    /// The other parameters that are given. With none, it is a fluid of constant density.
    pub parameters: ParameterGrids,
    pub relaxation: Relaxation,
    /// Whether it is a vertical plane in which only SH waves are followed. Its speeds are then theirs.
    pub is_sh: bool,
    /// The fastest wave at each node, where that is not `velocity`.
    pub speeds: Option<Property>,
    pub grid: Grid,
    /// Where a 2-D model lies on the map, if that is known.
    pub line: Option<Line>,
    /// Of all body waves.
    pub slowest: f64,
    /// The velocity that sets the time step and the PML: the greatest in the model, or a bound on it.
    pub fastest: f64,
    /// Whether it is such a bound.
    pub is_bounded: bool,
    /// What its cells need of the layers in them.
    pub backus: Backus,
    pub weights: Weights,
    pub surround: Option<Arc<Surround>>,
    /// What is computed in its place, if that has other rows.
    pub stratified: Option<Stratified>,
    /// Its surface and its seabed as they are simulated, if it has any.
    pub horizons: Arc<[(HorizonKind, Horizon)]>,
}

/// A band-limited model goes on into the PML until it has stopped ringing.
#[derive(Debug)]
pub struct Surround {
    outer: Model,
    /// The nodes that it has more along each axis, before and after.
    pub rim: [[usize; 2]; 3],
}

/// A model on the rows that it is computed on.
#[derive(Debug, Clone)]
pub struct Stratified {
    pub model: Arc<Model>,
    pub taps: Arc<RowTaps>,
}

/// Which regular nodes the rows take their rock from.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub enum RowTaps {
    /// For each row, the weights of the regular ones.
    Level(Vec<Taps>),
    /// Those around where the relief puts it. Each column has its regular rows of water, and of rock.
    Bent(Vec<[Range<usize>; 2]>),
}

impl Model {
    pub fn new(velocity: impl Into<Property>, grid: Grid) -> Self {
        let velocity = velocity.into();
        let (slowest, fastest) = velocity.stored().extremes();
        let (parameters, relaxation, speeds, backus, weights, surround) = Default::default();
        Self {
            velocity,
            parameters,
            relaxation,
            speeds,
            grid,
            line: None,
            is_sh: false,
            slowest,
            fastest,
            is_bounded: false,
            backus,
            weights,
            surround,
            stratified: None,
            horizons: Arc::default(),
        }
    }

    pub fn with_grids(self, parameters: ParameterGrids, relaxation: Relaxation) -> Self {
        let mut model = Self { parameters, relaxation, ..self };
        let has_fine_layers = matches!(model.backus, Backus::Nodes { .. });
        if model.is_anisotropic() || model.is_lossy() || model.is_sh || has_fine_layers {
            let speeds = (0..model.period()).into_par_iter().map(|node| {
                let (rock, shape) = (model.material_of(node), model.grid.shape);
                let layers = has_fine_layers.then(|| model.backus.at(node_at(shape, node))).flatten();
                rock.fastest(&model.relaxation, model.is_sh)
                    * layers.map_or(1.0, |average| average.speedup(&rock, model.is_sh))
            });
            let speeds = Values::F32(pooled(|| speeds.map(|speed| speed as f32).collect()));
            (model.fastest, model.speeds) =
                (speeds.extremes().1, Some(Property::repeating(speeds, model.grid.nodes())));
        }
        if !model.parameters.is_empty() {
            model.slowest = model.extremes(|material| model.slowest_in(material))[0];
        }
        model
    }

    /// Of the body waves that it follows.
    pub fn slowest_in(&self, material: &Material) -> f64 {
        material.slowest(self.grid.space(), self.is_sh)
    }

    /// The greatest 1/Q of the waves that it follows.
    pub fn loss_in(&self, material: &Material) -> f64 {
        material.loss(Parameter::Qs).max(if self.is_sh { 0.0 } else { material.loss(Parameter::Q) })
    }

    /// Of the values that can change.
    pub fn variable_range(&self, parameter: Parameter) -> [f64; 2] {
        self.extremes(|material| {
            parameter.difference_step(material[parameter]).map_or(f64::NAN, |_| material[parameter])
        })
    }

    pub fn is_anisotropic(&self) -> bool {
        // P and SV waves in a vertical plane do not feel γ.
        let feels_gamma = self.parameters.has(Parameter::Vs) && self.grid.space() == Space::Volume;
        let uses = |parameter| self.parameters.uses(parameter);
        if self.is_sh {
            return uses(Parameter::Gamma);
        }
        uses(Parameter::Epsilon) || uses(Parameter::Delta) || (feels_gamma && uses(Parameter::Gamma))
    }

    /// Whether its axis of symmetry leans, and that matters.
    pub fn is_tilted(&self) -> bool {
        self.parameters.uses(Parameter::Tilt) && self.is_anisotropic()
    }

    /// Whether that is so in the first `rows`.
    pub fn has_tilt_above(&self, rows: usize) -> bool {
        let leans = |rock: Material| {
            rock[Parameter::Tilt] != 0.0
                && [Parameter::Epsilon, Parameter::Delta, Parameter::Gamma].map(|of| rock[of]) != [0.0; 3]
        };
        let (height, rows) = (self.grid.shape[Z], rows.min(self.grid.shape[Z]));
        self.is_tilted()
            && (0..self.period())
                .step_by(height)
                .flat_map(|top| top..top + rows)
                .any(|node| leans(self.material_of(node)))
    }

    /// What its rows follow, unless they are level.
    pub fn relief(&self) -> Option<&Relief> {
        self.stratified.as_ref().map_or(self, |stratified| &stratified.model).grid.relief.as_deref()
    }

    /// Whether a node lies above the ground. It then has the rock below, and no wave feels it.
    pub fn is_air(&self, node: usize) -> bool {
        let (column, z) = (node / self.grid.shape[Z], self.grid.coordinate(Z, (node % self.grid.shape[Z]) as f64));
        self.horizons.iter().any(|(kind, surface)| {
            *kind == HorizonKind::Surface && z < surface.depths[column] - 1e-6 * self.grid.spacing
        })
    }

    /// Its horizons as arrays, by name.
    pub fn horizon_arrays(&self) -> impl Iterator<Item = (String, crate::error::Result<Array>)> {
        let mut sides = self.grid.sides();
        sides.pop();
        self.horizons.iter().map(move |(kind, horizon)| {
            (kind.name().into(), Array::from_f64(&sides, horizon.depths.clone()).map_err(Into::into))
        })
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
        let is_shared = |other: &Self| other.velocity.shares_values_with(&self.velocity) && other.speeds.is_none();
        self.parameters.bytes()
            + self.surround.as_ref().map_or(self.backus.node_bytes().len() as u64, |_| 0)
            + self.grid.relief.as_ref().map_or(0, |relief| relief.bytes())
            + velocities.sum::<u64>()
            + self.surround.as_ref().map_or(0, |surround| surround.outer.bytes())
            + self.stratified.as_ref().filter(|rows| !is_shared(&rows.model)).map_or(0, |rows| rows.model.bytes())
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
        self.material_of(place(self.grid.shape, node))
    }

    pub fn material_near(&self, position: Position) -> Material {
        self.material(self.grid.nearest_node(position))
    }

    /// The least and the greatest of a figure of the rock.
    pub fn extremes(&self, of: impl Fn(&Material) -> f64 + Sync + Send) -> [f64; 2] {
        extremes(self.period(), |node| of(&self.material_of(node)))
    }

    /// Whether there is a solid in the first `rows`.
    pub fn has_solid_above(&self, rows: usize) -> bool {
        self.parameters.get(Parameter::Vs).is_some_and(|vs| {
            let columns = (0..vs.stored().len()).step_by(self.grid.shape[Z]);
            columns.flat_map(|top| vs.range(top..top + rows.min(self.grid.shape[Z]))).any(|vs| vs > 0.0)
        })
    }

    fn speeds(&self) -> &Property {
        self.speeds.as_ref().unwrap_or(&self.velocity)
    }

    /// On the rows that it is computed on.
    pub fn computed(self: &Arc<Self>) -> &Arc<Self> {
        self.stratified.as_ref().map_or(self, |stratified| &stratified.model)
    }

    /// With these of its parameters changed, on the same nodes.
    pub fn with_parameters(&self, changed: impl IntoIterator<Item = (Parameter, Values)>) -> Self {
        let changed = Vec::from_iter(changed);
        let stratified = self.stratified.as_ref().map(|stratified| stratified.following(self, &changed));
        Self { stratified, horizons: Arc::clone(&self.horizons), ..self.with_nodes(changed) }
    }

    fn with_nodes(&self, changed: Vec<(Parameter, Values)>) -> Self {
        let Some(Surround { outer, rim }) = self.surround.as_deref() else { return self.replaced(changed) };
        let embed = |(parameter, values): (Parameter, Values)| {
            let mut all =
                Values::collect(values.precision(), (0..outer.grid.nodes()).map(|node| outer.value(parameter, node)));
            outer
                .inside(*rim)
                .nodes()
                .zip(values.iter())
                .for_each(|(node, value)| all.set(place(outer.grid.shape, node), value));
            (parameter, all)
        };
        Self { grid: self.grid.clone(), ..outer.replaced(changed.into_iter().map(embed)).without_rim(*rim) }
    }

    /// Of rock that has lost its interfaces.
    pub fn without_backus(&self) -> Self {
        let surround = self
            .surround
            .as_ref()
            .map(|around| Arc::new(Surround { outer: around.outer.without_backus(), rim: around.rim }));
        let stratified = self.stratified.as_ref().map(|stratified| stratified.smoothed_as(self));
        Self { backus: Backus::default(), surround, stratified, ..self.clone() }
    }

    /// As [`Self::with_parameters`], for an inversion. Plain acoustics keeps the bound that fixes its step.
    pub fn varied(&self, changed: impl IntoIterator<Item = (Parameter, Values)>) -> Arc<Self> {
        let model = self.with_parameters(changed);
        Arc::new(if self.parameters.is_empty() { model.bounded(self.fastest) } else { model })
    }

    /// With `fastest` as a bound. Its stretched rows are cut off there, as they may ring.
    pub fn bounded(mut self, fastest: f64) -> Self {
        if let Some(Stratified { model, .. }) = &mut self.stratified {
            let cut =
                Values::collect(model.velocity.precision(), model.velocity.iter().map(|speed| speed.min(fastest)));
            *model = Arc::new(model.with_nodes(vec![(Parameter::Velocity, cut)]).bounded(fastest));
        }
        Self { fastest, is_bounded: true, ..self }
    }

    /// Whether it is computed in strata.
    pub fn has_strata(&self) -> bool {
        self.stratified.as_ref().is_some_and(|stratified| !stratified.model.grid.rows.strata().is_empty())
    }

    /// A fluid on the same nodes that has the velocity `fastest` everywhere.
    pub fn at_its_fastest(&self) -> Arc<Self> {
        let velocity = Property::repeating(Values::F64(vec![self.fastest]), self.grid.nodes());
        Arc::new(Self { weights: self.weights, ..Self::new(velocity, self.grid.clone()) })
    }

    fn replaced(&self, changed: impl IntoIterator<Item = (Parameter, Values)>) -> Self {
        let mut parameters = self.parameters.clone();
        changed.into_iter().for_each(|(parameter, values)| parameters.insert(parameter, values.into()));
        let velocity = parameters.remove(Parameter::Velocity).unwrap_or_else(|| self.velocity.clone());
        let model = Self::new(velocity, self.grid.clone());
        Self { line: self.line, is_sh: self.is_sh, weights: self.weights, backus: self.backus.clone(), ..model }
            .with_grids(parameters, self.relaxation.clone())
    }

    #[inline]
    pub fn value(&self, parameter: Parameter, node: usize) -> f64 {
        if parameter == Parameter::Velocity { self.velocity.get(node) } else { self.parameters.value(parameter, node) }
    }

    /// With its first node exactly here. Taking a rim away may have moved that by rounding.
    pub fn starting_at(mut self, origin: Position) -> Self {
        self.grid.origin = origin;
        self
    }

    /// The nodes that the absorber has more along each axis, before and after.
    #[inline]
    pub fn rim(&self) -> [[usize; 2]; 3] {
        self.surround.as_ref().map_or([[0; 2]; 3], |surround| surround.rim)
    }

    /// With its rim.
    #[inline]
    pub fn outer(&self) -> &Self {
        self.surround.as_ref().map_or(self, |surround| &surround.outer)
    }

    fn inside(&self, rim: [[usize; 2]; 3]) -> Region {
        Region::from_fn(|axis| rim[axis][0]..self.grid.shape[axis] - rim[axis][1])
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
                    inside.nodes().map(|node| property.get(place(self.grid.shape, node))),
                ),
            };
            Property::repeating(stored, inside.cells())
        };
        Self {
            velocity: cut(&self.velocity),
            parameters: self.parameters.iter().map(|(parameter, property)| (parameter, cut(property))).collect(),
            relaxation: self.relaxation.clone(),
            speeds: self.speeds.as_ref().map(cut),
            grid: self.grid.widened(rim.map(|ends| ends.map(|nodes| -(nodes as isize)))),
            line: self.line,
            is_sh: self.is_sh,
            slowest: self.slowest,
            fastest: self.fastest,
            is_bounded: self.is_bounded,
            backus: self.backus.part(&inside),
            weights: self.weights,
            stratified: None,
            horizons: Arc::default(),
            surround: Some(Arc::new(Surround { outer: self, rim })),
        }
    }

    #[inline]
    pub fn at(&self, node: [usize; 3]) -> f64 {
        self.velocity.get(place(self.grid.shape, node))
    }

    /// The parameter that is the speed of its first arrivals, along z.
    pub fn leading_speed(&self) -> Parameter {
        if self.is_sh { Parameter::Vs } else { Parameter::Velocity }
    }

    /// That speed.
    pub fn speed_at(&self, node: [usize; 3]) -> f64 {
        self.value(self.leading_speed(), place(self.grid.shape, node))
    }

    /// The greatest velocity in a block of nodes.
    pub fn fastest_in(&self, block: &Region) -> f64 {
        let column = |[x, y]: [usize; 2]| {
            let top = place(self.grid.shape, [x, y, 0]);
            self.speeds().range(top + block.z.start..top + block.z.end)
        };
        let columns = block.columns().take(if self.speeds().is_flat() { 1 } else { usize::MAX });
        columns.flat_map(column).fold(0.0, |fastest, c| if c > fastest { c } else { fastest })
    }

    pub fn fastest_by_row(&self) -> Vec<f64> {
        let mut fastest = vec![0.0; self.grid.shape[Z]];
        with_values!(self.speeds().stored(), values => {
            for column in values.chunks(self.grid.shape[Z]) {
                fastest.iter_mut().zip(column).for_each(|(most, &c)| *most = f64::max(*most, Into::into(c)));
            }
        });
        fastest
    }

    /// The speed of first arrivals at the node nearest to a point of the model.
    pub fn near(&self, position: Position) -> f64 {
        self.speed_at(self.grid.nearest_node(position))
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
}
