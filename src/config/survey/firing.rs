//! `sources.simultaneous`, `.weights` and `.delays`.

use std::sync::Arc;

use crate::config::keys::Keys;
use crate::error::{Result, require};
use crate::signal::Wavelet;
use crate::survey::Firing;

/// Nothing if each source fires the one wavelet alone.
pub fn read(keys: &Keys, sources: usize, wavelets: Vec<Wavelet>) -> Result<Option<Arc<Firing>>> {
    let is_simultaneous = keys.flag("sources.simultaneous")? == Some(true);
    let rows = |key: &str, what: &str, usual: f64, is_valid: fn(&f64) -> bool| {
        let expected =
            format!("{what} for each of the {sources} sources, or with sources.simultaneous such a list for each shot");
        let is_row = |row: &Vec<f64>| row.len() == sources && row.iter().all(is_valid);
        let are_rows =
            |rows: &Vec<Vec<f64>>| (rows.len() == 1 || is_simultaneous && rows.len() > 1) && rows.iter().all(is_row);
        match keys.get(key, &expected, is_row) {
            Ok(row) => Ok(vec![row.unwrap_or(vec![usual; sources])]),
            Err(_) => keys.get(key, &expected, are_rows).map(Option::unwrap_or_default),
        }
    };
    let is_weight = |weight: &f64| *weight == 0.0 || (1e-20..=1e20).contains(&weight.abs());
    let weights = rows("sources.weights", "a number", 1.0, is_weight)?;
    let delays = rows("sources.delays", "a time of 0 s or more", 0.0, |delay| (0.0..=1e12).contains(delay))?;
    require!(
        weights.len() == delays.len() || weights.len().min(delays.len()) == 1,
        "sources.weights has {} shots and sources.delays has {}. Give both as many",
        weights.len(),
        delays.len()
    );
    let is_silent =
        |row: &Vec<f64>| if is_simultaneous { row.iter().all(|&weight| weight == 0.0) } else { row.contains(&0.0) };
    require!(
        !weights.iter().any(is_silent),
        "{}",
        keys.refuse("sources.weights", "a shot is silent. Give it a weight, or remove it")
    );
    // A source may fire in another of the runs that go on from each other.
    let is_part = keys.has("initial.state")
        || keys.array("initial.state").is_some()
        || keys.flag("output.final_state")? == Some(true);
    let duration = keys.positive("time.duration")?.filter(|_| !is_part).unwrap_or(f64::INFINITY);
    require!(
        delays.iter().flatten().all(|&delay| delay < duration),
        "{}",
        keys.refuse("sources.delays", format!("a source fires after time.duration = {duration}. Give both in seconds"))
    );
    require!(
        wavelets.is_empty() || wavelets.len() == sources,
        "wavelet.file has {} wavelets for {sources} sources. Give one for each, or unset wavelet.each",
        wavelets.len()
    );
    let is_plain =
        !is_simultaneous && wavelets.is_empty() && !keys.has("sources.weights") && !keys.has("sources.delays");
    Ok((!is_plain).then(|| Arc::new(Firing { is_simultaneous, weights, delays, wavelets })))
}
