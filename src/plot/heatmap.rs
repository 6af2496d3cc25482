//! A grid of values in colour, with labelled axes and a colour bar.

use colorous::Gradient;
use plotters::prelude::*;

use super::{Area, Drawn, INK, Picture, font};
use crate::array::Values;
use crate::error::Result;
use crate::units::short;

/// Pixels around the map: left, top, the bar at the right, and below.
const MARGINS: [u32; 4] = [84, 46, 150, 58];
const MAX_MARKS: usize = 200;

#[derive(Clone)]
pub struct Axis {
    pub label: String,
    /// Where the first and the last node lie.
    pub ends: [f64; 2],
}

#[derive(Clone)]
pub struct Scale {
    pub label: String,
    pub gradient: Gradient,
    /// The values at the gradient's start and end.
    pub ends: [f64; 2],
}

impl Scale {
    pub fn share(&self, value: f64) -> f64 {
        ((value - self.ends[0]) / (self.ends[1] - self.ends[0])).clamp(0.0, 1.0)
    }

    pub fn colour(&self, value: f64) -> [f64; 3] {
        self.gradient
            .eval_continuous(if value.is_finite() { self.share(value) } else { 0.5 })
            .into_array()
            .map(f64::from)
    }
}

/// `[column, row]` values.
#[derive(Clone, Copy)]
pub struct Raster<'a> {
    pub values: &'a Values,
    pub shape: [usize; 2],
}

impl Raster<'_> {
    /// The value at shares of the width and the height, interpolated linearly.
    pub fn at(&self, shares: [f64; 2]) -> f64 {
        let [columns, rows] = [0, 1].map(|axis| {
            let place = shares[axis] * (self.shape[axis] - 1) as f64;
            [(place.floor() as usize, 1.0 - place.fract()), (place.ceil() as usize, place.fract())]
        });
        let column = |&(x, across): &(usize, f64)| {
            across * rows.iter().map(|&(z, down)| down * self.values.get(x * self.shape[1] + z)).sum::<f64>()
        };
        columns.iter().map(column).sum()
    }
}

pub struct Heatmap<'a> {
    pub title: String,
    /// The second runs downwards.
    pub axes: [Axis; 2],
    /// Height over width.
    pub aspect: f64,
    /// For the colour bar.
    pub scale: Option<Scale>,
    /// The colour at shares of the width and the height.
    pub colour: &'a dyn Fn([f64; 2]) -> [f64; 3],
    /// Each trace's place and its swings from there, as shares of the width.
    pub wiggles: Vec<(f64, Vec<f64>)>,
    /// On the axes.
    pub lines: Vec<(RGBColor, Vec<[f64; 2]>)>,
    pub sources: Vec<[f64; 2]>,
    pub receivers: Vec<[f64; 2]>,
}

/// A level plane, with an upright one along x below it and one along y beside that, at one scale where that fits.
pub fn draw_three(title: &str, [level, along_x, along_y]: [Heatmap; 3], scale: &Scale) -> Result<Picture> {
    const TITLE: u32 = 34;
    let [y, z] =
        [level.aspect, along_x.aspect].map(|aspect| if aspect.is_finite() { aspect.clamp(0.25, 3.0) } else { 1.0 });
    let unit = (1150.0 / (1.0 + y)).min(850.0 / (y + z));
    let ([x, y, z], beside, above) =
        ([1.0, y, z].map(|side| (side * unit) as u32), MARGINS[0] + 20, MARGINS[1] + MARGINS[3]);
    Picture::draw((x + y.max(MARGINS[2]) + 2 * beside + 10, TITLE + y + z + 2 * above), |area| {
        area.draw_text(title, &font(22), (MARGINS[0] as i32, 12))?;
        for (map, corner, sides) in
            [(level, (0, 0), (x, y)), (along_x, (0, y + above), (x, z)), (along_y, (x + beside, y + above), (y, z))]
        {
            let panel_area = area.clone().shrink((corner.0, TITLE + corner.1), (sides.0 + MARGINS[0], sides.1 + above));
            panel_area.draw_text(&map.title, &font(18), (MARGINS[0] as i32, 18))?;
            map.draw_map(&panel_area)?;
        }
        scale.draw_bar(&area.clone().shrink((x + beside + MARGINS[0] - 18, TITLE), (MARGINS[2], y + above)))
    })
}

