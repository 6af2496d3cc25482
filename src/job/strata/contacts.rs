//! Which level interfaces become contacts.
//!
//! Even rows take an interface as the mean over a cell, which is good to a few per cent at 5 nodes a wavelength. That
//! fails where a fluid meets a solid, among a free surface's rows, under a point's weights, and at great contrasts. A job
//! with none of those keeps its even rows. The thresholds are contrasts, and were set by the errors of random layers.

use super::points::{Points, shallowest_dip};
use super::sizes::Sizer;
use crate::domain::Face;
use crate::error::{Result, require};
use crate::grid::rows::tables::CLOSURE;
use crate::grid::transfer::HALF_WIDTH;
use crate::grid::{Grid, Top, Z};
use crate::model::Parameter::Vs;
use crate::model::input::interfaces::Interface;
use crate::model::input::medium::Medium;
use crate::model::input::resample::Resampling;
use crate::problem::Problem;
use crate::units::short;

/// What matters among the rows of a table or beside a point, and of the density beside a point that feels it.
const MILD: f64 = 0.25;
const DENSITY_STEP: f64 = 0.1;
/// What matters anywhere in a solid, and if it is band-limited or halfway between two rows.
const STRONG: [f64; 2] = [1.2, 2.2];
/// What matters under a free surface, whose guided waves run along it, below so many nodes a wavelength.
const GUIDING: (f64, f64) = (1.0, 8.0);
/// What matters in a homogenised model, unless it has more such interfaces than this.
const DISTINCT: (f64, usize) = (0.1, 8);
/// What matters there between any solids.
const FILTERED: f64 = 0.7;
/// The cells within which its filter rings enough to spoil a point.
const RINGING: f64 = 4.0;
/// A gas's density against rock's.
const GAS: f64 = 2.3;
/// What matters between layers whose rows are uneven anyway.
const WEAK: f64 = 0.05;
/// A point's weights count up to this many cells away.
const NEAR: f64 = 2.5;
/// A point that feels the strain takes the wrong rock from a mean over this many cells to each side.
const FELT: f64 = 0.5;
/// A contact may shorten the step this many times, and more if no mean can stand for it.
const STIFFEST: [f64; 2] = [4.0, 60.0];
/// In cells.
const THINNEST: f64 = 0.005;
const MOST_CONTACTS: usize = 24;
/// The cells of the element that a fibre gets under a free surface, whose table ripples too much for a strain.
const FIBRE_ELEMENT: f64 = 4.5;

#[derive(Debug, Clone)]
pub struct Contact {
    /// In cells from the model's top.
    pub depth: f64,
    /// Why even rows would not do, if it is that.
    pub reason: Option<String>,
}

struct Candidate {
    contact: Contact,
    priority: f64,
    is_slipping: bool,
    /// Its contrast, if a point feels the strain beside it.
    felt: Option<f64>,
    /// Whether it is a step, and not the flank of one.
    is_sharp: bool,
}

/// At these depths in metres.
pub fn given(grid: &Grid, depths: &[f64]) -> Result<Vec<Contact>> {
    let cells =
        Vec::from_iter([0.0].into_iter().chain(depths.iter().map(|depth| (depth - grid.origin[Z]) / grid.spacing)));
    require!(
        cells.windows(2).all(|pair| pair[1] - pair[0] >= THINNEST && pair[1] <= grid.shape[Z] as f64),
        "grid.contacts = {depths:?}: give rising depths between {} and {} m, at least {} m apart",
        short(grid.origin[Z]),
        short(grid.far_corner()[Z]),
        short(THINNEST * grid.spacing)
    );
    Ok(cells[1..].iter().map(|&depth| Contact { depth, reason: None }).collect())
}

