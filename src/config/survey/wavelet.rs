//! The `wavelet` table.

use crate::config::keys::Keys;
use crate::error::{Result, require};
use crate::io::wavelet::{self, Samples};
use crate::limits;
use crate::signal::Wavelet;
use crate::survey::TimeAxis;
use crate::units::short;

const KEY: &str = "wavelet.file";

/// The job's wavelet, and with `wavelet.each` that of each source. The job's is then the sharpest of them.
///
/// A wavelet that starts before t = 0 makes the run start with it, and so sets where the record starts.
pub fn read(keys: &mut Keys, time: &mut TimeAxis) -> Result<(Wavelet, Vec<Wavelet>)> {
    let is_each = keys.flag("wavelet.each")? == Some(true);
    let all = match (keys.array(KEY), keys.path(KEY)?) {
        (Some(array), _) if is_each => wavelet::from_rows(array),
        (Some(array), _) => wavelet::from_array(array).map(|samples| vec![samples]),
        (None, Some(path)) if is_each => wavelet::read_each(&path),
        (None, Some(path)) => {
            wavelet::read(&path, keys.count("wavelet.trace", 0..=limits::NODES)?).map(|(samples, files)| {
                keys.inputs.extend(files);
                vec![samples]
            })
        }
        (None, None) => {
            let peak_frequency = keys.need("wavelet.peak_frequency", "15.0", Keys::positive)?;
            let delay = keys.or("wavelet.delay", 1.5 / peak_frequency, Keys::non_negative)?;
            return Ok((Wavelet::Ricker { peak_frequency, delay }, Vec::new()));
        }
    };
    let all = all.map_err(|error| keys.refuse(KEY, error))?;
    require!(
        all.iter().all(|samples| (samples.start, samples.interval) == (all[0].start, all[0].interval)),
        "{}",
        keys.refuse(KEY, "its traces have different times. Give them one axis, and use sources.delays")
    );
    let wavelets = all.into_iter().map(|samples| sampled(keys, samples, time)).collect::<Result<Vec<_>>>()?;
    let highest: Vec<f64> = wavelets.iter().map(Wavelet::highest_frequency).collect();
    let sharpest = (0..wavelets.len()).max_by(|&a, &b| highest[a].total_cmp(&highest[b])).unwrap_or(0);
    Ok((wavelets[sharpest].clone(), if is_each { wavelets } else { Vec::new() }))
}

fn sampled(keys: &mut Keys, samples: Samples, time: &mut TimeAxis) -> Result<Wavelet> {
    let (key, interval_key) = (KEY, "wavelet.sample_interval");
    let Samples { values, start, interval: stated, has_unit } = samples;
    let in_ms = "Head its time column \"time (ms)\"";
    let interval = match stated {
        Some(stated) => keys.or(interval_key, stated, Keys::positive)?,
        None => keys.need(interval_key, "0.002", Keys::positive)?,
    };
    if let Some(stated) = stated.filter(|stated| (stated / interval - 1.0).abs() > 1e-3) {
        let is_ms = !has_unit && (stated / interval / 1e3 - 1.0).abs() < 1e-3;
        let mend = if is_ms { format!(", which looks like milliseconds. {in_ms}") } else { ". Remove the key".into() };
        return Err(keys.refuse(interval_key, format!("the file's times step by {stated}{mend}")));
    }
    require!(
        values.iter().any(|&sample| sample != 0.0),
        "{}",
        keys.refuse(key, "every sample is zero. Check the file")
    );

    // Zeros lead up to a late start. What is left over, less than a sample, is an early one.
    let zeros = (start / interval - 0.01).ceil().max(0.0);
    require!(
        (1e-12..=1e12).contains(&interval) && (start / interval).abs() < limits::WAVELET_SAMPLES as f64,
        "{}",
        keys.refuse(key, format!("its times start at {start} and step by {interval}. Shift them to start near 0"))
    );
    let lead = zeros * interval - start;

    time.start = if lead.abs() < 0.01 * interval { 0.0 } else { lead };
    let wavelet =
        Wavelet::Sampled { samples: std::iter::repeat_n(0.0, zeros as usize).chain(values).collect(), interval };

    let (peak, length) = (wavelet.onset(1.0) - time.start, 1.0 / wavelet.highest_frequency());
    if interval > 10.0 * time.interval && peak.max(length) > time.duration {
        let mend = match (stated, has_unit) {
            (None, _) => format!("{interval_key} looks like milliseconds. Give seconds"),
            (_, false) => format!("Its times look like milliseconds. {in_ms}"),
            _ => "Check its unit, which may be milliseconds".into(),
        };
        let why = format!(
            "it has a sample every {interval} s and peaks at {} s, but time.duration = {}. {mend}",
            short(peak),
            time.duration
        );
        return Err(keys.refuse(key, why));
    }
    Ok(wavelet)
}
