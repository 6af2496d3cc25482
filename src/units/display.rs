//! Numbers written for people to read.

/// `value` to four significant digits, without trailing zeros.
pub fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) { format!("{rounded}") } else { format!("{rounded:e}") }
}

/// An upper limit to three significant digits, rounded down so that it can be pasted back.
pub fn at_most(value: f64) -> String {
    let unit = digit(value, 3);
    short((value / unit).floor() * unit)
}

/// What one of a number's significant digits is worth. The first has the `place` 1.
pub fn digit(value: f64, place: i32) -> f64 {
    10f64.powf(value.log10().floor() + f64::from(1 - place))
}

/// A share, to two significant digits.
pub fn percent(share: f64) -> String {
    format!("{} %", short(format!("{:.1e}", 100.0 * share).parse().unwrap_or(share)))
}

/// Roughly, in seconds, minutes or hours.
pub fn duration(seconds: f64) -> String {
    match seconds {
        ..100.0 => format!("{seconds:.0} s"),
        ..6000.0 => format!("{:.0} minutes", seconds / 60.0),
        _ => format!("{:.0} hours", seconds / 3600.0),
    }
}

/// A byte count in kB, MB or GB.
pub fn bytes(count: u64) -> String {
    bytesize::ByteSize(count).display().si().to_string()
}

/// A byte count, rounded and in full.
pub fn exact_bytes(count: u64) -> String {
    format!("{} ({count} bytes)", bytes(count))
}

/// Coordinates in brackets, to the millimetre.
pub fn position(point: &[f64]) -> String {
    let shown =
        |&value: &f64| if value.abs() < 1.0 { short(value) } else { format!("{}", (value * 1e3).round() / 1e3) };
    format!("[{}]", point.iter().map(shown).collect::<Vec<_>>().join(", "))
}

/// Without the rounding in its last digits, as of 0.01 · 1000 or 0.3 − 0.2.
pub fn tidy(value: f64) -> f64 {
    format!("{value:.11e}").parse().unwrap_or(value)
}
