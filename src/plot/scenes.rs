//! The pictures of a shot's traces: a gather and a time slice; and of image gathers.

use super::Picture;
use super::display::DisplayOptions;
use super::heatmap::{Axis, Heatmap, Raster};
use crate::array::Values;
use crate::error::{Result, require};
use crate::grid::{Position, X, Y, Z};
use crate::model::Model;
use crate::survey::TimeAxis;
use crate::units::short;

/// The most wiggles that can be told apart.
const MAX_WIGGLES: usize = 120;
/// The pixels along each side of a time slice.
const PIXELS: usize = 500;

/// `[receiver, sample]` traces.
pub fn gather(
    title: &str,
    traces: &Values,
    time: TimeAxis,
    receivers: &[Position],
    display: DisplayOptions,
) -> Result<Picture> {
    panel(title, traces, time, receivers, display, None)
}

/// `[offset, z]` gathers, each at its place along x.
pub fn offset_gathers(
    gathers: &[Vec<f64>],
    (places, offsets): (&[f64], &[f64]),
    model: &Model,
    display: DisplayOptions,
) -> Result<Picture> {
    let (rows, depths) = (model.grid.shape[Z], [model.grid.origin[Z], model.grid.far_corner()[Z]]);
    require!(
        !gathers.is_empty() && !offsets.is_empty() && gathers.iter().all(|gather| gather.len() == offsets.len() * rows),
        "its gathers do not have the shape of their axes"
    );
    let values = display.gained(&Values::F64(gathers.concat()), rows, [0.0, (depths[1] - depths[0]) / 1e3]);
    let (grid, display) =
        (Raster { values: &values, shape: [values.len() / rows, rows] }, DisplayOptions { is_grey: true, ..display });
    let (scale, gap) = (
        display.signed("amplitude", display.clip(&values)),
        places.get(1).map_or(model.grid.spacing, |next| next - places[0]),
    );
    let colour = &|[x, z]: [f64; 2]| {
        let along = (x * gathers.len() as f64).min(gathers.len() as f64 - 1e-9);
        let trace = (along.fract() / 0.92 * offsets.len() as f64).floor();
        let column = along.floor() * offsets.len() as f64 + trace;
        if trace < offsets.len() as f64 {
            scale.colour(grid.at([column / (grid.shape[0] - 1).max(1) as f64, z]))
        } else {
            [255.0; 3]
        }
    };
    let axes = [
        Axis { label: "x (m)".into(), ends: [places[0] - gap / 2.0, places[places.len() - 1] + gap / 2.0] },
        Axis { label: "z (m)".into(), ends: depths },
    ];
    let (title, (wiggles, sources, receivers)) = (
        format!("Image gathers, each from 0 to {} m of offset", short(offsets[0] + offsets[offsets.len() - 1])),
        Default::default(),
    );
    Heatmap {
        title,
        axes,
        aspect: 0.5,
        scale: Some(scale.clone()),
        colour,
        wiggles,
        lines: Vec::new(),
        sources,
        receivers,
    }
    .draw()
}

/// The axis of some traces: x, y or depth if their receivers lie evenly along one.
pub(super) fn across(receivers: &[Position], traces: usize) -> Axis {
    let along = |(axis, label): (usize, &str)| {
        let ends = [receivers.first()?[axis], receivers.last()?[axis]];
        let step = (ends[1] - ends[0]) / (receivers.len() - 1) as f64;
        let is_even = step != 0.0
            && receivers.windows(2).all(|pair| (pair[1][axis] - pair[0][axis] - step).abs() < 0.1 * step.abs());
        is_even.then(|| Axis { label: label.into(), ends })
    };
    let by_index = Axis { label: "receiver".into(), ends: [0.0, (traces - 1) as f64] };
    [(X, "receiver x (m)"), (Y, "receiver y (m)"), (Z, "receiver depth (m)")]
        .into_iter()
        .find_map(along)
        .unwrap_or(by_index)
}

