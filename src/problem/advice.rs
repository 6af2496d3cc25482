//! Mistakes that are easy to make: errors where the result would be useless, warnings where it is in doubt.

use std::f64::consts::{PI, TAU};

use super::definition::Problem;
use crate::domain::Stretched;
use crate::error::{Result, bad_input, require};
use crate::grid::{AXIS_NAMES, HorizonKind, Position, Rotation, Space, Top, X, Y, Z, distance};
use crate::model::{Model, Parameter};
use crate::signal::{Signal, Spectrum, Wavelet};
use crate::survey::{Component, PointSource, SourceKind};
use crate::units::{at_most, short};

/// With fitted weights, with Taylor's, and under a solid's free surface, whose table rings at 4 nodes a shear wavelength.
const MIN_NODES_PER_WAVELENGTH: [f64; 3] = [2.5, 4.0, 5.0];
/// The share of a record that may lie above its highest frequency. A Ricker wavelet's has less.
const RECORDED_TAIL: f64 = 0.05;
/// The speed of Rayleigh and Scholte waves is about this share of vs.
const SURFACE_WAVE: f64 = 0.9;
/// The rows that the one-sided differences make unfit for a point source.
const NEUMANN_ROWS: f64 = 7.0;
/// A wavelet that starts or ends above this share of its peak is cut off.
const ABRUPT: f64 = 1e-3;
/// From this ε − δ on, a source in a fluid makes a slow wave that matters.
const ANELLIPTIC: f64 = 0.02;
/// A wave has arrived when it has this share of its peak.
pub const ARRIVAL_SHARE: f64 = 0.01;
/// How the warning of an empty record starts.
pub const EMPTY_RECORD: &str = "the record ends before any arrival";

impl Problem {
    /// Of body waves, and of those that run along a solid's free surface or under a fluid.
    pub fn slowest_wave(&self) -> f64 {
        let model = self.model.computed();
        let has_fluid = model.parameters.get(Parameter::Vs).is_none_or(|vs| vs.stored().extremes().0 == 0.0);
        match model.parameters.has(Parameter::Vs) && !model.is_sh && (has_fluid || self.boundary.top != Top::Absorbing)
        {
            true => model
                .extremes(|material| model.slowest_in(material) * if material.is_solid() { SURFACE_WAVE } else { 1.0 })
                [0],
            false => model.slowest,
        }
    }

    pub fn least_nodes_per_wavelength(&self) -> f64 {
        let is_land = self.boundary.top == Top::PressureRelease && self.model.has_solid_above(1) && !self.model.is_sh;
        let has_element = self.model.computed().grid.rows.strata().first().is_some_and(|top| top.element().is_some());
        // Interpolations have Taylor's weights.
        let interpolates = self.model.is_tilted() || self.model.relief().is_some();
        MIN_NODES_PER_WAVELENGTH[if is_land {
            2 - usize::from(has_element)
        } else {
            usize::from(!self.model.weights.are_fitted() || interpolates)
        }]
    }

    /// Of an absorber that is thick enough for the longest typical wavelength.
    pub fn least_pml_cells(&self) -> usize {
        if self.boundary.is_stretched() {
            return Stretched::cells_for(&self.model, &self.boundary, Stretched::LEAST_CELLS);
        }
        (0.1 * self.model.fastest / self.wavelet.typical_frequency() / self.model.grid.spacing).ceil().max(10.0)
            as usize
    }

    /// Of the far field at the receivers. Each derivative tilts it by ω, and a line source by 1/√ω.
    pub fn recorded_spectrum(&self) -> Spectrum {
        let wavelet = self.sharpest_wavelet();
        let signal = Signal::of_wavelet(wavelet, f64::INFINITY, 8.0 / wavelet.typical_frequency());
        let tilt = self.instruments.sharpening() - if self.model.grid.space() == Space::Plane { 0.5 } else { 0.0 };
        Spectrum::tilted(&signal, tilt.max(0.0), PI / self.time.interval)
    }

