//! From a model's numbers to m/s, and the mistakes that they betray.

use std::ops::{Range, RangeInclusive};

use crate::array::{Values, with_values};
use crate::error::{Result, bad_input, require};
use crate::grid::space::{node_at, place};
use crate::grid::{AXIS_NAMES, Region, RegularGrid, Space, X, Y, Z};
use crate::units::names::Speed;
use crate::units::short;

/// In m/s. No material lies outside.
pub const VELOCITIES: RangeInclusive<f64> = 1.0..=100_000.0;
/// A model with no velocity above this is in km/s.
pub const KM_PER_S: f64 = 20.0;
pub const WATER: RangeInclusive<f64> = 1430.0..=1560.0;

pub struct Units {
    pub speed: Speed,
    pub name: String,
    pub stated_by: UnitsSource,
}

#[derive(PartialEq)]
pub enum UnitsSource {
    Config,
    File,
    Guess,
}

fn nodes_of(window: &Region, shape: [usize; 3]) -> impl Iterator<Item = usize> + Clone + use<> {
    window.nodes().map(move |node| place(shape, node))
}

/// Checks the window's numbers and makes all of them m/s. `is_raw` says that the byte order is the user's choice,
/// and `locate` where a number lies.
pub fn convert(
    values: &mut Values,
    shape: [usize; 3],
    window: &Region,
    units: &Units,
    is_raw: bool,
    locate: &dyn Fn(usize) -> String,
) -> Result<()> {
    let numbers = nodes_of(window, shape).map(|node| values.get(node));
    let columns =
        window.columns().map(|[x, y]| place(shape, [x, y, 0])).map(|top| top + window.z.start..top + window.z.end);
    let (least, most) = (columns.clone().map(|column| values.extremes_in(column)))
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), (low, high)| (least.min(low), most.max(high)));
    let span = format!("the values run from {} to {}", short(least), short(most));
    let is_valid = |number: f64| VELOCITIES.contains(&units.speed.velocity(number));
    let has_nan = with_values!(&*values, all => columns.into_iter().any(|column| all[column].iter().filter(|value| value.is_nan()).count() > 0));
    let is_sound = !has_nan && least > 0.0 && is_valid(least) && is_valid(most);
    let (bad, all) =
        (if is_sound { 0 } else { numbers.clone().filter(|&number| !is_valid(number)).count() }, window.cells());
    if is_raw && bad > 0 {
        let swapped = |velocity: f64| match values {
            Values::F32(_) => f32::from_bits((velocity as f32).to_bits().swap_bytes()).into(),
            Values::F64(_) => f64::from_bits(velocity.to_bits().swap_bytes()),
        };
        let plausible = numbers.clone().map(swapped).filter(|velocity| (0.01..=1e5).contains(velocity)).count();
        require!(
            plausible * 10 < all * 9,
            "{span}, but with the bytes reversed they look right. Change model.byte_order (\"little\" or \"big\")"
        );
    }
    if least > 0.0 {
        check_units([least, most], &span, units)?;
    }
    if let Some(node) =
        nodes_of(window, shape).take(if bad > 0 { all } else { 0 }).find(|&node| !is_valid(values.get(node)))
    {
        let is_whole = all == values.len();
        let mend = match values.get(node) {
            0.0 if is_whole => "Fill the zeros (air is 340 m/s, water 1500) or leave them out with grid.x and grid.z",
            0.0 => "Fill the zeros (air is 340 m/s, water 1500) or narrow the window further",
            _ => "Correct them",
        };
        return Err(bad_input!(
            "the velocity {} is {}; {bad} of {all} nodes are not positive and finite, within {} to {} m/s. {mend}",
            locate(node),
            short(values.get(node)),
            VELOCITIES.start(),
            VELOCITIES.end()
        ));
    }
    // Resampling looks a little beyond the window. Where there is no rock, the window's edge stands in.
    let outside = if all < values.len() { values.len() } else { 0 };
    for node in 0..outside {
        if !is_valid(values.get(node)) {
            let at = node_at(shape, node);
            let edge = [X, Y, Z].map(|axis| at[axis].clamp(window[axis].start, window[axis].end - 1));
            values.set(node, values.get(place(shape, edge)));
        }
    }
    if units.speed != Speed::SI {
        (0..values.len()).for_each(|node| values.set(node, units.speed.velocity(values.get(node))));
    }
    Ok(())
}