/// From the top down, and none if even rows will do. Also a warning of one that a point needs and cannot have.
pub fn chosen<'a>(
    problem: &Problem,
    medium: &Medium,
    resampling: Resampling,
    sizer: impl Fn() -> Sizer<'a>,
) -> (Vec<Contact>, Option<String>) {
    let interfaces = medium.interfaces(problem.model.grid.spacing);
    let of = |interfaces: &[Interface]| candidates(problem, (medium, interfaces), resampling);
    let are_needless = |all: &[Candidate]| all.iter().all(|candidate| candidate.contact.reason.is_none());
    // An interface that strays from its contact converges more slowly among those rows than homogenised on even ones.
    let level = Vec::from_iter(interfaces.iter().map(|&known| Interface { step: known.level_step, ..known }));
    let mut candidates = of(&interfaces);
    if are_needless(&candidates) || (resampling.is_homogenised() && are_needless(&of(&level))) {
        return (Vec::new(), None);
    }
    candidates.sort_by(|a, b| b.priority.total_cmp(&a.priority));
    let (sizer, mut chosen, mut warning) = (sizer(), Vec::<Contact>::new(), None);
    let surface = (problem.boundary.top != Top::Absorbing).then_some(0.0);
    for Candidate { mut contact, is_slipping, felt, is_sharp, .. } in candidates {
        let place = chosen.partition_point(|known| known.depth < contact.depth);
        let ends =
            [chosen[..place].last().map(|known| known.depth).or(surface), chosen.get(place).map(|known| known.depth)];
        let fits = |depth: f64| {
            let gaps = [ends[0].map(|above| [above, depth]), ends[1].map(|below| [depth, below])];
            gaps.into_iter().flatten().all(|[from, to]| {
                to - from > if is_sharp || from == 0.0 { THINNEST } else { 0.95 }
                    && sizer.stiffness(from, to) <= STIFFEST[usize::from(is_slipping || felt.is_some())]
            })
        };
        // A layer that is too thin for its own rows lies in an element of one cell, whose first rows are thin enough.
        let beside = [ends[0].map(|above| above + 1.0), ends[1].map(|below| below - 1.0)].into_iter().flatten();
        let beside = beside.filter(|depth| is_sharp && (depth - contact.depth).abs() < 1.0 && *depth > 0.0);
        let found = [contact.depth].into_iter().chain(beside).find(|&depth| fits(depth));
        warning = warning.or(felt.filter(|_| found != Some(contact.depth)).map(|contrast| {
            format!(
                "a layer at z = {} is too thin for its own rows, so a source or a receiver beside it takes a mean rock, \
                 and its strength can be wrong by up to {} %. Lower grid.spacing, or leave the layer out",
                short(problem.model.grid.coordinate(Z, contact.depth)),
                short((100.0 * contrast.exp_m1()).round())
            )
        }));
        if let Some(depth) = found {
            contact.depth = depth;
            chosen.splice(place..place, (is_slipping || chosen.len() < MOST_CONTACTS).then_some(contact));
        }
    }
    (lined(chosen, surface, &sizer), warning)
}

/// With elements in place of the tables that would carry short surface waves. Their errors are several times smaller.
fn lined(contacts: Vec<Contact>, surface: Option<f64>, sizer: &Sizer) -> Vec<Contact> {
    let tops = Vec::from_iter(surface.into_iter().chain(contacts.iter().map(|contact| contact.depth)));
    let ends = tops.iter().skip(1).map(Some).chain([None]);
    let joints = tops.iter().zip(ends).flat_map(|(&from, to)| sizer.joints(from, to.copied()));
    let mut all = [contacts.clone(), joints.map(|depth| Contact { depth, reason: None }).collect()].concat();
    all.sort_by(|a, b| a.depth.total_cmp(&b.depth));
    if contacts.is_empty() { contacts } else { all }
}

