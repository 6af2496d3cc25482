//! How far the model that an inversion ends with can be believed.

use super::preconditioner::Preconditioner;
use super::update::Update;
use crate::imaging::misfit::review::Review;
use crate::imaging::misfit::wavelet::Pulse;
use crate::imaging::outcome::Outcome;
use crate::job::imaging::Misfit;
use crate::model::Parameter;
use crate::units::short;

/// What gets a warning: this share of the nodes on a bound, less than this share of the data explained, this share of the
/// traces off by over half a period at the start and at the end, and water that has changed by this share.
const ON_BOUNDS: f64 = 0.02;
const EXPLAINED: f64 = 0.5;
const SKIPPED: [f64; 2] = [0.12, 0.07];
const WATER: f64 = 0.02;
/// An inversion that leaves less than this share of its misfit has got over its start.
const RECOVERED: f64 = 0.02;
/// A wavelet may last this many times as long as a spike does in its band, and have this share of its energy before the shot.
const RINGING: f64 = 4.0;
const EARLY: f64 = 0.2;
/// The data constrains a node half, at this share of the sensitivity of the typical node that it sees.
const HALF_COVERED: f64 = 0.15;

fn percent(share: f64) -> String {
    short(if share < 0.1 { (1e3 * share).round() / 10.0 } else { (100.0 * share).round() })
}

/// The nodes of a parameter that could change, with their places among the unknowns.
fn free<'a>(
    update: &'a Update,
    x: &'a [f64],
    first: usize,
    parameter: Parameter,
) -> impl Iterator<Item = usize> + Clone + 'a {
    let mask = update.options.update.mask.as_ref();
    (0..update.problem.model.grid.nodes()).filter(move |&node| {
        update.is_free(node)
            && parameter.difference_step(x[first + node]).is_some()
            && mask.is_none_or(|mask| mask.values[node] > 0.0)
    })
}

/// Of the model `x`.
pub fn of_model(update: &Update, x: &[f64]) -> Vec<String> {
    let (start, mut warnings) = (&update.problem.model, Vec::new());
    for (first, parameter) in update.inverted() {
        let (nodes, name) = (free(update, x, first, parameter), parameter.name());
        let share = nodes.clone().filter(|node| update.is_on_bound(x, first + node)).count() as f64
            / nodes.clone().count() as f64;
        let is_speed = matches!(parameter, Parameter::Velocity | Parameter::Vs) && start.parameters.has(Parameter::Vs);
        warnings.extend((share > ON_BOUNDS).then(|| {
            format!(
                "{} % of the nodes' {name} ended on a bound, so the data asks for rock that is not allowed. Begin from a \
                 better model or lower imaging.frequencies, or if such rock is plausible, widen imaging.{name}_bounds{}",
                percent(share),
                if is_speed { " or imaging.vp_ratio_bounds" } else { "" }
            )
        }));
        let water = nodes.filter(|&node| parameter == Parameter::Velocity && update.water.holds(node));
        let change = water.map(|node| (x[first + node] / start.value(parameter, node) - 1.0).abs()).fold(0.0, f64::max);
        warnings.extend((change > WATER).then(|| {
            format!(
                "the water's velocity changed by up to {} %. Set imaging.water_depth to hold it down to the seabed",
                percent(change)
            )
        }));
    }
    warnings
}

