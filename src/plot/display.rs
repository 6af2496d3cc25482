//! How signed values are shown: their colours, their clip and their gain.

use super::heatmap::Scale;
use crate::array::{Precision, Values};
use crate::survey::Component;

/// The percentage of values that a scale shows without clipping. The source would otherwise outshine all else.
const UNCLIPPED: f64 = 99.0;
/// Automatic gain looks at this share of a trace to each side, and stops at this share of the picture's peak.
const WINDOW: f64 = 0.06;
const QUIET: f64 = 1e-5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Gain {
    /// Multiplies by this power of the time or the depth.
    Power(f64),
    /// Divides by the running root mean square.
    Automatic,
}

impl std::str::FromStr for Gain {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(power @ 0.0..=10.0) => Ok(Self::Power(power)),
            _ if text.eq_ignore_ascii_case("agc") => Ok(Self::Automatic),
            _ => Err("expected a power from 0 to 10, or agc"),
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct DisplayOptions {
    /// A percentile of the sizes.
    pub clip: Option<f64>,
    pub gain: Option<Gain>,
    pub is_grey: bool,
    pub has_wiggles: bool,
    /// What a wavefield is, where that is known.
    pub component: Option<Component>,
}

impl DisplayOptions {
    pub fn quantity(&self) -> String {
        self.component.map_or("amplitude".into(), Component::label)
    }

    /// The size at which to clip `values`.
    pub fn clip(&self, values: &Values) -> f64 {
        let mut sizes: Vec<f64> =
            values.iter().step_by(values.len() / 200_003 + 1).map(f64::abs).filter(|size| size.is_finite()).collect();
        sizes.sort_by(f64::total_cmp);
        let at = |percent: f64| {
            sizes.get((percent / 100.0 * sizes.len().saturating_sub(1) as f64) as usize).copied().unwrap_or(0.0)
        };
        let clip = self.clip.map_or(at(UNCLIPPED).max(0.01 * at(100.0)), |percent| at(percent).max(1e-9 * at(100.0)));
        Some(clip).filter(|size| (1e-300..1e300).contains(size)).unwrap_or(1.0)
    }

    /// Peaks are black in grey, as is the custom.
    pub fn signed(&self, label: &str, clip: f64) -> Scale {
        let label = match self.gain {
            None => label.into(),
            Some(_) => "with gain".into(),
        };
        let (gradient, sign) = if self.is_grey { (colorous::GREYS, -1.0) } else { (colorous::RED_BLUE, 1.0) };
        Scale { label, gradient, ends: [sign * clip, -sign * clip] }
    }

    /// `[column, row]` values, whose rows lie from `ends[0]` to `ends[1]`.
    pub fn gained(&self, values: &Values, rows: usize, ends: [f64; 2]) -> Values {
        let columns = (0..values.len() / rows).map(|column| values.range(column * rows..(column + 1) * rows));
        match self.gain {
            None => values.clone(),
            Some(Gain::Power(power)) => {
                let gain = |row: usize| {
                    (ends[0] + (ends[1] - ends[0]) * row as f64 / (rows - 1).max(1) as f64).max(0.0).powf(power)
                };
                Values::collect(
                    Precision::F64,
                    columns.flat_map(|column| column.zip(0..).map(move |(value, row)| value * gain(row))),
                )
            }
            Some(Gain::Automatic) => {
                let ((low, high), half) = (values.extremes(), (WINDOW * rows as f64).ceil() as usize);
                let balanced = columns.flat_map(|column| {
                    let add = |sum: &mut f64, value: f64| {
                        *sum += if value.is_finite() { value * value } else { 0.0 };
                        Some(*sum)
                    };
                    let sums: Vec<f64> = [0.0].into_iter().chain(column.clone().scan(0.0, add)).collect();
                    column.zip(0..).map(move |(value, row): (f64, usize)| {
                        let (from, to) = (row.saturating_sub(half), rows.min(row + half + 1));
                        value / ((sums[to] - sums[from]) / (to - from) as f64).sqrt().max(QUIET * high.max(-low))
                    })
                });
                Values::collect(Precision::F64, balanced)
            }
        }
    }
}