    /// In Hz: of the wavelet, or of what is recorded if that reaches further.
    pub fn highest_frequency(&self) -> f64 {
        self.sharpest_wavelet().highest_frequency().max(self.recorded_spectrum().band(RECORDED_TAIL) / TAU)
    }

    pub fn nodes_per_wavelength(&self) -> f64 {
        self.slowest_wave() / (self.highest_frequency() * self.model.grid.spacing)
    }

    /// A time on the run's clock before which no receiver of a shot hears anything.
    pub fn earliest_arrival(&self, shot: usize) -> f64 {
        let receivers = self.survey.receivers_of(shot);
        let of_source = |point_source: PointSource| {
            let nearest = receivers.iter().map(|&at| distance(point_source.at, at)).fold(f64::INFINITY, f64::min);
            point_source.delay + self.wavelet_of(point_source).onset(ARRIVAL_SHARE) + nearest / self.model.fastest
        };
        self.survey.point_sources(shot).into_iter().map(of_source).fold(f64::INFINITY, f64::min)
    }

    /// What to tell of a record that ends before `arrival`.
    pub fn silence(&self, arrival: f64) -> String {
        let hint = match self.wavelet {
            Wavelet::Ricker { peak_frequency, .. } if peak_frequency * self.time.duration < 0.5 => {
                ", or give wavelet.peak_frequency in Hz"
            }
            _ => "",
        };
        format!(
            "{EMPTY_RECORD}: time.duration = {}, and the wave needs {} s or more to reach a \
receiver. Lengthen it{hint}",
            self.time.duration,
            short(arrival - self.time.start)
        )
    }
}

/// Refuses a wavelet that the grid cannot carry at all.
pub fn check_scales(problem: &Problem) -> Result<()> {
    review_wavelet(problem)?;
    let (model, highest, slowest) = (&problem.model, problem.wavelet.highest_frequency(), problem.slowest_wave());
    let (nodes, least) = (slowest / (highest * model.grid.spacing), problem.least_nodes_per_wavelength());
    require!(
        nodes * model.fastest / slowest > 0.2,
        "the wavelet reaches {} Hz, far beyond what cells of {} m can carry. Give frequencies in Hz, times in seconds \
         and lengths in metres, and set grid.spacing = {} or less",
        short(highest),
        model.grid.spacing,
        at_most(slowest / (highest * least))
    );
    Ok(())
}

/// Of a problem that has passed [`review_survey`]. A grid whose error `is_measured` needs no rule of thumb.
pub fn review(problem: &Problem, is_measured: bool) -> Result<Vec<String>> {
    let mut warnings = Vec::from_iter(review_wavelet(problem)?.into_iter().chain(review_slow_wave(problem)));
    let model = &problem.model;
    let (highest, recorded) = (problem.wavelet.highest_frequency(), problem.highest_frequency());
    let (slowest, least) = (problem.slowest_wave(), problem.least_nodes_per_wavelength());
    let nodes = slowest / (recorded * model.grid.spacing);
    if nodes < least - 1e-9 && !is_measured {
        let lost = problem.recorded_spectrum().tail(TAU * recorded * nodes / least);
        warnings.push(format!(
            "only {} nodes per shortest wavelength ({} m/s at {} Hz), so the grid will disperse the wave: about {} % of \
             what is recorded is too short for it. For {least}, set grid.spacing = {} or less",
            at_most(nodes),
            short(slowest),
            short(recorded),
            (100.0 * lost).ceil(),
            at_most(model.grid.spacing * nodes / least)
        ));
    }
    if problem.time.interval * highest > 0.5 {
        warnings.push(format!(
            "time.sample_interval = {} aliases the wavelet, which reaches {} Hz. Use {} or less",
            problem.time.interval,
            short(highest),
            at_most(0.5 / highest)
        ));
    }
    if !is_measured {
        warnings.extend(review_absorber(problem));
    }
    let arrival = problem.sampled_shots().map(|shot| problem.earliest_arrival(shot)).fold(0.0, f64::max);
    warnings.extend((arrival > problem.time.last() && problem.initial.is_none()).then(|| problem.silence(arrival)));
    Ok(warnings)
}