/// Of the fit in the first stage's start model and at the end, where this share of the first misfit is `left`.
pub fn of_fit([first, review]: [Review; 2], left: f64, misfit: Misfit) -> Vec<String> {
    let explained = review.explained().filter(|&share| share < EXPLAINED).map(|share| {
        let mend = match misfit {
            Misfit::Traveltime | Misfit::Adaptive | Misfit::Envelope => "Go on from it with imaging.misfit = \"l2\"",
            _ => "Look at the fit with `faberwave compare`, and mute what the model cannot make",
        };
        format!(
            "the model explains only {} % of the data's energy, so do not trust its details. {mend}",
            percent(share)
        )
    });
    // A model can hide a skipped cycle by dimming the arrival, so the start counts too.
    let can_skip = !matches!(misfit, Misfit::Traveltime | Misfit::Adaptive | Misfit::Envelope);
    let signs = [
        ("end", review.skipped(), SKIPPED[1]),
        ("start", first.skipped(), if left > RECOVERED { SKIPPED[0] } else { 1.0 }),
    ];
    let skipped = signs.into_iter().find(|&(_, share, most)| can_skip && share > most).map(|(when, share, _)| {
        format!(
            "at the {when}, {} % of the traces fit best when shifted by over half a period, so cycles may have been \
             skipped. Begin with lower imaging.frequencies, or with imaging.misfit = \"traveltime\"",
            percent(share)
        )
    });
    explained.into_iter().chain(skipped).collect()
}

/// Of estimated wavelets on the data's clock, beside the `given` one in the same band.
pub fn of_wavelets(wavelets: &[Pulse], given: &Pulse) -> Vec<String> {
    let length = |pulse: &Pulse| pulse.time_of_share(0.95) - pulse.time_of_share(0.05);
    let longest = wavelets.iter().map(length).fold(0.0, f64::max);
    // A band-limited pulse at time zero has half of its length before it.
    let earliest = wavelets.iter().map(|pulse| pulse.time_of_share(EARLY)).fold(f64::INFINITY, f64::min);
    let rings = (longest > RINGING * length(given)).then(|| {
        format!(
            "the estimated wavelet rings for {} s, {} times as long as the config's does in that band. Unless the source \
             does, as an air gun may, it makes up for a wrong model. Look at it with `plot --what wavelet`, and shorten \
             imaging.wavelet_lags",
            short(longest),
            short((longest / length(given)).round())
        )
    });
    let is_early = (earliest < -length(given) / 2.0).then(|| {
        format!(
            "the estimated wavelet starts early: a fifth of its energy comes {} s or more before the shot. Either the \
             model is too slow, or the data's clock needs imaging.time_zero",
            short(-earliest)
        )
    });
    rings.into_iter().chain(is_early).collect()
}

/// Adds the share of a change that damped least squares would recover at each node, from the gradient of white noise.
pub fn add_coverage(outcome: &mut Outcome, update: &Update, x: &[f64], gradient: &[f64]) -> crate::error::Result<()> {
    let (nodes, blur) = (update.problem.model.grid.nodes(), Preconditioner::for_coverage(update));
    for (first, parameter) in update.inverted() {
        let mut is_free = vec![0.0; nodes];
        free(update, x, first, parameter).for_each(|node| is_free[node] = 1.0);
        let relative = |node: usize| is_free[node] * gradient[first + node] * parameter.unit(x[first + node]);
        let peak = (0..nodes).map(|node| relative(node).abs()).fold(f64::MIN_POSITIVE, f64::max);
        let mut sizes =
            blur.of_field(parameter, &is_free, &Vec::from_iter((0..nodes).map(|node| (relative(node) / peak).abs())));
        // Half of all the sensitivity lies in nodes that have more than this.
        let mut sorted = sizes.clone();
        sorted.sort_by(f64::total_cmp);
        let mut left = sorted.iter().sum::<f64>() / 2.0;
        let typical = sorted.into_iter().find(|size| {
            left -= size;
            left <= 0.0
        });
        let damping = (HALF_COVERED * typical.unwrap_or(0.0)).powi(2).max(f64::MIN_POSITIVE);
        sizes.iter_mut().for_each(|size| *size = size.powi(2) / (size.powi(2) + damping));
        if parameter == update.options.parameters()[0] {
            outcome.add_field("coverage", sizes.clone())?;
        }
        if !update.problem.model.parameters.is_empty() {
            outcome.add_field(&format!("coverage_{}", parameter.name()), sizes)?;
        }
    }
    Ok(())
}
