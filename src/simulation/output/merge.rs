//! Joining the parts of a survey.

use std::path::PathBuf;

use super::target::Output;
use crate::error::{Cause, Result, bad_input, require};
use crate::io::hdf;
use crate::io::metadata::contents::Contents;
use crate::io::output::gathers::Targets;
use crate::job::Report;

/// Joins HDF5 parts of one survey in the order of its shots. Gives the report and the files written.
pub fn merge(parts: &[PathBuf], output: &Output, allow_gaps: bool) -> Result<(Report, Vec<PathBuf>)> {
    let (mut first, mut places, mut wall_seconds) = (None::<(Contents, Report)>, Vec::new(), 0.0);
    let (mut warnings, mut reruns) = (Vec::new(), 0);
    for path in parts {
        let read = || {
            let file = hdf::Reader::open(path)?;
            file.verify()?;
            let report: Report = serde_json::from_str(&file.text("report")?)
                .map_err(|error| bad_input!("its report is damaged: {error}"))?;
            Ok((file.contents()?, report, file.shot_indices()?))
        };
        let (contents, report, indices) = read().map_err(|error: Cause| error.within(path.display()))?;
        wall_seconds += report.wall_seconds.unwrap_or(0.0);
        reruns += report.reruns.unwrap_or(0);
        for warning in &report.warnings {
            if !warnings.contains(warning) {
                warnings.push(warning.clone());
            }
        }
        let fingerprint = contents.fingerprint.clone();
        require!(
            first.get_or_insert((contents, report)).0.fingerprint == fingerprint,
            "{} and {} come from different configs or models. Merge parts of one survey",
            parts[0].display(),
            path.display()
        );
        places.extend(indices.into_iter().enumerate().map(|(place, index)| (index, path, place)));
    }
    let (contents, report) = first.ok_or_else(|| bad_input!("name the parts to merge"))?;
    places.sort();
    if let Some(pair) = places.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(bad_input!(
            "shot {} is in both {} and {}. Leave one out",
            pair[0].0,
            pair[0].1.display(),
            pair[1].1.display()
        ));
    }
    require!(
        allow_gaps || places.len() == contents.survey_shots,
        "the parts hold {} of {} shots, and the first missing is shot {}. Add its part, or add --allow-gaps",
        places.len(),
        contents.survey_shots,
        places.iter().zip(0..).take_while(|(place, index)| place.0 == *index).count()
    );

    let contents = Contents { shots: places.len(), ..contents };
    let targets = Targets::claim(&output.path, output.byte_order, &contents, parts)?;
    targets.files.iter().try_for_each(|(claim, _)| claim.require_free(output.force))?;
    let mut writer = targets.create(&contents)?;
    for (index, path, place) in places {
        writer.write(
            &hdf::Reader::open(path)
                .and_then(|file| file.gather(place, index))
                .map_err(|error| error.within(path.display()))?,
        )?;
    }
    let report =
        Report { warnings, reruns: Some(reruns), shots: contents.shots, wall_seconds: Some(wall_seconds), ..report };
    writer.finish(&report.to_json()).map(|()| (report, targets.paths()))
}
