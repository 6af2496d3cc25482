//! The data of a job, a shot at a time.

use std::sync::{Mutex, PoisonError};

use sha2::{Digest, Sha256};

use super::catalog::Catalog;
use super::files::Files;
use super::matching::{Matching, NONE, Slots};
use super::orientation::{Bearing, Orientation};
use super::recorded::{Known, Recorded};
use super::retime::retime;
use super::{Counts, Reading, count};
use crate::array::peak;
use crate::error::{Result, bad_input, require};
use crate::grid::{Position, distance};
use crate::io::metadata::traces::{Content, Label, Origin};
use crate::problem::Problem;
use crate::survey::{Component, PointSource, Receivers, Survey, TimeAxis};

/// The share of a shot's peak at which a trace counts as heard.
const AUDIBLE: f64 = 1e-3;

pub struct Observed {
    files: Mutex<Files>,
    slots: Slots,
    /// Whether the slots are those of each source, to be blended as the job fires them.
    is_separate: bool,
    reading: Reading,
    components: Vec<Component>,
    /// Whether the headers' components count.
    reads_sensors: bool,
    orientation: Orientation,
    time: TimeAxis,
    /// Each shot's number in the config's survey, and each receiver's in its shot if weights need that.
    numbers: Vec<usize>,
    receivers: Vec<Vec<usize>>,
    /// The job's shots that are wanted and have data.
    pub shots: Vec<usize>,
    pub counts: Counts,
    pub is_array: bool,
    /// A hash of those shots' values.
    pub fingerprint: String,
}

impl Observed {
    /// Takes what lies outside the model out of the problem's survey.
    pub fn new(
        mut catalog: Catalog,
        problem: &mut Problem,
        reading: &Reading,
        selected: Option<&[usize]>,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let Problem { survey, model, instruments, time, .. } = &*problem;
        let (orientation, scales) = (Orientation::new(&catalog, problem, reading), reading.conventions.scales.len());
        warnings.append(&mut catalog.caveats);
        warnings.extend(orientation.doubt(&mut catalog).filter(|_| !reading.ignores_headers));
        warnings.extend(orientation.doubt_of_stations(&catalog, problem));
        require!(
            [0, instruments.components.len()].contains(&scales),
            "imaging.component_scales has {scales} numbers, and the receivers have {} components. Give one for each",
            instruments.components.len()
        );
        let records = &catalog.records;
        let is_separate = survey.is_simultaneous()
            && records.len() == survey.sources.len()
            && (records.len() != survey.shots() || records.iter().any(|record| record.source != records[0].source));
        require!(
            !is_separate || !matches!(survey.receivers, Receivers::Moving(_)) && survey.distinct_spreads().len() == 1,
            "its shots can be blended only if they share their receivers. Give one fixed spread, or unset sources.simultaneous"
        );
        if let Origin::Array(shape) = &catalog.origin {
            require!(
                reading.interval.is_some() || shape.last() == Some(&time.samples()),
                "the data has the shape {shape:?}, and the job has {} samples. Give data of this survey, or its imaging.sample_interval",
                time.samples()
            );
        }
        let apart = Survey { firing: None, ..survey.clone() };
        let matching = Matching {
            catalog: &catalog,
            survey: if is_separate { &apart } else { survey },
            model,
            components: &instruments.components,
            selected: selected.filter(|_| !is_separate),
            reading,
            unlabelled: Vec::new(),
            reads_sensors: true,
        }
        .settled(warnings)?;
        let (slots, mut counts) = (matching.slots(warnings)?, Counts::new());
        let (entries, reads_sensors) = (|| catalog.entries(), matching.reads_sensors);
        for (name, content) in [("dead", Content::Dead), ("auxiliary", Content::Auxiliary)] {
            count(&mut counts, name, entries().filter(|entry| entry.content == content).count());
        }
        count(
            &mut counts,
            "unlisted",
            entries().filter(|entry| entry.is_live()).count() - filled(slots.iter().flatten().flatten()),
        );
        if let Some(weights) = &reading.weights {
            let expected = [survey.shots(), survey.receiver_count()];
            require!(
                weights.shape == expected,
                "imaging.weights has the shape {:?}, and [shot, receiver] is {expected:?}. Give a weight for each trace",
                weights.shape
            );
        }
        let wanted: Vec<usize> = selected.map_or((0..survey.shots()).collect(), Vec::from);
        require!(!wanted.is_empty(), "no shot is selected. Choose from 0 to {}", survey.shots() - 1);
        for &shot in &wanted {
            require!(shot < survey.shots(), "there is no shot {shot}. Choose from 0 to {}", survey.shots() - 1);
            require!(
                is_separate || slots[shot].is_some(),
                "it holds {} of {} shots, and shot {shot} is missing. Give data of this survey, or choose its shots",
                slots.iter().flatten().count(),
                slots.len()
            );
        }
        let listed = slots.iter().flatten().flatten();
        let unfilled = listed.clone().count() - filled(listed);
        let missing = unfilled.saturating_sub(counts["dead"] as usize);
        count(&mut counts, "missing", missing);
        warnings.extend((missing > 0).then(|| {
            let lacks = |(kind, component): (usize, &Component)| {
                let of_shot = |slots: &Vec<u32>| {
                    filled(slots.chunks(slots.len() / instruments.components.len()).nth(kind).into_iter().flatten())
                };
                (slots.iter().flatten().map(of_shot).sum::<usize>() == 0)
                    .then(|| format!(", among them all of {}", component.name()))
            };
            let whole: String = instruments.components.iter().enumerate().filter_map(lacks).collect();
            format!("the data lacks {missing} of the traces that the survey lists{whole}. The others are fitted")
        }));
        let mut observed = Self {
            is_array: matches!(catalog.origin, Origin::Array(_)) && catalog.files.paths().next().is_none(),
            files: catalog.files.into(),
            slots,
            is_separate,
            reading: reading.clone(),
            components: instruments.components.clone(),
            reads_sensors,
            orientation,
            time: *time,
            numbers: (0..survey.shots()).collect(),
            receivers: Vec::new(),
            shots: Vec::new(),
            counts,
            fingerprint: String::new(),
        };
        observed.keep_inside(problem);
        observed.shots = wanted.iter().filter_map(|number| observed.numbers.binary_search(number).ok()).collect();
        Ok(observed)
    }

