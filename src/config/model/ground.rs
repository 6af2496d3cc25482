//! `model.surface` and `model.seabed`, and what they make of the model's rock and of its window.

use super::horizon::{self, Frame, Stated};
use super::layers::Layer;
use super::parameters::Given;
use crate::array::Values;
use crate::config::keys::Keys;
use crate::error::{Result, require};
use crate::grid::HorizonKind::{self, Seabed, Surface};
use crate::grid::{Horizon, Region, RegularGrid, Top, Y, Z};
use crate::io::metadata::dataset::Dataset;
use crate::io::{Format, hdf};
use crate::model::Parameter::{self, Velocity, Vs};
use crate::model::input::ground::{self, Ground};
use crate::model::input::medium::Medium;
use crate::model::input::velocities::{VELOCITIES, WATER};
use crate::units::names::Speed;
use crate::units::short;

/// No fluid but a gas is slower, in m/s.
const GAS: f64 = 500.0;
/// From row to row, water changes by less than this share.
const WATER_STEP: f64 = 0.005;

/// What the config says of both, on its way to a [`Ground`].
pub struct GroundKeys<'a> {
    frame: Frame<'a>,
    surface: Option<Stated>,
    seabed: Option<Stated>,
    seabed_layer: Option<usize>,
}

fn key(kind: HorizonKind) -> String {
    format!("model.{}", kind.name())
}

/// A result that is taken as a model brings its ground or its seabed along, unless that is level or the config has one.
pub fn take_from_result(keys: &mut Keys, dataset: &Dataset) -> Result<()> {
    let Some(path) = keys.path("model.file")?.filter(|_| dataset.format == Some(Format::Hdf5)) else { return Ok(()) };
    let Some(file) = hdf::Reader::open(&path).ok().filter(hdf::Reader::is_ours) else { return Ok(()) };
    for kind in [Surface, Seabed].into_iter().filter(|kind| file.has(kind.name())) {
        let (least, most) = file.read(kind.name(), &[])?.values.extremes();
        if least < most && !keys.has(&key(kind)) && keys.array(&format!("{}.file", key(kind))).is_none() {
            keys.imply(&format!("{}.dataset", key(kind)), kind.name());
            keys.imply(
                &format!("{}.file", key(kind)),
                std::path::absolute(&path).unwrap_or(path.clone()).to_string_lossy().as_ref(),
            );
        }
    }
    Ok(())
}

impl<'a> GroundKeys<'a> {
    pub fn read(keys: &mut Keys, frame: Frame<'a>, warnings: &mut Vec<String>) -> Result<Self> {
        let (surface, seabed) =
            (horizon::read(keys, Surface, frame, warnings)?, horizon::read(keys, Seabed, frame, warnings)?);
        Ok(Self { frame, surface, seabed, seabed_layer: None })
    }

    fn level(&self, z: f64) -> Horizon {
        let regular = self.frame.regular;
        let spacing = std::array::from_fn(|axis| (regular.far_corner()[axis] - regular.origin[axis]).max(1.0));
        Horizon::from_fn(&RegularGrid { shape: regular.shape.map(|side| side.min(2)), spacing, ..*regular }, |_| z)
    }