fn review_absorber(problem: &Problem) -> Vec<String> {
    let (Problem { model, boundary, .. }, mut warnings) = (problem, Vec::new());
    let wavelength = model.fastest / problem.wavelet.typical_frequency();
    let needed = problem.least_pml_cells();
    if boundary.is_stretched() {
        let reflection = Stretched::reflection(model, boundary);
        warnings.extend((boundary.pml_cells > 0 && reflection > Stretched::POOR).then(|| {
            format!(
                "boundary.pml_cells = {} is too thin for a wavelength of {} m: the stretched layers can reflect about {} \
                 %. Use {needed} or more",
                boundary.pml_cells,
                short(wavelength),
                (100.0 * reflection).round()
            )
        }));
    } else if boundary.pml_cells > 0 && boundary.pml_cells < needed {
        warnings.push(format!(
            "boundary.pml_cells = {} makes a PML of {} m, too thin for a wavelength of {} m: it will reflect. Use \
             {needed} or more",
            boundary.pml_cells,
            short(boundary.pml_cells as f64 * model.grid.spacing),
            short(wavelength)
        ));
    } else {
        warnings.extend(problem.review_damping());
    }
    warnings
}

/// Tilted, the pseudo-acoustic system's slow wave is as rough as the grid, and outweighs a reflection in an image.
fn review_slow_wave(problem: &Problem) -> Option<String> {
    let model = &problem.model;
    let shots = problem.sampled_shots().filter(|_| model.is_tilted() && !model.parameters.has(Parameter::Vs));
    let rocks = shots.map(|shot| (shot, model.material_near(problem.survey.sources_of(shot)[0])));
    let mut excesses = rocks.map(|(shot, rock)| (shot, rock[Parameter::Epsilon] - rock[Parameter::Delta]));
    let (shot, excess) = excesses.find(|(_, excess)| *excess > ANELLIPTIC)?;
    Some(format!(
        "shot {shot} is fired where epsilon exceeds delta by {}, so a fluid also sends out a spurious wave, of up to {} % of the \
         velocity. Set model.delta to model.epsilon around the sources, or give model.vs",
        short(excess),
        (100.0 * (excess / 2.0).sqrt()).round()
    ))
}

fn review_wavelet(problem: &Problem) -> Result<Option<String>> {
    Ok(match &problem.wavelet {
        _ if !problem.has_sources() => None,
        &Wavelet::Ricker { peak_frequency, delay } => {
            require!(
                delay - 1.5 / peak_frequency < problem.elapsed() + problem.time.duration || problem.keeps_state,
                "wavelet.delay = {delay} puts the wavelet after time.duration = {}. Give both in seconds",
                problem.time.duration
            );
            (delay * peak_frequency < 1.0).then(|| {
                format!(
                    "wavelet.delay = {delay} cuts the wavelet off abruptly at t = 0, which rings. Use {} or more",
                    short(1.2 / peak_frequency)
                )
            })
        }
        Wavelet::Sampled { samples, .. } => {
            let peak = crate::array::peak(samples.iter());
            let [first, last] = [samples[0], samples[samples.len() - 1]].map(|value| short(100.0 * value.abs() / peak));
            (samples[0].abs().max(samples[samples.len() - 1].abs()) > ABRUPT * peak).then(|| {
                format!(
                    "wavelet.file is cut off abruptly, which rings: it starts at {first} % of its peak and ends at \
                     {last} %. Taper or pad it"
                )
            })
        }
    })
}