    /// If nothing is inside, all is left for the job's checks to explain.
    fn keep_inside(&mut self, problem: &mut Problem) {
        let (survey, model) = (&problem.survey, &problem.model);
        let inside =
            |shot: usize| survey.receivers_of(shot).into_iter().map(|at| model.grid.contains(at)).collect::<Vec<_>>();
        let is_kept = |&shot: &usize| {
            (survey.is_simultaneous() || model.grid.contains(survey.sources[shot])) && inside(shot).contains(&true)
        };
        let (kept, before): (Vec<usize>, _) =
            ((0..survey.shots()).filter(is_kept).collect(), filled(self.slots.iter().flatten().flatten()));
        let is_whole =
            kept.len() == survey.shots() && survey.distinct_spreads().all(|shot| !inside(shot).contains(&false));
        if !is_whole && !kept.is_empty() {
            let held: Vec<usize> = if self.is_separate { (0..self.slots.len()).collect() } else { kept.clone() };
            let cut = |&shot: &usize| {
                let slots = self.slots[shot]
                    .take()?
                    .into_iter()
                    .zip(inside(if self.is_separate { 0 } else { shot }).into_iter().cycle());
                Some(slots.filter_map(|(trace, is_inside)| is_inside.then_some(trace)).collect())
            };
            self.slots = held.iter().map(cut).collect();
            let places = |&shot: &usize| {
                (0..).zip(inside(shot)).filter_map(|(index, is_inside)| is_inside.then_some(index)).collect()
            };
            self.receivers = kept.iter().filter(|_| self.reading.weights.is_some()).map(places).collect();
            (problem.survey, self.numbers) = (survey.cut_to(&kept, |at| model.grid.contains(at)), kept);
        }
        count(&mut self.counts, "outside", before - filled(self.slots.iter().flatten().flatten()));
    }

