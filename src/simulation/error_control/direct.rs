//! How strong a shot's results would be if they held a direct wave, and how much weaker they are.
//!
//! In a uniform medium |G|² is about 1/8πkr in 2-D, and 1/(4πr)² in 3-D. Every source and record counts as the pressure
//! that would go with it in a fluid. Sources count as if they did not interfere, so an array that cancels is weak.

use std::f64::consts::{PI, TAU};

use crate::array::Values;
use crate::grid::{Position, Region, Space, X, distance};
use crate::model::Material;
use crate::model::Parameter::{Delta, Density, Epsilon, Velocity, Vs};
use crate::problem::Problem;
use crate::problem::initial::{Initial, InitialKind};
use crate::simulation::plan::Plan;
use crate::simulation::plan::shot::shot_points;
use crate::survey::{Component, PointSource, SourceKind};

/// Below this ε − δ, the pseudo-acoustic system's slow wave stands still.
const ELLIPTIC: f64 = 1e-4;

pub struct DirectWave<'a> {
    problem: &'a Problem,
    point_sources: Vec<PointSource>,
    receivers: Vec<Position>,
    /// At the first source, with the speed of the direct wave as its velocity.
    material: Material,
    wavenumber: f64,
    strength: f64,
    /// ∫ p² over the model at the start, with every field as a pressure.
    initial: f64,
}

fn squares(values: impl Iterator<Item = f64>) -> f64 {
    values.map(|value| value * value).sum()
}

fn ratio(direct: f64, found: f64) -> f64 {
    if direct > 0.0 { (direct / found).sqrt() } else { 0.0 }
}

impl<'a> DirectWave<'a> {
    pub fn new(problem: &'a Problem, plan: &Plan, shot: usize) -> Self {
        let (model, operator, point_sources) =
            (&problem.model, &plan.pool.operator, problem.survey.point_sources(shot));
        let material = model.material_near(point_sources[0].at).with(Velocity, model.near(point_sources[0].at));
        let wavenumber = plan.frequency / material[Velocity];
        let of_kind = match problem.instruments.source {
            _ if !problem.has_sources() => 0.0,
            SourceKind::Pressure => 1.0,
            SourceKind::Force(_) => wavenumber,
            SourceKind::Moment(moment) => {
                let largest = crate::array::peak(moment.as_flattened());
                largest * wavenumber / material[Velocity]
            }
        };
        let strength = problem.survey.bump_radius.map_or(of_kind, |_| {
            let pattern = shot_points(problem, operator, shot).sources.swap_remove(0);
            operator.taps(&pattern).map(|(_, weight)| weight).sum::<f64>() * operator.rate * model.grid.cell_size()
                / material[Velocity].powi(2)
        });
        let receivers = problem.survey.receivers_of(shot);
        let wave = Self { problem, point_sources, receivers, material, wavenumber, strength, initial: 0.0 };
        let initial = problem.initial.as_deref().map_or(0.0, |Initial { kind, squares, .. }| match kind {
            InitialKind::State(_) => squares[shot] * model.grid.cell_size(),
            InitialKind::Fields(regular, components) => {
                let all = components.iter().zip(squares).map(|(&component, sum)| wave.as_pressure(component) * sum);
                all.sum::<f64>()
                    * model.grid.cell_size()
                    * (regular.spacing[X] / model.grid.spacing).powi(regular.space().axes().len() as i32)
            }
        });
        Self { initial, ..wave }
    }

    /// What a source has sent out by `time`.
    fn energy(&self, point_source: PointSource, time: f64) -> f64 {
        (self.strength * point_source.weight).powi(2)
            * self.problem.wavelet_of(point_source).energy_until(self.problem.elapsed() + time - point_source.delay)
    }

    fn as_pressure(&self, component: Component) -> f64 {
        let impedance = self.material[Density] * self.material[Velocity];
        component.derivatives().map_or(1.0, |order| impedance / self.wavenumber.powi(order)).powi(2)
    }

    /// How many times weaker the traces are.
    pub fn over_traces(&self, traces: &Values) -> f64 {
        let Problem { model, time, instruments, .. } = self.problem;
        let green = |r: f64| match model.grid.space() {
            Space::Plane => 1.0 / (8.0 * PI * (self.wavenumber * r + 0.2)),
            Space::Volume => (4.0 * PI * r.max(0.3 * model.grid.spacing)).powi(-2),
        };
        let direct = |&point_source: &PointSource| {
            self.energy(point_source, time.last())
                * self.receivers.iter().map(|&at| green(distance(point_source.at, at))).sum::<f64>()
        };
        let each = traces.len() / instruments.components.len();
        let of_component =
            |(index, &component)| self.as_pressure(component) * squares(traces.range(index * each..(index + 1) * each));
        let found: f64 = instruments.components.iter().enumerate().map(of_component).sum();
        // What is there at the start counts as spread evenly, for as long as a wave takes to cross the model.
        let size = model.grid.cell_size() * model.grid.nodes() as f64;
        let stay = time.last().min(size.powf(1.0 / model.grid.space().axes().len() as f64) / self.material[Velocity]);
        let initial = self.initial / size * stay * self.receivers.len() as f64;
        ratio(initial + self.point_sources.iter().map(direct).sum::<f64>(), found * time.interval)
    }