/// Refuses numbers that another unit explains far better.
fn check_units(numbers: [f64; 2], span: &str, units: &Units) -> Result<()> {
    let velocities = |speed: Speed| {
        let [a, b] = numbers.map(|number| speed.velocity(number));
        [a.min(b), a.max(b)]
    };
    let [least, most] = velocities(units.speed);
    let is_rock = |name: &&str| {
        Speed::named(name)
            .map(velocities)
            .is_some_and(|[least, most]| least > 100.0 && (1000.0..10_000.0).contains(&most))
    };
    let others: Vec<&str> = ["m/s", "km/s", "s/km", "s2/km2", "s/m", "s2/m2"].into_iter().filter(is_rock).collect();
    let others = if others.is_empty() && most < KM_PER_S && units.speed == Speed::SI { vec!["km/s"] } else { others };
    let said = match units.stated_by {
        UnitsSource::Config => format!(", but model.units = {:?}. Change it", units.name),
        UnitsSource::File => format!(", but the file says {:?}. Set model.units", units.name),
        UnitsSource::Guess => ". Set model.units".into(),
    };
    if most < KM_PER_S || least >= 1000.0 * KM_PER_S {
        let likely = if units.name == "ft/s" && most < KM_PER_S {
            vec!["kft/s", "km/s"]
        } else if others.is_empty() && numbers[0] >= KM_PER_S {
            vec!["m/s"]
        } else {
            others
        };
        let setting = if let [only] = likely[..] {
            format!(" {} \"{only}\"", if units.stated_by == UnitsSource::Config { "to" } else { "=" })
        } else {
            " to the one that is meant".into()
        };
        require!(likely.is_empty(), "{span}, which looks like {}{said}{setting}", likely.join(" or "));
    }
    require!(
        units.stated_by != UnitsSource::Guess
            || units.speed == Speed::SI
            || !(1000.0..4000.0).contains(&numbers[0])
            || numbers[1] > 8500.0,
        "its lengths are in feet and {span}, which could be m/s or ft/s. Set model.units"
    );
    Ok(())
}

/// The mean difference between values `stride` apart, leaving out pairs that straddle a multiple of `wrap`.
fn roughness(values: &Values, stride: usize, wrap: usize) -> f64 {
    let places = (0..values.len() - stride).step_by(values.len() / 20_011 + 1).filter(|at| at % wrap + stride < wrap);
    let (sum, count) = places
        .fold((0.0, 0.0), |(sum, count), at| (sum + (values.get(at + stride) - values.get(at)).abs(), count + 1.0));
    sum / f64::max(count, 1.0)
}

/// For a raw file whose indices are these axes, with this many nodes each. Other orders of the sides fill it too.
pub fn swapped_shape(values: &Values, axes: &[usize], sides: &[usize]) -> Option<String> {
    let of = |sides: &[usize]| {
        let strides = (1..sides.len()).map(|index| sides[index..].iter().product());
        strides.map(|stride| roughness(values, stride, values.len())).sum::<f64>() / (sides.len() - 1) as f64
    };
    let orders = Region::of([sides.len(); 3]).nodes().map(|order| order[..sides.len()].to_vec());
    let others = orders.filter(|order| (0..sides.len()).all(|index| order.contains(&index)));
    let others = others.map(|order| order.iter().map(|&index| sides[index]).collect::<Vec<_>>());
    let (other_way, better) = others.map(|sides| (of(&sides), sides)).min_by(|a, b| a.0.total_cmp(&b.0))?;
    (of(sides) > 3.0 * other_way).then(|| {
        let mut keys: Vec<_> =
            axes.iter().zip(better).map(|(&axis, side)| format!("{} = {side}", AXIS_NAMES[axis])).collect();
        keys.sort();
        format!(
            "model.shape or model.axes may be swapped: neighbours differ by {} on average as read, and by {} the \
             other way. Try shape = {{ {} }}, or the other model.axes",
            short(of(sides)),
            short(other_way),
            keys.join(", ")
        )
    })
}

/// Rocks lie in layers, so a model that varies far more sideways than with depth is probably on its side.
fn swapped_axes(values: &Values, regular: &RegularGrid) -> Option<String> {
    let along = |axis: usize| {
        let stride = regular.shape[axis + 1..].iter().product();
        roughness(values, stride, stride * regular.shape[axis])
    };
    // Cubes are often sampled far more finely in depth.
    let stretch = |axis: usize| match regular.space() {
        Space::Plane => 1.0,
        Space::Volume => (regular.spacing[axis] / regular.spacing[Z]).max(1.0),
    };
    let swapped = regular.space().axes().iter().find(|&&axis| along(axis) > 1.8 * stretch(axis) * along(Z))?;
    Some(format!(
        "model.axes may be swapped: neighbours differ by {} on average along {}, and by {} with depth. Look at it \
         with faberwave plot",
        short(along(*swapped)),
        AXIS_NAMES[*swapped],
        short(along(Z))
    ))
}

/// Rock gets faster with depth, and water lies on top. A fast cap or a gentle fall is no mistake.
fn upside_down(values: &Values, regular: &RegularGrid, window: &Region) -> Option<String> {
    let rows = &window.z;
    let mean = |rows: Range<usize>| {
        let band = window.with(Z, rows);
        nodes_of(&band, regular.shape).map(|node| values.get(node)).sum::<f64>() / band.cells() as f64
    };
    let (edge, half) = (rows.len().div_ceil(20), rows.len() / 2);
    let [top, bottom, upper, lower] =
        [(rows.start, edge), (rows.end - edge, edge), (rows.start, half), (rows.end - half, half)]
            .map(|(first, count)| mean(first..first + count));
    let is_wet = WATER.contains(&bottom) && !WATER.contains(&top);
    (upper > 1.15 * lower && top > bottom * if is_wet { 1.25 } else { 2.0 }).then(|| format!(
        "the model may be upside down: it has {} m/s at the top and {} at the bottom. Its first row is the shallowest. Look at it with faberwave plot, and reverse its rows if so",
        short(top), short(bottom)
    ))
}

/// Of velocities in m/s.
pub fn review(values: &Values, regular: &RegularGrid, window: &Region) -> Option<String> {
    swapped_axes(values, regular).or_else(|| upside_down(values, regular, window))
}