    /// Reads all that is wanted once: to refuse what is not finite, and to leave out what has nothing to fit.
    pub fn review(&mut self, problem: &Problem, warnings: &mut Vec<String>) -> Result<()> {
        let held: Vec<usize> = if self.is_separate { (0..self.slots.len()).collect() } else { self.shots.clone() };
        let (mut hash, samples, mut silent, mut has_sound) = (Sha256::new(), self.time.samples(), Vec::new(), false);
        let apart = Survey { firing: None, ..problem.survey.clone() };
        // A trace that is zero was not recording, if the slowest wave has passed it or one that is farther away is heard.
        let passed = problem.wavelet.onset(1.0) - self.time.start;
        for &shot in &held {
            let Recorded { values, known, .. } = self.read(&problem.survey, shot, 0.0)?;
            if let Some(at) = values.iter().position(|value| !(0.0..1e100).contains(&value.abs())) {
                return Err(bad_input!(
                    "shot {}, trace {} has {} at sample {} (all counted from 0). Flag the trace as dead, or zero or repair it",
                    self.numbers.get(shot).unwrap_or(&shot),
                    at / samples,
                    values[at],
                    at % samples
                ));
            }
            hash.update(bytemuck::cast_slice(&values));
            let survey = if self.is_separate { &apart } else { &problem.survey };
            let (point_sources, receivers, slots) =
                (survey.point_sources(shot), survey.receivers_of(shot), self.slots[shot].iter_mut().flatten());
            let range =
                |at: Position| point_sources.iter().map(|source| distance(source.at, at)).fold(f64::MAX, f64::min);
            let audible = AUDIBLE * peak(&values);
            let heard =
                values.chunks(samples).zip(receivers.iter().cycle()).filter(|(trace, _)| peak(*trace) > audible);
            let heard = heard
                .filter(|_| !self.reading.conventions.follows_51370dd)
                .map(|(_, &at)| range(at))
                .fold(0.0, f64::max);
            for (index, (slot, &at)) in
                slots.zip(receivers.iter().cycle()).enumerate().filter(|(_, (slot, _))| **slot != NONE)
            {
                let is_zero = values[index * samples..][..samples].iter().all(|&value| value == 0.0);
                let is_due = |point_source: &PointSource| {
                    point_source.delay + passed + distance(point_source.at, at) / problem.model.slowest
                        < known[index].span.end as f64 * self.time.interval
                };
                has_sound |= !is_zero;
                if known[index].is_empty() {
                    *slot = NONE;
                    count(&mut self.counts, "outside", 1);
                } else if is_zero && (range(at) < heard || point_sources.iter().any(is_due)) {
                    silent.push((shot as u32, index as u32));
                }
            }
        }
        for &(shot, index) in silent.iter().filter(|_| has_sound) {
            self.slots[shot as usize].iter_mut().for_each(|slots| slots[index as usize] = NONE);
            count(&mut self.counts, "dead", 1);
        }
        let used = |shot: usize| filled(self.slots[shot].iter().flatten());
        let total = held.iter().map(|&shot| used(shot)).sum();
        let shots = self.shots.iter().copied().filter(|&shot| self.is_separate || used(shot) > 0).collect();
        (self.shots, self.fingerprint) = (shots, hex::encode(hash.finalize()));
        let left_out: Vec<String> = self
            .counts
            .iter()
            .filter(|(_, traces)| **traces > 0)
            .map(|(why, traces)| format!("{traces} {why}"))
            .collect();
        require!(
            total > 0,
            "no trace is left to fit: {}. Check the positions, imaging.time_zero and imaging.delay",
            left_out.join(", ")
        );
        let [outside, unlisted] = ["outside", "unlisted"].map(|name| self.counts[name]);
        warnings.extend(
            (outside > 0).then(|| format!("{outside} traces lie outside the model or the record, and are left out")),
        );
        warnings.extend((unlisted > 0).then(|| {
            format!("{unlisted} traces have no source, receiver or component in the config, and are left out")
        }));
        count(&mut self.counts, "used", total);
        Ok(())
    }

    /// The job's record now starts this much earlier, and may be longer. The data ends where it did.
    pub fn start_earlier(&mut self, seconds: f64) {
        self.reading.time_zero += seconds;
        self.time = TimeAxis { duration: self.time.duration + seconds, start: self.time.start - seconds, ..self.time };
    }

    /// A job's shot in the config's survey.
    pub fn number(&self, shot: usize) -> usize {
        self.numbers[shot]
    }

    /// The traces in one list of slots, made later by `delay`.
    fn read(&self, survey: &Survey, held: usize, delay: f64) -> Result<Recorded> {
        let (slots, samples) = (self.slots[held].as_deref().unwrap_or_default(), self.time.samples());
        let (mut recorded, mut bearings) = (Recorded::default(), vec![None; slots.len()]);
        (recorded.values, recorded.known) = (vec![0.0; slots.len() * samples], vec![Known::default(); slots.len()]);
        let receivers = survey.receivers_of(if self.is_separate { 0 } else { held });
        for (slot, out) in recorded.values.chunks_mut(samples).enumerate().filter(|(slot, _)| slots[*slot] != NONE) {
            let (trace, kind) = (slots[slot] as usize, slot / receivers.len());
            let (label, values, is_named) = {
                let mut files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
                (files.label(trace)?, files.values(trace)?, files.is_named(trace))
            };
            recorded.known[slot] = self.retimed(&label, &values, delay, out)?;
            let sign = if label.reversed == Some(self.components[kind]) { -1.0 } else { 1.0 };
            let factor = sign * label.factor.unwrap_or(1.0) * self.reading.conventions.scales.get(kind).unwrap_or(&1.0);
            out.iter_mut().for_each(|value| *value *= factor);
            if let (Content::Seismic(sensor), true) = (label.content, self.reads_sensors || is_named) {
                bearings[slot] = Bearing::of(sensor, &label);
            }
        }
        let source = if self.is_separate { survey.sources[held] } else { survey.source_of(held) };
        self.orientation.apply(&mut recorded, &bearings, (source, &receivers)).map(|()| recorded)
    }

