//! Dates and names, as these formats store them.

/// Seconds since 1970. `day` counts from 1 in its year.
pub fn epoch(year: i64, day: i64, [hour, minute, second]: [i64; 3]) -> f64 {
    let days_before = |year: i64| 365 * (year - 1) + (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
    (86_400 * (days_before(year) - days_before(1970) + day - 1) + 3600 * hour + 60 * minute + second) as f64
}

/// A field of text, without its padding.
pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).replace(char::is_control, " ").trim().to_owned()
}
