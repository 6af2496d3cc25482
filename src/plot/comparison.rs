//! Observed traces against modelled ones: side by side, over each other, and by their dispersion.

use plotters::style::RGBColor;

use super::display::DisplayOptions;
use super::heatmap::{Axis, Heatmap, Raster, Scale};
use super::scenes::{across, panel};
use super::{INK, Picture};
use crate::array::{Values, peak, relative_error};
use crate::error::Result;
use crate::grid::Position;
use crate::signal::dispersion_image::DispersionImage;
use crate::survey::TimeAxis;
use crate::units::short;

/// The most pairs of wiggles that can be told apart.
const MAX_PAIRS: usize = 32;
const MODELLED: RGBColor = RGBColor(225, 50, 35);

fn difference([observed, modelled]: &[Values; 2]) -> String {
    format!("difference: {} %", short((100.0 * relative_error(modelled.iter(), observed.iter())).round()))
}

/// Observed traces, modelled ones and their difference, on the scale of the first.
pub fn gathers(
    title: &str,
    both: &[Values; 2],
    time: TimeAxis,
    receivers: &[Position],
    display: DisplayOptions,
) -> Result<Picture> {
    let [observed, modelled] = both;
    let clip = display.clip(&display.gained(observed, time.samples(), [time.start, time.last()]));
    let residual = Values::F64(observed.iter().zip(modelled.iter()).map(|(a, b)| a - b).collect());
    let panels =
        [(format!("{title}, observed"), observed), ("modelled".into(), modelled), (difference(both), &residual)];
    let panels = panels.iter().map(|(title, traces)| panel(title, traces, time, receivers, display, Some(clip)));
    Ok(Picture::side_by_side(&panels.collect::<Result<Vec<_>>>()?))
}

/// The two traces of a receiver share a scale.
pub fn wiggles(
    title: &str,
    both: &[Values; 2],
    time: TimeAxis,
    receivers: &[Position],
    display: DisplayOptions,
) -> Result<Picture> {
    let (samples, count, ends) = (time.samples(), receivers.len(), [time.start, time.last()]);
    let (mut axis, every) = (across(receivers, count), count.div_ceil(MAX_PAIRS));
    let gap = if count > 1 { (axis.ends[1] - axis.ends[0]) / (count - 1) as f64 } else { 1.0 };
    let (gained, room) = (both.each_ref().map(|traces| display.gained(traces, samples, ends)), gap * every as f64);
    let mut lines = Vec::new();
    for trace in (0..count).step_by(every) {
        let pair = gained.each_ref().map(|all| Vec::from_iter(all.range(trace * samples..(trace + 1) * samples)));
        let (unit, place) = (0.8 * room.abs() / peak(pair.iter().flatten()), axis.ends[0] + gap * trace as f64);
        for (colour, values) in [INK, MODELLED].into_iter().zip(pair).filter(|_| unit.is_finite()) {
            let point = |(sample, value): (usize, f64)| [place + unit * room.signum() * value, time.time(sample)];
            lines.push((colour, values.into_iter().enumerate().map(point).collect()));
        }
    }
    axis.ends = [axis.ends[0] - room, axis.ends[1] + room];
    let title = format!("{title}, observed (black) and modelled (red); {}", difference(both));
    let (axes, (wiggles, sources, receivers)) = ([axis, Axis { label: "time (s)".into(), ends }], Default::default());
    Heatmap { title, axes, aspect: 0.75, scale: None, colour: &|_| [255.0; 3], wiggles, lines, sources, receivers }
        .draw()
}

/// One image, or an observed one beside a modelled one. Each has the curves of all.
pub fn dispersion(title: &str, images: &[DispersionImage]) -> Result<Picture> {
    let mut lines = Vec::new();
    for (colour, image) in [INK, MODELLED].into_iter().zip(images) {
        let points =
            Vec::from_iter(image.frequencies.iter().zip(image.curve()).map(|(&at, velocity)| Some([at, velocity?])));
        lines.extend(points.split(Option::is_none).map(|part| (colour, part.iter().flatten().copied().collect())));
    }
    let titles = if images.len() > 1 {
        [format!("{title}, observed (black)"), "modelled (red)".into()]
    } else {
        [title.into(), String::new()]
    };
    let scale = Scale { label: "coherence".into(), gradient: colorous::VIRIDIS, ends: [0.0, 1.0] };
    let draw = |(title, image): (String, &DispersionImage)| {
        let DispersionImage { frequencies, velocities, coherence, .. } = image;
        let (values, shape) = (&Values::F64(coherence.clone()), [frequencies.len(), velocities.len()]);
        let axes = [
            Axis { label: "frequency (Hz)".into(), ends: [frequencies[0], frequencies[shape[0] - 1]] },
            Axis { label: "phase velocity (m/s)".into(), ends: [velocities[shape[1] - 1], velocities[0]] },
        ];
        let colour = &|[across, down]: [f64; 2]| scale.colour(Raster { values, shape }.at([across, 1.0 - down]));
        let (aspect, (wiggles, sources, receivers)) = (if images.len() > 1 { 1.2 } else { 0.7 }, Default::default());
        Heatmap {
            title,
            axes,
            aspect,
            scale: Some(scale.clone()),
            colour,
            wiggles,
            lines: lines.clone(),
            sources,
            receivers,
        }
        .draw()
    };
    Ok(Picture::side_by_side(&titles.into_iter().zip(images).map(draw).collect::<Result<Vec<_>>>()?))
}
