//! A fibre against geophones: the mean strain rate of a straight piece is the difference of the velocities at its ends.

use faberwave::Config;

use crate::support::*;

type Point = [f64; 2];

fn half_space() -> Config {
    tiny("model={velocity=3000,vs=1700,density=2300} sources={positions=[[100,250]],kind='force-z'} tolerance=1e-3")
}

fn listed(points: &[Point]) -> String {
    format!("{points:?}").replace(' ', "")
}

/// The mean strain rate along a path.
fn by_geophones(config: &Config, path: &[Point]) -> Vec<f64> {
    let results = run(config, &format!("receivers={{positions={},components=['vx','vz']}}", listed(path)));
    let (velocities, samples) = (components(&results, &["vx", "vz"]), results.time.shape()[0]);
    let ways = Vec::from_iter(path.windows(2).map(|ends| [0, 1].map(|axis| ends[1][axis] - ends[0][axis])));
    let lengthening = |sample: usize, piece: usize, way: Point| {
        let at = piece * samples + sample;
        dot(&way, &[0, 1].map(|axis| velocities[axis][at + samples] - velocities[axis][at])) / way[0].hypot(way[1])
    };
    let length: f64 = ways.iter().map(|way| way[0].hypot(way[1])).sum();
    let total = |sample| ways.iter().enumerate().map(|(piece, &way)| lengthening(sample, piece, way)).sum::<f64>();
    (0..samples).map(|sample| total(sample) / length).collect()
}

/// Each channel's trace.
fn by_fibre(config: &Config, channels: &[Point], more: &str) -> Vec<Vec<f64>> {
    let results = run(config, &format!("receivers={{positions={},components='das'}} {more}", listed(channels)));
    results.traces.to_f64().chunks(results.time.shape()[0]).map(<[f64]>::to_vec).collect()
}

#[test]
fn a_gauge_follows_its_fibre_round_a_bend() {
    let along = |metres: f64| [400.0 + metres.max(0.0), 300.0 + metres.min(0.0)];
    let channels = Vec::from_iter((-10..=10).map(|channel| along(2.0 * f64::from(channel))));
    let traces = by_fibre(&half_space(), &channels, "receivers.gauge_length=20");
    for channel in [7, 10, 14] {
        let middle = 2.0 * (channel as f64 - 10.0);
        let expected = by_geophones(&half_space(), &[middle - 10.0, 0.0, middle + 10.0].map(along));
        assert!(error(&traces[channel], &expected) < 2e-3, "{channel}: {}", error(&traces[channel], &expected));
    }
}

#[test]
fn rounded_coordinates_do_not_turn_a_channel() {
    let along = |metres: f64| [400.0 + 0.28 * metres, 200.0 + 0.96 * metres];
    let channels = Vec::from_iter((0..24).map(|channel| along(f64::from(channel)).map(f64::round)));
    let traces = by_fibre(&half_space(), &channels, "receivers.gauge_length=10");
    for channel in [0, 5, 12, 23] {
        let expected = by_geophones(&half_space(), &[-5.0, 5.0].map(|reach| along(channel as f64 + reach)));
        assert!(error(&traces[channel], &expected) < 0.03, "{channel}: {}", error(&traces[channel], &expected));
    }
}

#[test]
fn channels_under_the_surface_are_as_good_as_geophones_on_a_finer_grid() {
    let (config, depths) = (with(&half_space(), "wavelet.peak_frequency=12"), [5.0, 10.0, 20.0, 40.0]);
    let traces = by_fibre(&config, &depths.map(|depth| [400.0, depth]), "receivers.gauge_length=10");
    let finer = with(&config, "grid.spacing=2.5 boundary.pml_cells=60");
    for (trace, depth) in traces.iter().zip(depths) {
        let expected = by_geophones(&finer, &[-5.0, 5.0].map(|reach| [400.0, depth + reach]));
        assert!(error(trace, &expected) < 0.03, "{depth}: {}", error(trace, &expected));
    }
}