/// A panel that shares its `clip` with others is narrow.
pub(super) fn panel(
    title: &str,
    traces: &Values,
    time: TimeAxis,
    receivers: &[Position],
    display: DisplayOptions,
    clip: Option<f64>,
) -> Result<Picture> {
    let aspect = if clip.is_some() { 1.5 } else { 0.7 };
    let traces = &display.gained(traces, time.samples(), [time.start, time.last()]);
    let grid = Raster { values: traces, shape: [traces.len() / time.samples(), time.samples()] };
    let clip = clip.unwrap_or_else(|| display.clip(traces))
        / if display.clip.is_some() || display.gain.is_some() || display.has_wiggles { 1.0 } else { 2.0 };
    let (scale, last) = (display.signed(&display.quantity(), clip), (grid.shape[0] - 1).max(1) as f64);
    // Traces are not blended, since neighbours can be out of phase.
    let colour = &|[x, t]: [f64; 2]| {
        if display.has_wiggles { [255.0; 3] } else { scale.colour(grid.at([(x * last).round() / last, t])) }
    };
    let (mut across, mut wiggles) = (across(receivers, grid.shape[0]), Vec::new());
    if display.has_wiggles {
        // A wiggle at the clip reaches its neighbour, and the outer ones need that room too.
        let every = grid.shape[0].div_ceil(MAX_WIGGLES);
        let gap = (across.ends[1] - across.ends[0]) / last;
        let (gap, room) = (if gap == 0.0 { 1e-9 } else { gap }, every as f64);
        let wiggle = |trace: usize| {
            let swings = traces
                .range(trace * time.samples()..(trace + 1) * time.samples())
                .map(|value| (value / clip).clamp(-1.0, 1.0));
            let width = (grid.shape[0] - 1) as f64 + 2.0 * room;
            (
                (trace as f64 + room) / width,
                swings.map(|swing| if swing.is_finite() { swing * room / width } else { 0.0 }).collect(),
            )
        };
        wiggles = (0..grid.shape[0]).step_by(every).map(wiggle).collect();
        across.ends = [across.ends[0] - room * gap, across.ends[1] + room * gap];
    }
    let axes = [across, Axis { label: "time (s)".into(), ends: [time.start, time.last()] }];
    let (scale, (sources, receivers)) = (Some(scale.clone()).filter(|_| !display.has_wiggles), Default::default());
    Heatmap { title: title.into(), axes, aspect, scale, colour, wiggles, lines: Vec::new(), sources, receivers }.draw()
}

/// What the receivers record at `moment`, on the map. Each colours the ground that is near it and nearest to it.
pub fn time_slice(
    title: &str,
    traces: &Values,
    time: TimeAxis,
    moment: f64,
    (source, receivers): (Position, &[Position]),
    display: DisplayOptions,
) -> Result<Picture> {
    let sample = ((moment - time.start) / time.interval).round();
    require!(
        (0.0..time.samples() as f64).contains(&sample),
        "--time {moment}: choose from {} to {} s",
        short(time.start),
        short(time.last())
    );
    let traces = display.gained(traces, time.samples(), [time.start, time.last()]);
    let values = Values::F64(traces.iter().skip(sample as usize).step_by(time.samples()).collect());
    let ends = [X, Y].map(|axis| Values::F64(receivers.iter().map(|at| at[axis]).collect()).extremes());
    let sides = ends.map(|(low, high)| high - low);
    require!(sides[X].min(sides[Y]) > 0.0, "--time needs receivers that are spread over x and y. Leave it out");

    let radius = 1.5 * (sides[X] * sides[Y] / receivers.len() as f64).sqrt();
    let mut nearest = vec![(radius, f64::NAN); PIXELS * PIXELS];
    for (at, value) in receivers.iter().zip(values.iter()) {
        let [columns, rows] = [X, Y].map(|axis| {
            let (from_edge, step) = (at[axis] - ends[axis].0, sides[axis] / (PIXELS - 1) as f64);
            let pixels =
                ((from_edge - radius) / step) as usize..(((from_edge + radius) / step) as usize + 1).min(PIXELS);
            pixels.map(move |pixel| (pixel, pixel as f64 * step - from_edge))
        });
        for ((x, across), (y, aside)) in columns.flat_map(|column| rows.clone().map(move |row| (column, row))) {
            if across.hypot(aside) < nearest[x * PIXELS + y].0 {
                nearest[x * PIXELS + y] = (across.hypot(aside), value);
            }
        }
    }
    let (scale, pixel) = (display.signed(&display.quantity(), display.clip(&values)), |share: f64| {
        (share * (PIXELS - 1) as f64).round() as usize
    });
    Heatmap {
        title: format!("{title} at {} s", short(time.time(sample as usize))),
        axes: [
            Axis { label: "x (m)".into(), ends: ends[X].into() },
            Axis { label: "y (m)".into(), ends: [ends[Y].1, ends[Y].0] },
        ],
        aspect: sides[Y] / sides[X],
        scale: Some(scale.clone()),
        colour: &|[x, y]| scale.colour(nearest[pixel(x) * PIXELS + pixel(1.0 - y)].1),
        wiggles: Vec::new(),
        lines: Vec::new(),
        sources: Vec::from_iter(
            [X, Y]
                .iter()
                .all(|&axis| (ends[axis].0..=ends[axis].1).contains(&source[axis]))
                .then_some([source[X], source[Y]]),
        ),
        receivers: Vec::new(),
    }
    .draw()
}