fn candidates(
    problem: &Problem,
    (medium, interfaces): (&Medium, &[Interface]),
    resampling: Resampling,
) -> Vec<Candidate> {
    let Problem { model, boundary, .. } = problem;
    let (grid, has_surface) = (&model.grid, Face::on_top(boundary.top, model) == Face::FreeSurface);
    let cells = |depth: f64| (depth - grid.origin[Z]) / grid.spacing;
    let (points, is_layered) = (Points::of(problem), medium.tops.is_some());
    // A file that is coarser than the grid is interpolated, so it has no steps but a fluid's edge.
    let has_steps = is_layered || medium.regular.spacing[Z] <= 1.5 * grid.spacing;
    let seabeds = Vec::from_iter(interfaces.iter().filter(|known| known.is_seabed).map(|known| cells(known.depth)));

    // A hydrophone on a seabed is in the water.
    let under_water = seabeds.first().map_or(0.0, |seabed| seabed + 1e-6);
    let is_felt = |from: f64, to: f64| points.feel_strain_between(from.max(under_water), to);
    let holds_point = |layer: usize| {
        let edges = [layer.wrapping_sub(1), layer].map(|edge| interfaces.get(edge).map(|known| cells(known.depth)));
        matches!(edges, [Some(top), Some(bottom)] if bottom - top < 1.0 && is_felt(top - 1e-9, bottom - 1e-9))
    };

    let is_sharp = |interface: &Interface| is_layered || interface.step > 0.5 * interface.contrast;
    let is_distinct = |interface: &Interface| is_sharp(interface) && interface.step > DISTINCT.0;
    let are_few = interfaces.iter().filter(|known| is_distinct(known)).count() <= DISTINCT.1;
    // A filtered interface rings, which spoils a solid's table and its points. No mean suits an anisotropic fluid.
    let is_spoilt = |interface: &Interface| match (interface.is_welded, cells(interface.depth)) {
        (true, depth) => {
            interface.step > FILTERED
                || (has_surface && depth < (CLOSURE + HALF_WIDTH) as f64)
                || points.any_between(depth - RINGING, depth + RINGING)
        }
        (false, _) => model.is_anisotropic() && !model.parameters.has(Vs),
    };

    let candidate = |(index, interface): (usize, &Interface)| {
        let &Interface {
            depth: metres, is_seabed, is_underside, is_welded, contrast, step, density_step, jump, ..
        } = interface;
        let (depth, is_slipping) = (cells(metres), is_seabed || is_underside);
        let is_under = |top: f64| (0.0..CLOSURE as f64).contains(&(depth - top)) && contrast > MILD;
        let is_halfway = (depth.fract() - 0.5).abs() < 0.02;
        let is_beside = is_welded && step > MILD && is_felt(depth - FELT, depth + FELT);
        let felt = is_layered && jump > MILD && (is_beside || holds_point(index) || holds_point(index + 1));
        let is_near = (points.any_between(depth - NEAR, depth + NEAR)
            && if is_welded { step } else { density_step } > MILD)
            || (points.feel_density_between(depth - NEAR, depth + NEAR) && density_step > DENSITY_STEP);
        let reason = match () {
            _ if is_seabed => Some("a fluid on a solid"),
            _ if is_underside => Some("a solid on a fluid"),
            _ if !has_steps => return None,
            _ if density_step > GAS => Some("the edge of a gas"),
            _ if has_surface && is_under(0.0) => Some("an interface among the surface's rows"),
            _ if felt || is_near => Some("an interface beside a source or a receiver"),
            _ if is_welded && step > STRONG[usize::from(is_halfway || resampling.is_band_limited())] => {
                Some("a strong interface")
            }
            _ if has_surface && is_welded && step > GUIDING.0 && problem.nodes_per_wavelength() < GUIDING.1 => {
                Some("an interface that guides short waves")
            }
            _ if resampling.is_homogenised() && are_few && is_distinct(interface) && is_spoilt(interface) => {
                Some("a sharp interface")
            }
            _ => None,
        };
        let is_wanted =
            if is_layered { step > WEAK } else { step > STRONG[0] || seabeds.iter().copied().any(is_under) };
        let is_inside = (1e-6..(grid.shape[Z] - 1) as f64 + 1e-6).contains(&depth);
        (is_inside && (is_wanted || reason.is_some())).then(|| Candidate {
            priority: if is_slipping {
                f64::INFINITY
            } else {
                (contrast + step) * if reason.is_some() { 2.0 } else { 1.0 }
            },
            contact: Contact { depth, reason: reason.map(|what| format!("{what} at z = {}", short(metres))) },
            is_slipping,
            felt: felt.then_some(jump),
            is_sharp: is_slipping || is_sharp(interface),
        })
    };
    let mut all = Vec::from_iter(interfaces.iter().enumerate().filter_map(candidate));
    let has_table = has_surface && all.iter().all(|known| known.contact.depth > CLOSURE as f64);
    if has_table && shallowest_dip(problem) < FIBRE_ELEMENT {
        let contact = Contact { depth: FIBRE_ELEMENT, reason: Some("a fibre that dips under the surface".into()) };
        all.push(Candidate { contact, priority: 0.0, is_slipping: false, felt: None, is_sharp: false });
    }
    all
}