    /// Finds the surface in a file's `velocity`, if that is asked for, and gives the nodes above it the rock below.
    pub fn clear_air(
        &mut self,
        keys: &Keys,
        (velocity, speed): (&mut Values, Speed),
        others: &mut [(Parameter, Given)],
    ) -> Result<()> {
        let (regular, rows) = (self.frame.regular, self.frame.regular.shape[Z]);
        let vs = others.iter().find_map(|other| if let (Vs, Given::Nodes(vs)) = other { Some(vs) } else { None });
        let is_void = |node: usize| !VELOCITIES.contains(&speed.velocity(velocity.get(node)));
        let is_fluid = |node: usize, speeds: &dyn Fn(f64) -> bool| {
            speeds(speed.velocity(velocity.get(node)))
                && vs.is_none_or(|vs| vs.get(node) == 0.0 || vs.get(node).is_nan())
        };
        let is_air = |node: usize| is_void(node) || is_fluid(node, &|speed| speed < GAS);
        let has_air = (0..velocity.len()).step_by(rows).any(is_air);
        // Slow soil has the speed of air, but not the very number that fills the top of its column.
        let is_filling = |top: usize, row: usize| {
            let fills = if has_air { is_air(top) } else { is_fluid(top, &|speed| WATER.contains(&speed)) };
            is_void(top + row) || (fills && velocity.get(top + row) == velocity.get(top))
        };
        let first_rock = |top: usize| (0..rows).find(|&row| !is_filling(top, row));
        if let Some(Stated::InModel) = self.surface {
            let why = "a column of the model has no rock. Give the surface as a file";
            let mut found = ground::found(regular, &Region::of(regular.shape), first_rock)
                .ok_or_else(|| keys.refuse(&key(Surface), why))?;
            found.depths.iter_mut().for_each(|z| *z = z.max(regular.origin[Z]));
            self.surface = Some(if found.is_level() { Stated::Level(found.depths[0]) } else { Stated::Depths(found) });
        }
        let first_kept = |[x, y]: [usize; 2]| {
            let (top, at) = ((x * regular.shape[Y] + y) * rows, regular.position([x, y, 0]));
            let z = match &self.surface {
                Some(Stated::Level(z)) => *z,
                Some(Stated::Depths(depths)) => depths.at(at),
                _ => at[Z],
            };
            let below = (((z - at[Z]) / regular.spacing[Z] - 1e-6).ceil() as usize).min(rows - 1);
            // The model's air may reach a little lower than the surface does.
            first_rock(top).filter(|&rock| has_air && rock <= below + 2).unwrap_or(0).max(below)
        };
        let firsts =
            Vec::from_iter(Region::of(regular.shape).columns().filter(|_| self.surface.is_some()).map(first_kept));
        let others = others
            .iter_mut()
            .filter_map(|(_, given)| if let Given::Nodes(values) = given { Some(values) } else { None });
        for values in others.chain([velocity]) {
            for (top, &first) in (0..).step_by(rows).zip(&firsts) {
                (top..top + first).for_each(|node| values.set(node, values.get(top + first)));
            }
        }
        Ok(())
    }

    /// A level surface is where the window begins.
    pub fn cut(&self, keys: &Keys, mut extent: RegularGrid) -> Result<RegularGrid> {
        let Some(Stated::Level(z)) = self.surface else { return Ok(extent) };
        self.require_inside(keys, Surface, &self.level(z), &extent)?;
        let cut = (z - extent.origin[Z]).max(0.0);
        (extent.origin[Z], extent.spacing[Z]) = (extent.origin[Z] + cut, extent.spacing[Z] - cut);
        Ok(extent)
    }

    /// A seabed is the top of the first solid layer, or of the second if none is solid. A level one simply moves that.
    pub fn place_seabed(&mut self, keys: &Keys, layers: &mut Vec<Layer>) -> Result<()> {
        let solid = layers.iter().position(Layer::is_solid);
        let layer = solid.or(self.seabed.as_ref().map(|_| 1)).filter(|layer| (1..layers.len()).contains(layer));
        let why = "the model has no water on another layer. Give model.layers with the water first, or model.surface for dry ground";
        require!(layer.is_some() || self.seabed.is_none(), "{}", keys.refuse(&key(Seabed), why));
        let Some(layer) = layer else { return Ok(()) };
        let depth = match &self.seabed {
            None => return Ok(()),
            Some(Stated::InModel) => layers[layer].top,
            Some(Stated::Level(z)) => *z,
            Some(Stated::Depths(depths)) if depths.is_level() => depths.depths[0],
            Some(Stated::Depths(_)) => {
                self.seabed_layer = Some(layer);
                return Ok(());
            }
        };
        let tops = Vec::from_iter(layers[1..].iter().map(|layer| layer.top));
        layers[1..].iter_mut().zip(ground::tops_under(&tops, layer, depth)).for_each(|(layer, top)| layer.top = top);
        let bases = Vec::from_iter(layers[1..].iter().map(|layer| layer.top).chain([f64::INFINITY]));
        *layers = std::mem::take(layers)
            .into_iter()
            .zip(bases)
            .filter(|(layer, base)| layer.top != *base)
            .map(|kept| kept.0)
            .collect();
        self.seabed = Some(Stated::Level(depth));
        Ok(())
    }

    /// With the layer whose top it is, if it slopes in a model of layers.
    pub fn sloping_seabed(&self) -> Option<(&Horizon, usize)> {
        if let Some(Stated::Depths(depths)) = &self.seabed { Some(depths).zip(self.seabed_layer) } else { None }
    }