impl Heatmap<'_> {
    pub fn draw(&self) -> Result<Picture> {
        let aspect = if self.aspect.is_finite() { self.aspect.clamp(0.25, 2.0) } else { 1.0 };
        let width = 900f64.min(680.0 / aspect);
        let size = (width as u32 + MARGINS[0] + MARGINS[2], (width * aspect) as u32 + MARGINS[1] + MARGINS[3]);
        Picture::draw(size, |area| {
            area.draw_text(&self.title, &font(22), (MARGINS[0] as i32, 12))?;
            let (map, bar) = area.split_horizontally(size.0 - MARGINS[2]);
            self.draw_map(&map)?;
            self.scale.as_ref().map_or(Ok(()), |scale| scale.draw_bar(&bar))
        })
    }

    fn draw_map(&self, area: &Area) -> Drawn {
        let [[left, right], [top, bottom]] = [0, 1].map(|axis| match self.axes[axis].ends {
            [from, to] if (to - from).is_normal() => [from, to],
            [from, _] if from.abs() < 1e12 => [from - 0.5, from + 0.5],
            _ => [0.0, 1.0],
        });
        let mut chart = ChartBuilder::on(area)
            .margin_top(MARGINS[1])
            .margin_left(10)
            .y_label_area_size(MARGINS[0] - 10)
            .x_label_area_size(MARGINS[3])
            .build_cartesian_2d(left..right, bottom..top)?;
        paint(&chart.plotting_area().strip_coord_spec(), self.colour)?;
        let (width, height) = chart.plotting_area().dim_in_pixel();
        self.draw_wiggles(&chart.plotting_area().strip_coord_spec())?;
        let label = |value: &f64| format!("{}", (value * 1e6).round() / 1e6 + 0.0);
        (chart
            .configure_mesh()
            .disable_mesh()
            .x_labels((width as usize / (30 + 11 * label(&right.round()).len())).clamp(3, 11))
            .y_labels((height as usize / 32).clamp(3, 8))
            .label_style(font(17))
            .axis_desc_style(font(18)))
        .x_label_formatter(&label)
        .y_label_formatter(&label)
        .x_desc(&self.axes[0].label)
        .y_desc(if label(&top.round()).len() > 5 { "" } else { &self.axes[1].label })
        .draw()?;
        for (colour, points) in &self.lines {
            chart.draw_series(LineSeries::new(points.iter().map(|&[x, y]| (x, y)), colour.stroke_width(2)))?;
        }
        // Marks have a rim that shows on any colour, and stand whole on the map's edge.
        let (base, pixel) = (area.get_base_pixel(), |&[x, z]: &[f64; 2]| chart.backend_coord(&(x, z)));
        let receivers: Vec<_> = self.receivers.iter().map(pixel).map(|(x, y)| (x - base.0, y - base.1)).collect();
        let spots: std::collections::HashSet<_> = receivers.iter().map(|(x, y)| (x / 12, y / 12)).collect();
        let mut last = None::<(i32, i32)>;
        for (x, y) in receivers {
            // A carpet of full marks would hide the map.
            if spots.len() > MAX_MARKS {
                area.draw(&Circle::new((x, y), 2, INK.filled()))?;
                area.draw(&Circle::new((x, y), 1, WHITE.filled()))?;
            } else if last.is_none_or(|last| (x - last.0).abs().max((y - last.1).abs()) >= 12) {
                area.draw(&TriangleMarker::new((x, y), 7, INK.filled()))?;
                area.draw(&TriangleMarker::new((x, y), 4, WHITE.filled()))?;
                last = Some((x, y));
            }
        }
        for (x, y) in self.sources.iter().map(pixel).map(|(x, y)| (x - base.0, y - base.1)) {
            area.draw(&Circle::new((x, y), 7, WHITE.filled()))?;
            area.draw(&Circle::new((x, y), 5, RGBColor(230, 60, 30).filled()))?;
        }
        Ok(())
    }

    /// Lines, with their peaks filled.
    fn draw_wiggles(&self, area: &Area) -> Drawn {
        let (width, height) = area.dim_in_pixel();
        for (place, swings) in &self.wiggles {
            let pixel = |swing: f64| ((place + swing) * f64::from(width - 1)).round() as i32;
            let (last, grid) = ((swings.len() - 1).max(1) as f64, Values::F64(swings.clone()));
            for y in 0..height as i32 {
                let swing =
                    Raster { values: &grid, shape: [1, swings.len()] }.at([0.0, f64::from(y) / f64::from(height - 1)]);
                if swing > 0.0 {
                    area.draw(&PathElement::new([(pixel(0.0), y), (pixel(swing), y)], INK))?;
                }
            }
            let line = swings.iter().zip(0..).map(|(&swing, sample)| {
                (pixel(swing), (f64::from(sample) / last * f64::from(height - 1)).round() as i32)
            });
            area.draw(&PathElement::new(line.collect::<Vec<_>>(), INK))?;
        }
        Ok(())
    }
}

impl Scale {
    /// The label stands upright above it: turned, a u reads as an n.
    fn draw_bar(&self, area: &Area) -> Drawn {
        area.draw_text(&self.label, &font(18), (14, 16))?;
        let [from, to] = self.ends;
        let (low, high) = (from.min(to), from.max(to));
        // Ticks are found on numbers near 1, whatever the field's size.
        let unit = 10f64.powf(low.abs().max(high.abs()).log10().floor());
        let mut chart =
            (ChartBuilder::on(area).margin_top(MARGINS[1]).margin_bottom(MARGINS[3]).margin_left(18).margin_right(8))
                .right_y_label_area_size(MARGINS[2] - 46)
                .build_cartesian_2d(0.0..1.0, low / unit..high / unit)?;
        paint(&chart.plotting_area().strip_coord_spec(), &|[_, down]| self.colour(high - down * (high - low)))?;
        (chart.configure_mesh().disable_mesh().y_labels(7).label_style(font(17)).axis_desc_style(font(18)))
            .y_label_formatter(&|value| format!("  {}", short(if value.abs() < 1e-9 { 0.0 } else { value * unit })))
            .draw()?;
        Ok(())
    }
}

fn paint(area: &Area, colour: &dyn Fn([f64; 2]) -> [f64; 3]) -> Drawn {
    let (width, height) = area.dim_in_pixel();
    for (x, y) in (0..width).flat_map(|x| (0..height).map(move |y| (x, y))) {
        let [red, green, blue] =
            colour([f64::from(x) / f64::from(width - 1), f64::from(y) / f64::from(height - 1)]).map(|part| part as u8);
        area.draw_pixel((x as i32, y as i32), &RGBColor(red, green, blue))?;
    }
    Ok(())
}