pub fn review_survey(problem: &Problem) -> Result<Vec<String>> {
    let Problem { model, survey, boundary, instruments, .. } = problem;
    require!(
        survey.bump_radius.is_none() || model.parameters.is_empty(),
        "sources.bump_radius is for pressure in a fluid of constant density. Remove it"
    );
    let (mut warnings, position) = (Vec::new(), |point: Position| model.grid.space().show(point));
    problem.check_in_ground(&survey.sources, "sources", "source")?;
    check_inside(model, &survey.sources, "sources", "source")?;
    let computed = model.computed();
    let mut on_surface = (false, 0, 0);
    // A fluid's free surface moves only up and down.
    let is_silent = |point: &Position| {
        let is_on_top = boundary.top == Top::PressureRelease && computed.grid.cells_to(*point)[Z] == 0.0;
        is_on_top && !computed.material_near(*point).is_solid()
    };
    let is_deaf = |point: &Position| {
        is_silent(point) && !instruments.components.iter().any(|c| matches!(c, Component::Vz | Component::Das))
    };
    for shot in survey.distinct_spreads() {
        let receivers = survey.receivers_of(shot);
        let name =
            if survey.distinct_spreads().len() > 1 { format!("shot {shot}, receiver") } else { "receiver".into() };
        problem.check_in_ground(&receivers, "receivers", &name)?;
        check_inside(model, &receivers, "receivers", &name)?;
        let deaf = receivers.iter().filter(|point| is_deaf(point)).count();
        on_surface = on_surface.max((deaf == receivers.len(), deaf, receivers.len()));
    }

    let receivers = survey.receivers_of(0);
    let sources = if problem.has_sources() { &survey.sources[..] } else { &[] };
    let [source_in_km, receivers_in_km] = [sources, &receivers].map(|points| fits_when_scaled(model, points, 1000.0));
    let is_spread = |points: &[Position]| points.iter().any(|point| point[..Z] != points[0][..Z]);
    for (table, points, in_km) in
        [("sources", &survey.sources, source_in_km), ("receivers", &receivers, receivers_in_km)]
    {
        let message = format!(
            "{table}: all lie at the model's corner, as {} does, which looks like km. Give metres",
            position(points[points.len() - 1])
        );
        require!(!in_km || !(is_spread(points) || (source_in_km && receivers_in_km)), "{message}");
        warnings.extend(in_km.then_some(message));
    }
    let all = [sources, &receivers].concat();
    let farthest = |axis: usize| all.iter().map(|point| point[axis]).fold(0.0, f64::max);
    let are_indices =
        all.iter().flatten().all(|value| value.fract() == 0.0) && fits_when_scaled(model, &all, model.grid.spacing);
    let filled = [X, Y].into_iter().find(|&axis| farthest(axis) >= 0.4 * model.grid.shape[axis] as f64);
    if let Some(axis) = filled.filter(|_| model.grid.spacing >= 2.0 && are_indices) {
        warnings.push(format!(
            "all positions are whole numbers up to {} = {} in a model of {} nodes and {} m, which looks like \
             cells. Positions are in metres: multiply by {}",
            AXIS_NAMES[axis],
            farthest(axis),
            model.grid.shape[axis],
            short(model.grid.far_corner()[axis] - model.grid.origin[axis]),
            model.grid.spacing
        ));
    }

    let surface = match model.relief().filter(|relief| relief.kind == HorizonKind::Surface) {
        Some(_) => "on the surface of a fluid, where the field is zero. Put it deeper, as with a datum of \"surface\" and a depth".into(),
        None => format!(
            "on the pressure-release surface z = {}, where the field is zero. Put it deeper, as at z = {} (sources.depth and \
             receivers.depth move all), or change boundary.top",
            short(model.grid.origin[Z]),
            short(model.grid.origin[Z] + model.grid.spacing)
        ),
    };
    let (are_all_deaf, deaf, count) = on_surface;
    require!(!are_all_deaf, "receivers: every one lies {surface}");
    warnings.extend((deaf > 0).then(|| format!("{deaf} of {count} receivers lie {surface}")));
    for (index, &source) in sources.iter().enumerate() {
        let (cells, at) = (model.grid.cells_to(source), position(source));
        if let Some(radius) = survey.bump_radius {
            let first_row = if boundary.top == Top::PressureRelease { 1.0 } else { 0.0 };
            let gap = model.grid.spacing
                * distance(cells, [cells[X].round(), cells[Y].round(), cells[Z].round().max(first_row)]);
            require!(
                gap < 0.99 * radius,
                "sources.bump_radius = {radius} covers no node around source {index} at {at}. Use {} or more",
                2.0 * model.grid.spacing
            );
            continue;
        }
        require!(
            !is_silent(&source) || instruments.source == SourceKind::Force(Z),
            "sources: source {index} at {at} lies {surface}"
        );
        let first_row = if cells[Z].fract() == 0.0 { cells[Z] } else { cells[Z].floor() - 3.0 };
        require!(
            boundary.top != Top::Neumann || first_row >= NEUMANN_ROWS,
            "sources: source {index} at {at} touches the first {NEUMANN_ROWS} rows, where boundary.top = \"neumann\" \
             gets a point source wrong. Use boundary.top = \"rigid\", which is the same condition, or set \
             sources.bump_radius"
        );
    }
    require!(
        boundary.top != Top::Neumann || model.grid.shape[Z] >= 9,
        "boundary.top = \"neumann\" needs 9 rows and the grid has {}. Use \"rigid\"",
        model.grid.shape[Z]
    );
    Ok(warnings)
}

