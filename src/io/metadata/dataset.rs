//! An array, and what its file says about it.

use std::path::PathBuf;

use super::heading::{Heading, Quantity, is_unit};
use crate::array::{Array, Values};
use crate::error::{Result, bad_input, require};
use crate::grid::Space;
use crate::io::format::Format;
use crate::units::{names, short, tidy};

/// What an index of an array runs along, in the order in which a model's do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    X,
    Y,
    Z,
    Time,
}

impl Role {
    pub fn of(heading: &Heading) -> Option<Self> {
        match heading.quantity? {
            Quantity::X | Quantity::Easting | Quantity::Distance | Quantity::Offset => Some(Self::X),
            Quantity::Y | Quantity::Northing => Some(Self::Y),
            Quantity::Depth | Quantity::Elevation => Some(Self::Z),
            Quantity::Time => Some(Self::Time),
            _ => None,
        }
    }

    pub fn letter(self) -> char {
        ['x', 'y', 'z', 't'][self as usize]
    }
}

/// The order of an array's indices, such as `xz`.
#[derive(Debug, Clone, PartialEq)]
pub struct Axes(pub Vec<Role>);

impl std::str::FromStr for Axes {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let role = |letter| [Role::X, Role::Y, Role::Z].into_iter().find(|role| role.letter() == letter);
        let roles: Vec<Role> = text.trim().to_lowercase().chars().map(role).collect::<Option<_>>().unwrap_or_default();
        let mut sorted = roles.clone();
        sorted.sort();
        let is_whole = sorted == [Role::X, Role::Z] || sorted == [Role::X, Role::Y, Role::Z];
        if is_whole { Ok(Self(roles)) } else { Err("expected \"xz\" or \"zx\", or in 3-D any order of \"xyz\"".into()) }
    }
}

impl Axes {
    /// The order of a model in memory.
    pub fn usual(space: Space) -> Self {
        Self(space.pick([Role::X, Role::Y, Role::Z]))
    }

    pub fn space(&self) -> Space {
        Space::with_axes(self.0.len()).unwrap_or(Space::Plane)
    }
}

impl std::fmt::Display for Axes {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.iter().try_for_each(|role| write!(formatter, "{}", role.letter()))
    }
}

/// What a file says of one index.
#[derive(Debug, Clone, Default)]
pub struct Axis {
    pub role: Option<Role>,
    /// Whether the file names the role. Otherwise it is the format's custom.
    pub is_named: bool,
    /// In metres, downwards, or in seconds. The step may be negative.
    pub first: Option<f64>,
    pub step: Option<f64>,
    /// Whether they come from headers that often hold something else.
    pub is_doubtful: bool,
    pub is_in_feet: bool,
    /// Whether it is a list of coordinates that does not say which way is down.
    pub may_be_elevation: bool,
    /// Why it is no even axis of lengths.
    pub flaw: Option<String>,
}

impl Axis {
    /// `unit` is in metres or seconds.
    pub fn even(first: Option<f64>, step: Option<f64>, unit: f64) -> Self {
        let scaled = |value: Option<f64>| value.map(|value| tidy(value * unit) + 0.0).filter(|value| value.is_finite());
        let is_in_feet = [0.3048, 304.8].iter().any(|feet| (unit.abs() / feet - 1.0).abs() < 1e-5);
        Self {
            first: scaled(first),
            step: scaled(step).filter(|step| (1e-12..=1e12).contains(&step.abs())),
            is_in_feet,
            ..Self::default()
        }
    }

    /// From the coordinate of each node, as rounded as files keep them.
    pub fn through(nodes: &[f64], unit: f64) -> Self {
        let [first, .., last] = *nodes else { return Self::even(nodes.first().copied(), None, unit) };
        let step = (last - first) / (nodes.len() - 1) as f64;
        let odd = (0..nodes.len())
            .find(|&node| !(0.0..=0.05 * step.abs()).contains(&(nodes[node] - first - node as f64 * step).abs()));
        let flaw = odd.map(|node| {
            format!("its nodes are not evenly spaced: node {node} is at {}. Resample it", short(nodes[node]))
        });
        // Coordinates in f32 have seven digits.
        let is_single = nodes.iter().all(|&node| f64::from(node as f32) == node);
        let rounded = |value: f64| if is_single { (value as f32).to_string().parse().unwrap_or(value) } else { value };
        let step = (rounded(last) - rounded(first)) / (nodes.len() - 1) as f64;
        Self {
            flaw,
            may_be_elevation: unit > 0.0,
            ..Self::even(Some(rounded(first)), Some(step).filter(|_| odd.is_none()), unit)
        }
    }

    /// From a name and a unit as files write them. `place` gives the axis for a unit's size.
    pub fn described(name: &str, unit: &str, is_upward: bool, place: impl Fn(f64) -> Self) -> Self {
        let heading = Heading::new(&format!("{name} {unit}"));
        let unit = heading.words.iter().rfind(|word| is_unit(word)).map_or("", String::as_str);
        let (length, time) = (names::length(unit), names::time(unit));
        let sign = if is_upward || heading.quantity == Some(Quantity::Elevation) { -1.0 } else { 1.0 };
        let mut axis = place(sign * length.or(time).unwrap_or(1.0));
        axis.role = Role::of(&heading).or(is_upward.then_some(Role::Z));
        // Programs label an axis as time by default, and no seismic record is sampled so coarsely.
        let is_fine = axis.step.is_none_or(|step| step.abs() < 0.5);
        if length.is_none() && is_fine && (time.is_some() || axis.role == Some(Role::Time)) {
            axis.role = Some(Role::Time);
        } else if axis.role == Some(Role::Time) {
            axis.role = None;
        }
        if names::is_angle(unit) || heading.quantity == Some(Quantity::Angle) {
            axis.flaw = Some(format!("its axis {name:?} is in degrees. Project it to metres"));
        }
        Self { is_named: axis.role.is_some(), ..axis }
    }
}

