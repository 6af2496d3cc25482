//! Whether a shot can have come from the given wavelet. If not, a fit would bend the model to make up for it.

use super::filter::dot;
use super::gather::{Gather, Window};
use crate::job::imaging::Misfit;
use crate::units::short;

/// A ratio of sizes that gets a warning, and one that is refused.
const RATIOS: [f64; 2] = [2.0, 8.0];
/// Beyond this, traces are alike. No shift of a wavelet turns it over so well.
const ALIKE: f64 = 0.85;
/// Shifts are looked for up to this many periods, and count from this share of one.
const SHIFTS: [f64; 2] = [0.3, 4.0];

pub struct Doubt {
    pub kind: &'static str,
    pub text: String,
    /// Whether no fit can be trusted.
    pub is_grave: bool,
    /// Whether the traces are those of the wavelet, but for that.
    pub is_certain: bool,
}

/// Σ a², Σ b² and Σ ab, and the pair of traces whose modelled one is strongest.
fn moments(gather: &Gather, modelled: &[f64]) -> ([f64; 3], Vec<f64>) {
    let (samples, filter) = (gather.time.samples(), gather.filter(0.0));
    let (mut sums, mut strongest) = ([0.0; 3], (0.0, Vec::new()));
    for (trace, (a, b)) in modelled.chunks(samples).zip(gather.observed.chunks(samples)).enumerate() {
        let mut pair = [a, b].concat();
        pair.chunks_mut(samples).for_each(|samples_of_trace| gather.window(trace, samples_of_trace));
        filter.iter().for_each(|filter| filter.apply(&mut pair));
        let (a, b) = pair.split_at(samples);
        let products = [dot(a, a), dot(b, b), dot(a, b)];
        sums = [0, 1, 2].map(|at| sums[at] + products[at]);
        if products[0] > strongest.0 {
            strongest = (products[0], pair);
        }
    }
    (sums, strongest.1)
}

/// Whether the components of a shot are those that they are taken for, with one sign and on one scale.
pub fn doubt_of_components(gather: &Gather, modelled: &[f64]) -> Option<Doubt> {
    let (components, filter) = (&gather.problem.instruments.components, gather.filter(0.0));
    (components.len() > 1).then_some(())?;
    let both = [modelled, &gather.observed].map(|data| gather.prepared(data.into(), filter.as_ref()));
    let [a, b] = both.each_ref().map(|data| Vec::from_iter(data.chunks(gather.component_len())));
    let size = |part: &[f64]| dot(part, part).sqrt();
    let likeness = |of_a: usize, of_b: usize| dot(a[of_a], b[of_b]) / size(a[of_a]) / size(b[of_b]);
    let doubt = |kind, what: String, is_grave| {
        let text = format!("{what}. If the data is right as it is, set imaging.check_size = false");
        Some(Doubt { kind, text, is_grave, is_certain: true })
    };
    let (all, mend) =
        (0..components.len(), "Set imaging.component_scales to a factor for each component, or to \"estimate\"");
    all.clone().flat_map(|one| all.clone().map(move |other| [one, other])).find_map(|[one, other]| {
        let ([name, other_name], [own, of_other]) = ([one, other].map(|at| components[at].name()), [one, other].map(|at| likeness(at, at)));
        let (crossed, ratio) = (likeness(one, other).abs().min(likeness(other, one).abs()), size(b[one]) / size(a[one]) * size(a[other]) / size(b[other]));
        if crossed > ALIKE && 4.0 * (1.0 - crossed) + 0.01 < 1.0 - own.abs().max(of_other.abs()) {
            doubt("order", format!("the data's {name} and {other_name} have changed places. Set imaging.trace_components"), true)
        } else if own < -0.5 && of_other > 0.5 && gather.fit().misfit != Misfit::Envelope {
            let what = format!("the data's {name} has the opposite polarity to its {other_name}, where z is down and pressure is compression");
            doubt("sign", format!("{what}. {mend}"), own < -ALIKE)
        } else if own.abs().min(of_other.abs()) > ALIKE && ratio > RATIOS[0] && !gather.fit().is_balanced() {
            doubt("scale", format!("beside its {other_name}, the data's {name} is {} times too large. {mend}", short(ratio)), ratio > RATIOS[1])
        } else {
            None
        }
    })
}

pub fn doubt(gather: &Gather, modelled: &[f64]) -> Option<Doubt> {
    let (fit, problem) = (gather.fit(), gather.problem);
    let ([predicted, seen, shared], pair) = moments(gather, modelled);
    // A record that barely hears the wave may be of any size in a slightly wrong model.
    let is_cut = problem.earliest_arrival(gather.shot) + 2.0 * gather.period > gather.time.last();
    if predicted == 0.0 || seen == 0.0 || is_cut {
        return None;
    }
    let (correlation, mut ratio) = (shared / predicted.sqrt() / seen.sqrt(), (seen / predicted).sqrt());
    let remoteness = |ratio: f64| ratio.max(ratio.recip());
    if remoteness(ratio) > RATIOS[0] && (fit.times.is_some() || fit.mute_before.or(fit.mute_after).is_some()) {
        // A smooth model may put nothing into the windows.
        let open = |window: &Window| Window { rise: f64::NEG_INFINITY, fall: f64::INFINITY, ..window.clone() };
        let ([predicted, seen, _], _) =
            moments(&Gather { windows: gather.windows.iter().map(open).collect(), ..gather.clone() }, modelled);
        ratio = Some((seen / predicted).sqrt()).filter(|&whole| remoteness(whole) < remoteness(ratio)).unwrap_or(ratio);
    }
    let mend = "Set imaging.wavelet = \"estimate\", or give the data's wavelet or imaging.component_scales";
    let doubt = |kind, what: String, is_grave| {
        let text = format!("{what}. {mend}. If the data is right as it is, set imaging.check_size = false");
        Some(Doubt { kind, text, is_grave, is_certain: correlation.abs() > 0.5 })
    };
    if remoteness(ratio) > RATIOS[0] && !fit.is_balanced() {
        return doubt(
            "size",
            format!("the data is {} times the size of the modelled traces", short(ratio)),
            remoteness(ratio) > RATIOS[1],
        );
    } else if correlation < -ALIKE && fit.misfit != Misfit::Envelope {
        return doubt("polarity", "the data has the opposite polarity to the modelled traces".into(), true);
    }

    let (a, b) = pair.split_at(gather.time.samples());
    let [least, most] =
        SHIFTS.map(|periods| ((periods * gather.period / gather.time.interval) as usize).min(a.len() - 1));
    let sizes = (dot(a, a) * dot(b, b)).sqrt();
    let at = |lag: usize| [(dot(a, &b[lag..]) / sizes, lag as f64), (dot(b, &a[lag..]) / sizes, -(lag as f64))];
    let (best, lag) = (least.max(1)..=most).flat_map(at).max_by(|a, b| a.0.total_cmp(&b.0))?;
    // Half of an early wavelet may be cut off.
    (best > 0.6 && at(0)[0].0 < 0.3 && correlation < 0.5).then(|| Doubt {
        kind: "time",
        text: format!(
            "the strongest trace comes {} s {} than its modelled one. If the data's clock is the cause, as with a zero-phase \
             wavelet, change imaging.time_zero by {}, or set imaging.wavelet = \"estimate\"",
            short(lag.abs() * gather.time.interval),
            if lag > 0.0 { "later" } else { "sooner" },
            short(-lag * gather.time.interval)
        ),
        is_grave: false,
        is_certain: false,
    })
}
