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

/// The phase velocities at one frequency.
struct Pick {
    frequency: f64,
    observed: f64,
    modelled: Option<f64>,
}

impl Pick {
    /// A depth, and vs there.
    fn suggestion(&self) -> [f64; 2] {
        [DEPTH * self.observed / self.frequency, FASTER * self.observed]
    }

    fn row(&self, compares: bool) -> Vec<String> {
        let (tenths, [depth, vs]) = (|value: f64| short((10.0 * value).round() / 10.0), self.suggestion());
        let last = match self.modelled {
            Some(modelled) => format!("modelled {modelled:.0} m/s"),
            None if compares => "not in the modelled image".into(),
            None => format!("suggests vs = {vs:.0} m/s at {} m", tenths(depth)),
        };
        vec![format!("{} Hz", tenths(self.frequency)), format!("{:.0} m/s", self.observed), last]
    }
}

/// The curves as JSON and as rows. The observed one suggests a start model, and a modelled one is compared with it.
pub fn summary(images: &[DispersionImage]) -> (Value, Vec<Vec<String>>) {
    let curves = Vec::from_iter(images.iter().map(DispersionImage::curve));
    let pick = |(at, &frequency): (usize, &f64)| {
        Some(Pick { frequency, observed: curves[0][at]?, modelled: curves.get(1).and_then(|curve| curve[at]) })
    };
    let picks = Vec::from_iter(images[0].frequencies.iter().enumerate().filter_map(pick));
    let list = |of: fn(&Pick) -> Option<f64>| Vec::from_iter(picks.iter().map(of));
    let mut json = json!({
        "frequency": list(|pick| Some(pick.frequency)),
        "observed": list(|pick| Some(pick.observed)),
        "depth": list(|pick| Some(pick.suggestion()[0])),
        "vs": list(|pick| Some(pick.suggestion()[1])),
    });
    // Low frequencies reach deep, and get more rows.
    let mut shown = Vec::from_iter((0..ROWS).map(|row| row * row * picks.len().saturating_sub(1) / (ROWS - 1).pow(2)));
    shown.dedup();
    let mut rows =
        Vec::from_iter(shown.into_iter().filter_map(|at| picks.get(at)).map(|pick| pick.row(images.len() > 1)));
    if images.len() > 1 {
        let differences = list(|pick| Some((pick.modelled? / pick.observed - 1.0).abs()));
        let (largest, shared) =
            (differences.iter().flatten().copied().reduce(f64::max), differences.iter().flatten().count());
        (json["modelled"], json["largest_difference"]) = (json!(list(|pick| pick.modelled)), json!(largest));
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