    fn retimed(&self, label: &Label, values: &[f64], delay: f64, out: &mut [f64]) -> Result<Known> {
        let (time_zero, unit) = (self.reading.time_zero, self.time.interval);
        let interval =
            self.reading.interval.or(label.interval).or((values.len() == self.time.samples()).then_some(unit));
        let interval =
            interval.ok_or_else(|| bad_input!("its headers give no sample interval. Set imaging.sample_interval"))?;
        let (start, quiet) = (self.reading.delay.unwrap_or(label.start) + time_zero + delay, delay - self.time.start);
        let span = retime(values, (start / unit, interval / unit), quiet / unit + 1e-6, out);
        // A source that fires late has sent nothing before.
        let mut known = Known::all_of(if delay > 0.0 && start <= quiet + 1e-9 { 0..span.end } else { span });
        if let Some(times) = label.mute {
            let sample = |index: f64| ((start + index * interval) / unit - 1e-6).ceil() as usize;
            let [from, to] = times.map(|time| (time - label.start) / interval);
            // Programs differ on the two times, so zeros at either end count as muted too.
            let first = values.iter().position(|&value| value != 0.0).unwrap_or(0) as f64;
            let end = values.iter().rposition(|&value| value != 0.0).map_or(values.len(), |last| last + 1) as f64;
            // No mute covers all that a trace has. Seismic Unix gives the start of a bottom mute as the end.
            let is_mute = from <= to && (from > first || end > to + 1.0);
            let kept = Known {
                span: sample(first)..sample(end),
                muted: if is_mute { sample(from)..sample(to) + 1 } else { 0..0 },
            };
            known = known.shared_with(&kept);
        }
        Ok(known)
    }

    /// With as many samples as the problem's record, which may be longer than the data's.
    pub fn shot(&self, problem: &Problem, shot: usize) -> Result<Recorded> {
        let mut recorded =
            if self.is_separate { self.blend(problem, shot)? } else { self.read(&problem.survey, shot, 0.0)? };
        let (recorded_samples, samples) = (self.time.samples(), problem.time.samples());
        if samples != recorded_samples {
            let padded = |trace: &[f64]| [trace, &vec![0.0; samples - recorded_samples]].concat();
            recorded.values = recorded.values.chunks(recorded_samples).flat_map(padded).collect();
        }
        let receivers = recorded.known.len() / problem.instruments.components.len();
        let weight = |trace: usize| {
            let receiver = self.receivers.get(shot).map_or(trace % receivers, |places| places[trace % receivers]);
            self.reading
                .weights
                .as_ref()
                .map_or(1.0, |table| table.values[self.numbers[shot] * table.shape[1] + receiver])
        };
        Ok(Recorded { weights: (0..recorded.known.len()).map(weight).collect(), ..recorded })
    }

    /// The sum is known only where all its parts are.
    fn blend(&self, problem: &Problem, shot: usize) -> Result<Recorded> {
        let (traces, samples) = (problem.trace_count(), self.time.samples());
        let mut sum = Recorded {
            values: vec![0.0; traces * samples],
            known: vec![Known::all_of(0..samples); traces],
            weights: Vec::new(),
        };
        for PointSource { source, weight, delay, .. } in problem.survey.point_sources(shot) {
            let part = self.read(&problem.survey, source, delay)?;
            require!(part.known.len() == traces, "the data has no shot of source {source}. Give its weight as 0");
            sum.values.iter_mut().zip(part.values).for_each(|(sum, value)| *sum += weight * value);
            sum.known.iter_mut().zip(&part.known).for_each(|(known, of_part)| *known = known.shared_with(of_part));
        }
        Ok(sum)
    }
}

fn filled<'a>(slots: impl Iterator<Item = &'a u32>) -> usize {
    slots.filter(|&&trace| trace != NONE).count()
}
