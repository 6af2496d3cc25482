//! Curves and points, in panels side by side.

use plotters::prelude::*;

use super::{Area, Drawn, INK, Picture, font};
use crate::error::Result;
use crate::units::short;

const PANEL: (u32, u32) = (520, 430);
/// Of a line of the legend, and about what a letter takes there.
const LEGEND_HEIGHT: u32 = 36;
const LETTER: u32 = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Line,
    Points,
    Both,
}

pub struct Curve {
    pub name: String,
    pub points: Vec<(f64, f64)>,
    pub style: Style,
}

pub struct Panel {
    pub title: String,
    pub labels: [String; 2],
    /// Whether each axis is.
    pub logarithmic: [bool; 2],
    /// In the same order in every panel, which share a legend.
    pub curves: Vec<Curve>,
    /// Where each stretch of x starts, and its name.
    pub stages: Vec<(f64, String)>,
}

fn colour(index: usize) -> RGBColor {
    let (red, green, blue) = colorous::CATEGORY10[index % 10].into_tuple();
    RGBColor(red, green, blue)
}

pub fn draw(panels: &[Panel], across: usize) -> Result<Picture> {
    let down = panels.len().div_ceil(across);
    let panel = if panels.len() == 1 { (800, 520) } else { PANEL };
    let (width, curves) = (panel.0 * across as u32, panels.iter().take(1).flat_map(|panel| &panel.curves));
    let (mut next, mut places) = ((90, 0), Vec::new());
    for length in curves.clone().map(|curve| 48 + LETTER * curve.name.chars().count() as u32) {
        let place = if next.0 + length > width { (90, next.1 + LEGEND_HEIGHT) } else { next };
        places.push((place.0 as i32, place.1 as i32));
        next = (place.0 + length, place.1);
    }
    Picture::draw((width, panel.1 * down as u32 + next.1 + LEGEND_HEIGHT), |area| {
        let (legend, body) = area.split_vertically(next.1 + LEGEND_HEIGHT);
        for (index, (curve, (left, top))) in curves.zip(places).enumerate() {
            legend.draw(&Rectangle::new([(left, top + 17), (left + 20, top + 22)], colour(index).filled()))?;
            legend.draw_text(&curve.name, &font(18), (left + 26, top + 11))?;
        }
        body.split_evenly((down, across)).iter().zip(panels).try_for_each(|(area, panel)| panel.draw(area))
    })
}

/// Round numbers whose logarithms lie in a range: only the powers of ten if that spans more than `decades`.
fn ticks(range: &std::ops::Range<f64>, decades: f64) -> Vec<f64> {
    let (low, high) = (10f64.powf(range.start), 10f64.powf(range.end));
    let mantissas: &[f64] = if range.end - range.start > decades { &[1.0] } else { &[1.0, 2.0, 5.0] };
    let all = (range.start.floor() as i32..=range.end.ceil() as i32)
        .flat_map(|decade| mantissas.iter().map(move |m| m * 10f64.powi(decade)));
    let round = Vec::from_iter(all.filter(|tick| (low..high).contains(tick)));
    if round.len() > 1 {
        return round;
    }
    // A narrow range has even ones.
    let unit = 10f64.powf((high - low).log10().floor());
    let unit = if (high - low) / unit < 2.5 { unit / 2.0 } else { unit };
    ((low / unit).ceil() as i64..=(high / unit) as i64).map(|count| count as f64 * unit).collect()
}

impl Panel {
    fn draw(&self, area: &Area) -> Drawn {
        let placed = |axis: usize, value: f64| if self.logarithmic[axis] { value.log10() } else { value };
        let shown = |curve: &Curve| -> Vec<(f64, f64)> {
            let points = curve.points.iter().map(|&(x, y)| (placed(0, x), placed(1, y)));
            points.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
        };
        let range = |of: fn((f64, f64)) -> f64| {
            let values = || self.curves.iter().flat_map(shown).map(of);
            let (low, high) = (values().reduce(f64::min).unwrap_or(0.0), values().reduce(f64::max).unwrap_or(1.0));
            let pad = if high - low > 1e-9 * high.abs() { 0.05 * (high - low) } else { 0.5 + 0.01 * high.abs() };
            low - pad..high + pad
        };
        let mut builder = ChartBuilder::on(area);
        builder.caption(&self.title, font(20)).margin(12).x_label_area_size(50).y_label_area_size(104);
        let (x, y) = (range(|point| point.0), range(|point| point.1));
        let mut chart = builder.build_cartesian_2d(x.clone(), y.clone())?;
        let label = |value: &f64| short(if value.abs() < 1e-12 { 0.0 } else { *value });
        let mut mesh = chart.configure_mesh();
        mesh.x_labels(if self.logarithmic[0] { 0 } else { 8 })
            .y_labels(if self.logarithmic[1] { 0 } else { 8 })
            .max_light_lines(0)
            .bold_line_style(INK.mix(0.1));
        mesh.label_style(font(16)).axis_desc_style(font(17)).x_label_formatter(&label).y_label_formatter(&label);
        mesh.x_desc(&self.labels[0]).y_desc(&self.labels[1]).draw()?;

        for (axis, range) in [&x, &y].into_iter().enumerate().filter(|&(axis, _)| self.logarithmic[axis]) {
            for tick in ticks(range, [2.5, 3.5][axis]) {
                let at = tick.log10();
                let line = if axis == 0 { [(at, y.start), (at, y.end)] } else { [(x.start, at), (x.end, at)] };
                chart.draw_series(LineSeries::new(line, INK.mix(0.1)))?;
                let ((px, py), base) = (chart.backend_coord(&line[0]), area.get_base_pixel());
                let width = area.estimate_text_size(&short(tick), &font(16))?.0 as i32;
                let (left, top) = if axis == 0 { (px - width / 2, py + 8) } else { (px - width - 8, py - 8) };
                area.draw_text(&short(tick), &font(16), (left - base.0, top - base.1))?;
            }
        }
        for (index, (start, name)) in (0..).zip(&self.stages) {
            chart.draw_series(LineSeries::new([(*start, y.start), (*start, y.end)], INK.mix(0.5)))?;
            let ((px, py), base) = (chart.backend_coord(&(*start, y.end)), area.get_base_pixel());
            area.draw_text(name, &font(16), (px - base.0 + 5, py - base.1 + 2 + 18 * (index % 2)))?;
        }
        for (index, curve) in self.curves.iter().enumerate() {
            if curve.style != Style::Points {
                chart.draw_series(LineSeries::new(shown(curve), colour(index).stroke_width(2)))?;
            }
            if curve.style != Style::Line {
                let radius = if curve.points.len() > 100 { 2 } else { 4 };
                chart.draw_series(
                    shown(curve).into_iter().map(|point| Circle::new(point, radius, colour(index).filled())),
                )?;
            }
        }
        Ok(())
    }
}
