//! How much each frequency counts in the result: the weight under which time errors are averaged.

use super::series::Signal;

/// Ghosts and thin layers tilt traces towards high frequencies, by up to this power of ω in amplitude,
const TILT: f64 = 1.5;
/// until they level off at this multiple of the wavelet's centre.
const TILT_END: f64 = 8.0;
const MAX_LINES: usize = 512;

#[derive(Debug, Clone)]
pub struct Spectrum {
    /// Frequencies in rad/s, rising, with shares of the power that sum to 1.
    lines: Vec<(f64, f64)>,
}

impl Spectrum {
    /// `radius` is the grid's highest frequency. The instruments add `sharpening` to the tilt.
    pub fn new(signal: &Signal, radius: f64, sharpening: f64) -> Self {
        // A wavelet that starts with a jump has a tail far beyond its nominal band.
        let signal = signal.switched_on((2.0 * radius).clamp(2.0 * signal.top(), 8.0 * signal.top()));
        let bound = signal.bound().max(f64::MIN_POSITIVE);
        let line = |(k, omega)| (omega, (signal.coefficient(k, 0) / bound).norm_sqr());
        let plain = Self::normalised(signal.frequencies().enumerate().map(line).collect());
        let centre = plain.band(0.7).max(f64::MIN_POSITIVE);
        let tilted =
            |&(omega, power): &(f64, f64)| power * (omega / centre).min(TILT_END).powf(2.0 * (TILT + sharpening));
        let merge = |lines: &[(f64, f64)]| (lines[lines.len() - 1].0, lines.iter().map(tilted).sum());
        Self::normalised(plain.lines.chunks(plain.lines.len().div_ceil(MAX_LINES)).map(merge).collect())
    }

    /// Times ω to the power `tilt`, up to `top`.
    pub fn tilted(signal: &Signal, tilt: f64, top: f64) -> Self {
        let bound = signal.bound().max(f64::MIN_POSITIVE);
        let line = |(k, omega): (usize, f64)| (omega, (signal.coefficient(k, 0) / bound * omega.powf(tilt)).norm_sqr());
        Self::normalised(
            signal.frequencies().enumerate().take_while(|&(k, omega)| k < 2 || omega <= top).map(line).collect(),
        )
    }

    fn normalised(lines: Vec<(f64, f64)>) -> Self {
        let total = lines.iter().map(|(_, power)| power).sum::<f64>().max(f64::MIN_POSITIVE);
        Self { lines: lines.into_iter().map(|(omega, power)| (omega, power / total)).collect() }
    }

    /// Each frequency with its share of the power.
    pub fn lines(&self) -> impl Iterator<Item = (f64, f64)> {
        self.lines.iter().copied()
    }

    /// The root mean square of a function of frequency.
    pub fn rms(&self, of: impl Fn(f64) -> f64) -> f64 {
        let audible = self.lines.iter().filter(|(_, share)| *share > f64::EPSILON.powi(2));
        audible.map(|&(omega, share)| share * of(omega).powi(2)).sum::<f64>().sqrt()
    }

    /// The typical frequency. A long, weak tail does not move it.
    pub fn centre(&self) -> f64 {
        self.band(0.7)
    }

    /// The relative L2 size of what lies above `omega`.
    pub fn tail(&self, omega: f64) -> f64 {
        self.rms(|line| if line > omega { 1.0 } else { 0.0 })
    }

    /// The lowest frequency whose [`Self::tail`] is at most `level`.
    pub fn band(&self, level: f64) -> f64 {
        let mut tail = 0.0;
        let exceeds = |&(_, share): &(f64, f64)| {
            tail += share;
            tail > level * level
        };
        self.lines[self.lines.iter().rposition(exceeds).unwrap_or(0).max(1)].0
    }

    /// The highest frequency that was looked at.
    pub fn top(&self) -> f64 {
        self.lines[self.lines.len() - 1].0
    }
}