    /// How many times weaker a snapshot is than all that the sources send out. Nodes that are left out count as like those
    /// that are kept.
    pub fn over_snapshot(&self, component: Component, values: &Values) -> f64 {
        let model = &self.problem.model;
        // The integral of |G|² over a circle or a sphere.
        let shell = if model.grid.space() == Space::Plane { 0.25 / self.wavenumber } else { 0.25 / PI };
        let energy: f64 = self.point_sources.iter().map(|&point_source| self.energy(point_source, f64::INFINITY)).sum();
        let per_node = model.grid.cell_size() * model.grid.nodes() as f64 / values.len() as f64;
        ratio(
            self.initial + energy * self.material[Velocity] * shell,
            self.as_pressure(component) * squares(values.iter()) * per_node,
        )
    }

    /// How many times more rounding counts in a snapshot than in a direct wave. Its noise has the grid's shortest wavelength,
    /// is made in the strong field beside a source, and stays there.
    pub fn sensitivity_to_rounding(&self, component: Component, time: f64) -> f64 {
        let Problem { model, instruments, .. } = self.problem;
        let order =
            f64::from(component.derivatives().unwrap_or(0)) + f64::from(instruments.source != SourceKind::Pressure);
        let sharpening = (PI / (self.wavenumber * model.grid.spacing))
            .max(1.0)
            .powf(order + 0.5 * f64::from(!model.parameters.is_empty()));
        // Where δ = ε, noise in the stresses is a force that nothing resists.
        let is_pushed = component != Component::P && model.is_anisotropic() && !model.parameters.has(Vs);
        sharpening * if is_pushed { (self.material[Velocity] * time / model.grid.spacing).max(1.0) } else { 1.0 }
    }

    /// The sources with a stress that no strain can balance: a moment in a fluid, or any where δ = ε ≠ 0. Each
    /// leaves a steady flow round itself, and whatever errs in that stress or in the moduli then adds up linearly.
    fn drifting(&self) -> impl Iterator<Item = Position> {
        let Problem { model, instruments, .. } = self.problem;
        let drifts = move |material: Material| match instruments.source {
            _ if material.is_solid() => false,
            SourceKind::Moment(_) => true,
            _ => material[Epsilon].abs() > ELLIPTIC && material[Epsilon] - material[Delta] < ELLIPTIC,
        };
        // A source between nodes reaches four of them to each side.
        let near = move |at: Position| {
            let node = model.grid.cells_to(at).map(|cells| cells.round() as usize);
            let around = Region::from_fn(|axis| node[axis].saturating_sub(4)..node[axis] + 5);
            around.overlap(&model.grid.whole()).nodes().any(|node| drifts(model.material(node)))
        };
        self.point_sources.iter().map(|point_source| point_source.at).filter(move |&at| near(at))
    }

    /// How many times that drift magnifies an error by `time`, at the source. 0 if there is none.
    fn drift(&self, time: f64) -> f64 {
        let spacing = self.problem.model.grid.spacing;
        self.drifting().next().map_or(0.0, |_| self.material[Velocity] * time / (self.wavenumber * spacing * spacing))
    }

    /// What that makes of a snapshot's error. A flow holds little pressure.
    pub fn drift_in_snapshot(&self, component: Component, time: f64) -> f64 {
        1.0 + self.drift(time).min(if component == Component::P { 4.0 } else { f64::INFINITY })
    }

    /// What it makes of rounding in the traces, where it lasts and the wave does not.
    pub fn drift_in_traces(&self) -> f64 {
        let (time, spacing) = (self.problem.time.last(), self.problem.model.grid.spacing);
        let gaps = self.drifting().flat_map(|source| self.receivers.iter().map(move |&at| distance(source, at)));
        let periods = self.wavenumber * self.material[Velocity] * time / TAU;
        self.drift(time) * (2.0 * spacing / gaps.fold(f64::INFINITY, f64::min)).min(1.0) * (periods / 3.0).sqrt()
    }
}