    fn require_inside(&self, keys: &Keys, kind: HorizonKind, depths: &Horizon, extent: &RegularGrid) -> Result<()> {
        let (regular, bottom) = (self.frame.regular, extent.far_corner()[Z]);
        // A window may begin under all of the ground.
        let is_cut_off = kind == Surface && depths.extremes()[1] <= extent.origin[Z];
        let top = if is_cut_off { regular.origin[Z] } else { extent.origin[Z] };
        let room = if kind == Surface { -1e-6 * regular.spacing[Z] } else { 1e-6 * regular.spacing[Z] };
        let Some(column) = ground::strays(depths, extent, top + room..bottom) else { return Ok(()) };
        let at = depths.position(column);
        let why = format!(
            "at {} it has z = {}, and the model runs from z = {} to {}. z is a depth: for elevations set {}.elevation = true, \
             and model.datum to the elevation of z = 0. Or move the model with model.origin or grid.z",
            self.frame.rotation.show_column(regular.space(), at),
            short(at[Z]),
            short(top),
            short(bottom),
            key(kind)
        );
        Err(keys.refuse(&key(kind), why))
    }

    /// Where vs leaves zero under water, or else where water ends if the config asks for that.
    fn find_seabed(&self, Medium { parameters, regular, window, tops }: &Medium) -> Option<Horizon> {
        let is_liquid = |node: usize| parameters.value(Vs, node) == 0.0 && parameters.value(Velocity, node) > GAS;
        if let Some(tops) = tops {
            let layer = (0..=tops.len()).find(|&layer| parameters.value(Vs, layer) > 0.0)?;
            return is_liquid(layer.checked_sub(1)?).then(|| self.level(tops[layer - 1]));
        }
        let has_solid = parameters.uses(Vs);
        let is_rock = |node: usize| {
            let [above, speed] = [node - 1, node].map(|node| parameters.value(Velocity, node));
            match has_solid {
                true => parameters.value(Vs, node) > 0.0,
                false => !WATER.contains(&speed) || (speed / above - 1.0).abs() > WATER_STEP,
            }
        };
        let first = |top: usize| {
            window.z.clone().skip(1).find(|row| is_rock(top + row)).filter(|_| is_liquid(top + window.z.start))
        };
        (has_solid || self.seabed.is_some()).then(|| ground::found(regular, window, first)).flatten()
    }

    pub fn finish(self, keys: &Keys, medium: &Medium, extent: &RegularGrid, top: Top) -> Result<Ground> {
        let depths = |stated: &Option<Stated>| match stated {
            Some(Stated::Level(z)) => Some(self.level(*z)),
            Some(Stated::Depths(depths)) => Some(depths.clone()),
            _ => None,
        };
        let why = "only a model on nodes has air to find it in. Give a number or a file";
        require!(!matches!(self.surface, Some(Stated::InModel)), "{}", keys.refuse(&key(Surface), why));
        let (mut surface, given) = (depths(&self.surface), depths(&self.seabed));
        for (kind, depths) in [(Surface, &surface), (Seabed, &given)] {
            depths.iter().try_for_each(|depths| self.require_inside(keys, kind, depths, extent))?;
        }
        surface.take_if(|surface| surface.extremes()[1] < extent.origin[Z] - 1e-6 * self.frame.regular.spacing[Z]);
        let is_bent = surface.as_ref().is_some_and(|surface| surface.extremes()[1] > extent.origin[Z] + 1e-6);
        let is_moved = given.is_some() && medium.tops.is_none();
        let seabed = given.or_else(|| self.find_seabed(medium).filter(|_| !is_bent));
        let refuse = |why: &str| keys.refuse(&key(Seabed), why);
        let why = "not every column has water on top and rock below. Give the seabed as a file, or narrow the window";
        require!(seabed.is_some() || self.seabed.is_none(), "{}", refuse(why));
        require!(
            !is_bent || self.seabed.is_none(),
            "{}",
            refuse("a sea's surface is level, and model.surface is not. Remove one")
        );
        let why = "ground that is not level is a free surface. Remove one of the two keys";
        require!(
            !is_bent || top == Top::PressureRelease,
            "{}",
            keys.refuse("boundary.top", format!("with model.surface, {why}"))
        );
        let follows_seabed = is_moved || seabed.as_ref().is_some_and(|seabed| !seabed.is_level());
        Ok(Ground {
            followed: is_bent.then_some(Surface).or(follows_seabed.then_some(Seabed)),
            surface,
            seabed,
            is_seabed_given: self.seabed.is_some(),
            seabed_layer: self.seabed_layer.filter(|_| medium.tops.is_some()),
        })
    }
}