fn fits_when_scaled(model: &Model, points: &[Position], factor: f64) -> bool {
    points.iter().any(|point| point[..Z] != [0.0; 2])
        && points.iter().all(|point| model.grid.contains(point.map(|value| value * factor)))
}

fn check_inside(model: &Model, points: &[Position], table: &str, name: &str) -> Result<()> {
    let Some(index) = points.iter().position(|&point| !model.grid.contains(point)) else { return Ok(()) };
    let (space, point, corners) = (model.grid.space(), points[index], model.grid.corners());
    let ([x0, _, z0], [x1, ..]) = (model.grid.origin, model.grid.far_corner());
    let fit_with = |order: [usize; 3]| {
        space == Space::Volume && points.iter().all(|point| model.grid.contains(order.map(|axis| point[axis])))
    };
    let mend = if fits_when_scaled(model, points, 1000.0) {
        "The positions look like km: give metres".into()
    } else if point[Z] < z0 && model.grid.contains([point[X], point[Y], -point[Z]]) {
        "z is depth, positive downwards".into()
    } else if fit_with([X, Z, Y]) || fit_with([Y, X, Z]) {
        let pair = if fit_with([X, Z, Y]) { "y and z" } else { "x and y" };
        format!("All would fit with {pair} swapped: a position is [x, y, z]. Correct them, or check model.axes")
    } else if [X, Y].iter().any(|&axis| corners.iter().all(|corner| point[axis].abs() > 5.0 * corner[axis].abs())) {
        let divisor = [10.0, 100.0, 1000.0, 10_000.0]
            .into_iter()
            .find(|divisor| points.iter().all(|point| (x0..=x1).contains(&(point[0] / divisor))));
        let fits = divisor.map_or(String::new(), |divisor| format!(" (x fits when divided by {divisor})"));
        let place = if model.grid.origin[0] == 0.0 { "place the model with" } else { "check" };
        format!("They look like map coordinates: check the coordinate scalar{fits}, or {place} model.origin")
    } else {
        "Move it, or check model.spacing and model.axes".to_owned()
    };
    let turned = match model.grid.rotation {
        Rotation { degrees: 0.0, .. } => String::new(),
        Rotation { degrees, .. } => format!(", turned by {}°", short(degrees)),
    };
    Err(bad_input!(
        "{table}: {name} {index} at {} lies outside the model, which spans {} to {} m{turned}. {mend}",
        space.show(point),
        space.show(corners[0]),
        space.show(corners[corners.len() - 1])
    ))
}
