//! The pictures of a model and of fields on it. A 3-D one is cut along one plane, or along three.

use plotters::style::RGBColor;

use super::display::DisplayOptions;
use super::heatmap::{Axis, Heatmap, Scale, draw_three};
use super::{INK, Picture};
use crate::array::Values;
use crate::error::{Result, require};
use crate::grid::space::place;
use crate::grid::{AXIS_NAMES, Horizon, HorizonKind, Position, Region, Space, X, Y, Z};
use crate::model::{Model, Parameter, Property};
use crate::problem::Selection;
use crate::units::{position, short};

/// How near to a plane, in cells, a source or a receiver is marked on it.
const NEAR: f64 = 2.0;
/// The share of white where the data sees nothing.
const PALEST: f64 = 0.8;
const BLANK: [f64; 3] = [255.0; 3];

/// The colour at a place given in cells.
type Paint<'a> = &'a dyn Fn([f64; 3]) -> [f64; 3];

/// A model, and the sources and receivers to mark on it.
#[derive(Clone)]
pub struct Section<'a> {
    pub model: &'a Model,
    /// What of it is drawn.
    pub shown: (Parameter, &'a Property),
    /// Whether the model's spacing is known.
    pub in_metres: bool,
    pub sources: Vec<Position>,
    pub receivers: Vec<Position>,
    pub display: DisplayOptions,
    /// Where to cut along each axis, in metres. One place gives that plane alone.
    pub cuts: [Option<f64>; 3],
}

/// A field at a place given in cells, interpolated linearly between the nodes that it has.
fn sample(values: &Values, nodes: &Selection, cells: [f64; 3]) -> f64 {
    let sides = [X, Y, Z].map(|axis| {
        let list = &nodes.0[axis];
        let after = list.partition_point(|&node| (node as f64) < cells[axis]).min(list.len() - 1);
        let [from, to] = [after.saturating_sub(1), after].map(|at| list[at] as f64);
        let share = if to > from { ((cells[axis] - from) / (to - from)).min(1.0) } else { 1.0 };
        [(after.saturating_sub(1), 1.0 - share), (after, share)]
    });
    let corner = |corner: [usize; 3]| {
        let [x, y, z] = [X, Y, Z].map(|axis| sides[axis][corner[axis]]);
        let weight = x.1 * y.1 * z.1;
        if weight > 0.0 { weight * values.get(place(nodes.shape(), [x.0, y.0, z.0]) % values.len()) } else { 0.0 }
    };
    Region::of([2; 3]).nodes().map(corner).sum()
}

impl<'a> Section<'a> {
    pub fn of(model: &'a Model, display: DisplayOptions) -> Self {
        Self {
            model,
            shown: (Parameter::Velocity, &model.velocity),
            in_metres: true,
            sources: Vec::new(),
            receivers: Vec::new(),
            display,
            cuts: [None; 3],
        }
    }

    fn velocity_scale(&self) -> Scale {
        // An infinite Q takes the top of the scale.
        let (parameter, finite) = (self.shown.0, self.shown.1.stored().iter().filter(|value| value.is_finite()));
        let [low, high] = [f64::min, f64::max].map(|end| finite.clone().reduce(end).unwrap_or(0.0).clamp(-1e30, 1e30));
        let pad = if high - low > 1e-6 * high.abs() { 0.0 } else { 0.05 * high.abs() + (low - high).abs() + 1e-9 };
        let label = if high < 20.0 && parameter == Parameter::Velocity { "velocity" } else { parameter.label() };
        Scale {
            label: label.into(),
            gradient: if self.display.is_grey { colorous::GREYS } else { colorous::VIRIDIS },
            ends: [low - pad, high + pad],
        }
    }

    /// The node at which to cut an axis: as asked, or else by the one source, or else in the middle.
    fn cut(&self, axis: usize) -> Result<f64> {
        let model = self.model;
        let (first, last, name) = (model.grid.origin[axis], model.grid.far_corner()[axis], AXIS_NAMES[axis]);
        let by_source = self.sources.first().filter(|_| self.sources.len() == 1 && axis != Z);
        let place = self.cuts[axis]
            .or(by_source.map(|&at| model.grid.rotation.local(at)[axis]))
            .unwrap_or(first.midpoint(last));
        let node = ((place - first) / model.grid.spacing).round();
        require!(
            (0.0..model.grid.shape[axis] as f64).contains(&node),
            "--slice {name}={place}: choose from {first} to {last}"
        );
        Ok(node)
    }

