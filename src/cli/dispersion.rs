//! Dispersion images, as `plot` and `compare` give them.

use serde_json::{Value, json};

use crate::error::{Result, require};
use crate::grid::{Position, X, Y};
use crate::signal::dispersion_image::{DispersionImage, Spread};
use crate::units::short;

/// The rows of the summary.
const ROWS: usize = 8;
/// A Rayleigh wave travels at about vs over this, at this share of its wavelength down.
const FASTER: f64 = 1.1;
const DEPTH: f64 = 0.4;

#[derive(clap::Args)]
pub struct DispersionArguments {
    /// Of a dispersion image, in Hz [default: those of the data]
    #[arg(long, value_name = "FROM,TO", value_parser = range)]
    frequencies: Option<[f64; 2]>,
    /// Of a dispersion image, in m/s [default: around the strongest wave's]
    #[arg(long, value_name = "FROM,TO", value_parser = range)]
    velocities: Option<[f64; 2]>,
}

fn range(text: &str) -> std::result::Result<[f64; 2], &'static str> {
    let number = |text: &str| text.trim().parse().ok().filter(|number| (1e-6..1e9).contains(number));
    let range = text.split_once(',').and_then(|(from, to)| Some([number(from)?, number(to)?]));
    range.filter(|[from, to]| from < to).ok_or("expected two rising positive numbers, as in 5,40")
}

impl DispersionArguments {
    pub fn require_unused(&self, mend: &str) -> Result<()> {
        require!(
            self.frequencies.or(self.velocities).is_none(),
            "--frequencies and --velocities are for a dispersion image. Add {mend}"
        );
        Ok(())
    }

    /// Of one or more `[receiver, sample]` gathers of a shot, on the axes of the first. Only `band` was kept of them.
    pub fn images(
        &self,
        gathers: &[Vec<f64>],
        (interval, band): (f64, Option<[f64; 2]>),
        (source, receivers): (Position, &[Position]),
    ) -> Result<Vec<DispersionImage>> {
        let offsets = Vec::from_iter(receivers.iter().map(|at| (at[X] - source[X]).hypot(at[Y] - source[Y])));
        let band = band.filter(|&[low, _]| low > 0.0);
        let mut images =
            vec![Spread::new(&gathers[0], interval, &offsets)?.image(self.frequencies.or(band), self.velocities)?];
        for gather in &gathers[1..] {
            images.push(Spread::new(gather, interval, &offsets)?.image_like(&images[0]));
        }
        Ok(images)
    }
}

/// The curves as JSON and as rows. The observed one suggests a start model, and a modelled one is compared with it.
pub fn summary(images: &[DispersionImage]) -> (Value, Vec<Vec<String>>) {
    let curves = Vec::from_iter(images.iter().map(DispersionImage::curve));
    let picks = images[0].frequencies.iter().zip(&curves[0]).enumerate();
    let picks = Vec::from_iter(picks.filter_map(|(at, (&frequency, &velocity))| {
        Some((frequency, velocity?, curves.get(1).and_then(|curve| curve[at])))
    }));
    let list = |of: fn(&(f64, f64, Option<f64>)) -> Option<f64>| Vec::from_iter(picks.iter().map(of));
    let mut json = json!({
        "frequency": list(|pick| Some(pick.0)),
        "observed": list(|pick| Some(pick.1)),
        "depth": list(|pick| Some(DEPTH * pick.1 / pick.0)),
        "vs": list(|pick| Some(FASTER * pick.1)),
    });
    let row = |&(frequency, velocity, modelled): &(f64, f64, Option<f64>)| {
        let tenths = |value: f64| short((10.0 * value).round() / 10.0);
        let modelled = modelled.map_or("none".into(), |modelled| format!("{modelled:.0} m/s"));
        let start = format!("suggests vs = {:.0} m/s at {} m", FASTER * velocity, tenths(DEPTH * velocity / frequency));
        vec![
            format!("{} Hz", tenths(frequency)),
            format!("{velocity:.0} m/s"),
            if images.len() > 1 { format!("modelled {modelled}") } else { start },
        ]
    };
    // Low frequencies reach deep, and get more rows.
    let mut shown = Vec::from_iter((0..ROWS).map(|row| row * row * picks.len().saturating_sub(1) / (ROWS - 1).pow(2)));
    shown.dedup();
    let mut rows = Vec::from_iter(shown.into_iter().filter_map(|at| picks.get(at)).map(row));
    if images.len() > 1 {
        let differences = list(|pick| Some((pick.2? / pick.1 - 1.0).abs()));
        let (largest, shared) =
            (differences.iter().flatten().copied().reduce(f64::max), differences.iter().flatten().count());
        (json["modelled"], json["largest_difference"]) = (json!(list(|pick| pick.2)), json!(largest));
        rows.extend(largest.map(|largest| {
            vec![
                "apart".into(),
                format!("{:.1} %", 100.0 * largest),
                format!("at most, at the {shared} of {} frequencies that both have", picks.len()),
            ]
        }));
    }
    (json, rows)
}