#[derive(Debug, Clone)]
pub struct Dataset {
    pub array: Array,
    pub format: Option<Format>,
    /// One for each index of the array.
    pub axes: Vec<Axis>,
    /// In degrees, from the map's x to the array's, about its first node.
    pub rotation: f64,
    /// The map coordinates of a section's first and last column, if it does not run along x.
    pub ends: Option<[[f64; 2]; 2]>,
    /// Of its values, as the file spells it.
    pub unit: Option<String>,
    /// The names of the file's other arrays or columns that lie beside it and have its shape.
    pub others: Vec<String>,
    /// Where a result's velocities hold, in Hz, if it has Q.
    pub q_frequency: Option<f64>,
    /// Other files that it was read from.
    pub files: Vec<PathBuf>,
    /// Further facts, for people.
    pub notes: Vec<(&'static str, String)>,
}

impl Dataset {
    /// `[trace, sample]`. Short traces are filled up with zeros.
    pub fn of_traces(traces: &[Vec<f64>]) -> Result<Self> {
        let samples = traces.iter().map(Vec::len).max().unwrap_or(0);
        let values = traces.iter().flat_map(|trace| trace.iter().copied().chain(std::iter::repeat(0.0)).take(samples));
        Ok(Self::plain(Array::from_f64(&[traces.len(), samples], values.collect())?))
    }

    pub fn plain(array: Array) -> Self {
        let axes = vec![Axis::default(); array.shape.len()];
        let (others, q_frequency, files, notes) = Default::default();
        Self { array, format: None, axes, rotation: 0.0, ends: None, unit: None, others, q_frequency, files, notes }
    }

    /// Drops the indices that have one value.
    pub fn squeeze(&mut self) {
        let mut sides = self.array.shape.iter();
        self.axes.retain(|_| sides.next() != Some(&1));
        self.array.shape.retain(|&side| side != 1);
    }

    /// Gives a plain list its shape.
    pub fn reshape(&mut self, shape: Vec<usize>) {
        self.axes = vec![Axis::default(); shape.len()];
        self.array.shape = shape;
    }

    /// Keeps one entry of the first index.
    pub fn select(&mut self, index: usize) -> Result<()> {
        let shape = &self.array.shape;
        require!(shape.len() > 2, "its shape is {shape:?}, which is no batch of models. Leave the index out");
        require!(
            index < shape[0],
            "its shape is {shape:?}, so it has no entry {index}. Choose from 0 to {}",
            shape[0].saturating_sub(1)
        );
        let (values, len) = (&self.array.values, self.array.values.len() / shape[0]);
        self.array =
            Array::new(&shape[1..], Values::collect(values.precision(), values.range(index * len..(index + 1) * len)))?;
        self.axes.remove(0);
        Ok(())
    }

    /// The order of a model's indices, if the file tells it. In a section, y and time stand for the other role.
    pub fn order(&self) -> Option<Axes> {
        let roles: Vec<Option<Role>> = self.axes.iter().map(|axis| axis.role).collect();
        if roles.len() == 3 {
            let letters: Vec<_> = roles.iter().map(|role| role.map(|role| role.min(Role::Z).letter())).collect();
            let missing = "xyz".chars().find(|letter| !letters.contains(&Some(*letter)));
            return letters.iter().map(|letter| letter.or(missing)).collect::<Option<String>>()?.parse().ok();
        }
        let [first, second] = roles[..] else { return None };
        let depth = |role: Option<Role>| role.map_or(1, |role| [0, 1, 2, 2][role as usize]);
        match depth(first).cmp(&depth(second)) {
            std::cmp::Ordering::Less => Some(Axes(vec![Role::X, Role::Z])),
            std::cmp::Ordering::Greater => Some(Axes(vec![Role::Z, Role::X])),
            std::cmp::Ordering::Equal => None,
        }
    }

    /// Puts the indices, which run along `axes`, in a model's order, and makes every coordinate rise.
    pub fn orient(&mut self, axes: &Axes) -> Result<()> {
        let shape = self.array.shape.clone();
        if shape.len() != axes.0.len() {
            return Err(bad_input!("its shape is {shape:?}, but the axes are {axes}"));
        }
        let mut order: Vec<usize> = (0..shape.len()).collect();
        order.sort_by_key(|&index| axes.0[index]);
        let falls: Vec<bool> = self.axes.iter().map(|axis| axis.step.is_some_and(|step| step < 0.0)).collect();
        if !order.is_sorted() || falls.contains(&true) {
            self.array = self.array.rearranged(&order, &falls);
        }
        for (axis, side) in self.axes.iter_mut().zip(&shape) {
            if let Some(step) = axis.step.filter(|step| *step < 0.0) {
                (axis.first, axis.step) =
                    (axis.first.map(|first| tidy(first + step * (side - 1) as f64) + 0.0), Some(-step));
            }
        }
        self.axes = order.iter().map(|&index| self.axes[index].clone()).collect();
        Ok(())
    }
}

/// What files of several arrays call the velocity.
pub const VELOCITY_NAMES: &[&str] = &["velocity", "vp"];

/// From the name and the shape of each array in a file, the name of the one to read.
pub type Choose<'a> = &'a dyn Fn(Vec<(String, Vec<usize>)>) -> Result<String>;
