//! One shot's scattered field.

use crate::backend::linearised::Linearised;
use crate::error::Result;
use crate::grid::Position;
use crate::grid::space::place;
use crate::job::Job;
use crate::model::{Material, Parameter};
use crate::operator::Operator;
use crate::operator::points::{Pattern, PointStencil};
use crate::simulation::plan::Plan;
use crate::simulation::schedule::worker::Worker;
use crate::store::shot::Shot;
use crate::survey::SourceKind;

/// What stands for the size of a change that is zero.
const NO_CHANGE: f64 = 1e-300;

/// One shot's change for a `[parameter, node]` change of the rock.
pub fn shoot(plan: &Plan, worker: &mut Worker, job: &Job, change: &[f64], shot: usize) -> Result<Shot> {
    let (problem, model) = (&job.problem, &plan.pool.operator.model);
    let (parameters, regular) = (job.imaging.differentiated(model), &plan.pool.operator.regular);
    let on_rows = regular.stratified.as_ref().map(|rows| rows.push_forward(regular, &parameters, change));
    let change = on_rows.as_deref().unwrap_or(change);
    let relative = |(at, change): (usize, &f64)| {
        let parameter = parameters[at / model.grid.nodes()];
        let value = model.value(parameter, at % model.grid.nodes());
        parameter.difference_step(value).map_or(0.0, |_| (change / parameter.unit(value)).abs())
    };
    let largest = change.iter().enumerate().map(relative).fold(NO_CHANGE, f64::max);
    // The scattered field is made about as strong as the background, so that it neither underflows nor looks like a blow-up.
    let (frequency, duration) = (problem.wavelet.typical_frequency(), problem.time.duration);
    let (backend, context) = worker.prepare(&plan.pool, shot)?;
    let operator = context.operator;
    let (signal, scale, contrast, sources) = if operator.is_staggered() {
        let scale = largest * frequency * duration;
        let mut table = operator.push_forward(&parameters, change);
        table.iter_mut().for_each(|value| *value /= scale);
        let perturbation = Perturbation { parameters: &parameters, change, size: largest, scale, table: &table };
        let source = |at| perturbation.of_source(operator, problem.instruments.source, at);
        let sources = problem.survey.sources_of(shot).into_iter().map(source).collect();
        (plan.signal(job, shot), scale, table, Some(sources))
    } else {
        // It is driven by (2 δc/c) ü, and ü is the field of the wavelet's second derivative.
        let scale = 2.0 * largest * duration / frequency;
        let contrast =
            operator.layout.embed(|node| 2.0 * change[place(model.grid.shape, node)] / model.at(node) / scale);
        (plan.signal(job, shot).filtered(|omega| -omega * omega), scale, contrast, None)
    };
    let mut shot =
        plan.shoot_with(&signal, &mut Linearised::new(backend, operator.rate, contrast, sources)?, context, job, shot)?;
    let peak = scale * crate::array::peak(shot.traces.iter());
    shot.statistics.underflows |= largest > NO_CHANGE && peak > 0.0 && peak < job.solver.precision.least_peak();
    shot.traces.scale(scale);
    for snapshot in &mut shot.snapshots {
        let mut values = snapshot.load()?;
        values.scale(scale);
        *snapshot = values.into();
    }
    Ok(shot)
}

#[derive(Clone, Copy)]
struct Perturbation<'a> {
    parameters: &'a [Parameter],
    /// `[parameter, node]`, and its greatest relative size.
    change: &'a [f64],
    size: f64,
    /// What the scattered field is divided by.
    scale: f64,
    /// The coefficients' changes over `scale`.
    table: &'a [f64],
}

impl Perturbation<'_> {
    /// What it does to a source, over `scale`.
    fn of_source(self, operator: &Operator, kind: SourceKind, at: Position) -> Pattern {
        let Self { parameters, change, size, scale, table } = self;
        let (Some(storage), model) = (operator.coefficient_storage(), &operator.model) else {
            return Vec::new();
        };
        let unchanged = operator.source(kind, at);
        if operator.is_on_velocities(&unchanged) {
            let of_stencil = |stencil: &PointStencil| {
                let first = stencil.coefficient.map_or(0, |coefficient| coefficient.0 * storage.next as usize);
                PointStencil { coefficient: None, ..stencil.clone() }
                    .times(|node| table[first + storage.places.at(node)])
            };
            return unchanged.iter().flat_map(of_stencil).collect();
        }
        let step = 1e-5 / size;
        let vary = |node: [usize; 3], material: &mut Material, sign: f64| {
            for (node, (&parameter, change)) in parameters
                .iter()
                .zip(change.chunks(model.grid.nodes()))
                .filter_map(|changed| Some((operator.model_node(node)?, changed)))
            {
                material[parameter] += parameter
                    .difference_step(material[parameter])
                    .map_or(0.0, |_| sign * step * change[place(model.grid.shape, node)]);
            }
        };
        operator
            .source_change(kind, at, &vary)
            .iter()
            .flat_map(|stencil| stencil.times(|_| 1.0 / (step * scale)))
            .collect()
    }
}