    /// The plane across `normal`, at a node of that axis.
    fn panel<'b>(&self, (normal, node): (usize, f64), colour: &'b dyn Fn([f64; 2]) -> [f64; 3]) -> Heatmap<'b> {
        let (model, unit, shown) = (self.model, if self.in_metres { "m" } else { "node" }, shown(normal));
        let (from, to) = (model.grid.origin, model.grid.far_corner());
        let marks = |points: &[Position]| {
            let near = points.iter().filter(|&&at| (model.grid.cells_to(at)[normal] - node).abs() <= NEAR);
            near.map(|&at| shown.map(|axis| model.grid.rotation.local(at)[axis])).collect()
        };
        let name = |axis: usize| ["x", "y", "depth"][axis];
        let ends = |axis: usize| if (normal, axis) == (Z, Y) { [to[axis], from[axis]] } else { [from[axis], to[axis]] };
        Heatmap {
            title: format!(
                "{} = {} {unit}",
                name(normal),
                position(&[from[normal] + node * model.grid.spacing]).trim_matches(['[', ']'])
            ),
            axes: shown.map(|axis| Axis { label: format!("{} ({unit})", name(axis)), ends: ends(axis) }),
            aspect: (to[shown[1]] - from[shown[1]]) / (to[shown[0]] - from[shown[0]]),
            scale: None,
            wiggles: Vec::new(),
            lines: self.horizon_lines(normal, node),
            colour,
            sources: marks(&self.sources),
            receivers: marks(&self.receivers),
        }
    }

    /// The surface and the seabed on an upright plane.
    fn horizon_lines(&self, normal: usize, node: f64) -> Vec<(RGBColor, Vec<[f64; 2]>)> {
        let (grid, [along, _]) = (&self.model.grid, shown(normal));
        let line = |(_, horizon): &(HorizonKind, Horizon)| {
            let point = |place: f64| {
                let mut at = [grid.coordinate(normal, node); 3];
                at[along] = place;
                [place, horizon.at(at)]
            };
            (INK, grid.coordinates(along).into_iter().map(point).collect())
        };
        self.model.horizons.iter().filter(|_| normal != Z).map(line).collect()
    }

    /// Whether a place given in cells lies above the ground.
    fn is_air(&self, cells: [f64; 3]) -> bool {
        let at = [X, Y, Z].map(|axis| self.model.grid.coordinate(axis, cells[axis]));
        self.model.horizons.iter().any(|(kind, surface)| *kind == HorizonKind::Surface && at[Z] < surface.at(at) - 1e-9)
    }

    fn draw(&self, title: &str, scale: Scale, paint: Paint) -> Result<Picture> {
        let asked: Vec<usize> = (0..3).filter(|&axis| self.cuts[axis].is_some()).collect();
        let is_plane = self.model.grid.space() == Space::Plane;
        require!(!is_plane || asked.is_empty(), "--slice needs a 3-D model. Leave it out");
        let nodes = [self.cut(X)?, self.cut(Y)?, self.cut(Z)?];
        let colours = [X, Y, Z].map(|normal| {
            move |[across, down]: [f64; 2]| {
                let mut cells = nodes;
                for (axis, share) in
                    shown(normal).into_iter().zip([across, if normal == Z { 1.0 - down } else { down }])
                {
                    cells[axis] = share * (self.model.grid.shape[axis] - 1) as f64;
                }
                if self.is_air(cells) { BLANK } else { paint(cells) }
            }
        });
        let panel = |normal: usize| self.panel((normal, nodes[normal]), &colours[normal]);
        match asked[..] {
            _ if is_plane => Heatmap { title: title.into(), scale: Some(scale), ..panel(Y) }.draw(),
            [normal] => {
                Heatmap { title: format!("{title}, {}", panel(normal).title), scale: Some(scale), ..panel(normal) }
                    .draw()
            }
            _ => draw_three(title, [Z, Y, X].map(panel), &scale),
        }
    }

    pub fn velocity(&self, title: &str) -> Result<Picture> {
        self.faded(title, &Values::F64(vec![1.0]))
    }

    /// Paler where there is less `coverage`.
    pub fn faded(&self, title: &str, coverage: &Values) -> Result<Picture> {
        let (scale, all) = (self.velocity_scale(), Selection::every(1, &self.model.grid));
        self.draw(title, scale.clone(), &|at| {
            let white = PALEST * (1.0 - sample(coverage, &all, at)).clamp(0.0, 1.0);
            scale.colour(sample(self.shown.1.stored(), &all, at)).map(|part| part + white * (255.0 - part))
        })
    }

    pub fn coverage(&self, coverage: &Values) -> Result<Picture> {
        let gradient = if self.display.is_grey { colorous::GREYS } else { colorous::VIRIDIS };
        let (scale, all) =
            (Scale { label: "coverage".into(), gradient, ends: [0.0, 1.0] }, Selection::every(1, &self.model.grid));
        self.draw("Where the data constrains the model", scale.clone(), &|at| scale.colour(sample(coverage, &all, at)))
    }

    /// Every source and receiver in the map's coordinates, over a level plane of the model.
    pub fn map(&self) -> Result<Picture> {
        let (model, scale, all) = (self.model, self.velocity_scale(), Selection::every(1, &self.model.grid));
        require!(model.grid.space() == Space::Volume, "a 2-D survey has no map. Draw the model, which marks it");
        require!(self.cuts[X].or(self.cuts[Y]).is_none(), "a map is level. Give --slice only a z");
        let node = self.cut(Z)?;
        let [x, y] =
            [X, Y].map(|axis| Values::F64(model.grid.corners().iter().map(|at| at[axis]).collect()).extremes());
        let colour = &|[across, down]: [f64; 2]| {
            let at = [
                x.0 + across * (x.1 - x.0),
                y.1 - down * (y.1 - y.0),
                model.grid.origin[Z] + node * model.grid.spacing,
            ];
            if model.grid.contains(at) && !self.is_air(model.grid.cells_to(at)) {
                scale.colour(sample(self.shown.1.stored(), &all, model.grid.cells_to(at)))
            } else {
                BLANK
            }
        };
        let (level, marks) =
            (self.panel((Z, node), colour), |points: &[Position]| points.iter().map(|at| [at[X], at[Y]]).collect());
        Heatmap {
            title: format!("Survey, over {}", level.title),
            axes: [Axis { label: "x (m)".into(), ends: x.into() }, Axis { label: "y (m)".into(), ends: [y.1, y.0] }],
            aspect: (y.1 - y.0) / (x.1 - x.0),
            scale: Some(scale.clone()),
            sources: marks(&self.sources),
            receivers: marks(&self.receivers),
            ..level
        }
        .draw()
    }

    /// The field in colour, multiplied onto the model in grey. If it has only some planes, one of those is drawn.
    pub fn snapshot(&self, field: &Values, kept: &Selection, time: f64, clip: f64) -> Result<Picture> {
        let (model, mut section) = (self.model, self.clone());
        if let Some(axis) = kept.planes(&model.grid) {
            let (places, name) = (kept.coordinates(&model.grid, axis), AXIS_NAMES[axis]);
            require!(
                model.grid.space() == Space::Volume,
                "its snapshots hold only lines at {name} = {places:?}, which make no picture"
            );
            let asked = *section.cuts[axis].get_or_insert(places[0]);
            require!(
                section.cuts.iter().flatten().count() == 1
                    && places.iter().any(|place| (place - asked).abs() <= model.grid.spacing / 2.0),
                "its snapshots hold only the planes {name} = {places:?}. Give --slice one of those"
            );
        }
        let (scale, material, all) = (
            self.display.signed(&self.display.quantity(), clip),
            self.velocity_scale(),
            Selection::every(1, &model.grid),
        );
        section.draw(&format!("Wavefield at {} s", short(time)), scale.clone(), &|at| {
            let shade = 1.0
                - if self.display.is_grey { 0.2 } else { 0.42 }
                    * material.share(sample(self.shown.1.stored(), &all, at));
            scale.colour(sample(field, kept, at)).map(|part| part * shade)
        })
    }

    pub fn gradient(&self, field: &Values) -> Result<Picture> {
        let name = if self.shown.0 == Parameter::Velocity { "c" } else { self.shown.0.name() };
        self.signed("Gradient", &format!("∂J/∂{name}"), field, self.display)
    }

    pub fn image(&self, field: &Values) -> Result<Picture> {
        self.signed("Migrated image", "amplitude", field, DisplayOptions { is_grey: true, ..self.display })
    }

    fn signed(&self, title: &str, label: &str, field: &Values, display: DisplayOptions) -> Result<Picture> {
        let (model, all) = (self.model, Selection::every(1, &self.model.grid));
        let field = display.gained(
            field,
            model.grid.shape[Z],
            [0.0, (model.grid.far_corner()[Z] - model.grid.origin[Z]) / 1e3],
        );
        let scale = display.signed(label, display.clip(&field));
        self.draw(title, scale.clone(), &|at| scale.colour(sample(&field, &all, at)))
    }
}

/// The axes of the plane across `normal`: the one to the right, and the other.
fn shown(normal: usize) -> [usize; 2] {
    [[Y, Z], [X, Z], [X, Y]][normal]
}
