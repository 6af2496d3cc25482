//! The pictures of a result file.

use super::command::{Plot, Subject};
use crate::error::{Result, bad_input, require};
use crate::grid::{Space, Y};
use crate::io::{self, hdf};
use crate::job::Report;
use crate::model::{Model, Parameter};
use crate::physics::shear_horizontal;
use crate::plot::section::Section;
use crate::plot::{curves, save_animation, scenes};
use crate::problem::Selection;
use crate::store::Claim;
use crate::survey::Component;

impl Plot {
    /// Of a result's `traces` or `snapshots`, with its dataset.
    fn component(&self, file: &hdf::Reader, kind: &str) -> Result<(Component, String)> {
        let all = file.components(kind)?;
        let names: Vec<&str> = all.iter().map(|(component, _)| component.name()).collect();
        let wanted = self.component.as_deref().unwrap_or(names[0]);
        let found = all.into_iter().find(|&(component, _)| Component::named(wanted, &[component]).is_some());
        found.ok_or_else(|| bad_input!("--component {wanted}: its {kind} have only {names:?}"))
    }

    /// Of a result's `gradient` or `image`.
    fn dataset(&self, file: &hdf::Reader, kind: &str, parameter: Option<Parameter>) -> Result<String> {
        let (name, mend) = match (self.component.as_deref().map(str::to_lowercase), parameter) {
            (Some(name), _) if name != "pp" => (name, "--component takes pp, or in a solid ps"),
            (_, Some(parameter)) if parameter != Parameter::Velocity => {
                (parameter.name().into(), "Add it to imaging.parameters, or choose another --parameter")
            }
            _ => return Ok(kind.into()),
        };
        require!(file.has(&format!("{kind}_{name}")), "it has no {kind}_{name}. {mend}");
        Ok(format!("{kind}_{name}"))
    }

    pub(super) fn of_result(&self, file: &hdf::Reader, claim: &Claim) -> Result<()> {
        let report = file.text("report").ok().and_then(|text| serde_json::from_str::<Report>(&text).ok());
        let is_sh = report.is_some_and(|report| report.physics.starts_with(shear_horizontal::NAME));
        let (model, animated) = (Model { is_sh, ..file.model()? }, io::extension(&self.output) == "gif");
        let held = [(Subject::Image, "image"), (Subject::Gradient, "gradient"), (Subject::Gather, "traces")];
        let usual = held.into_iter().find(|(_, name)| file.has(name)).map_or(Subject::Model, |(subject, _)| subject);
        let usual = if self.parameter.is_some() && usual == Subject::Gather { Subject::Model } else { usual };
        let subject = self.what.unwrap_or(if animated || self.snapshot.is_some() { Subject::Snapshot } else { usual });
        let (display, mut section) = (self.display(subject)?, self.section(&model, subject)?);
        if file.has("traces") {
            (section.sources, section.receivers) =
                (file.positions("sources", self.shot)?, file.positions("receivers", self.shot)?);
        }
        let (all, kept) = (Selection::every(1, &model.grid), file.snapshot_nodes(&model)?);
        let kept = kept.as_ref().unwrap_or(&all);
        let field = |name: &str, at: &[usize]| {
            let (array, nodes) = (file.read(name, at)?, if at.is_empty() { &all } else { kept });
            require!(array.shape == model.grid.space().pick(nodes.shape()), "/{name} does not have the model's shape");
            Ok(array.values)
        };
        // An inversion is drawn by a parameter that it changed.
        let changed = model.properties().find(|(parameter, _)| file.has(&format!("coverage_{}", parameter.name())));
        section.shown = changed
            .filter(|_| self.parameter.is_none() && [Subject::Model, Subject::Coverage].contains(&subject))
            .unwrap_or(section.shown);
        let coverage =
            if changed.is_some() { format!("coverage_{}", section.shown.0.name()) } else { "coverage".into() };
        let picture = match subject {
            Subject::Model if file.has(&coverage) && !self.no_fade => {
                section.faded("Inverted model, pale where the data sees little", &field(&coverage, &[])?)?
            }
            Subject::Coverage => {
                require!(
                    file.has(&coverage),
                    "it has no {coverage}. Name a finished inversion, and a parameter that it changed"
                );
                section.coverage(&field(&coverage, &[])?)?
            }
            Subject::Model => section.velocity(if file.has("band_misfit") { "Inverted model" } else { "Model" })?,
            Subject::Map => {
                let sources = (0..file.shot_indices()?.len()).map(|shot| file.positions("sources", shot));
                Section { sources: sources.collect::<Result<Vec<_>>>()?.concat(), ..section }.map()?
            }
            Subject::Gradient => {
                section.gradient(&field(&self.dataset(file, "gradient", Some(section.shown.0))?, &[])?)?
            }
            Subject::Image => section.image(&field(&self.dataset(file, "image", self.parameter)?, &[])?)?,
            Subject::Misfit => curves::misfit(file.list("misfit")?, file.list("band_frequency").unwrap_or_default())?,
            Subject::Wavelet => {
                require!(file.has("wavelet"), "it has no wavelet. Image with imaging.wavelet = \"estimate\"");
                curves::wavelets(
                    &file.list("wavelet_time")?,
                    &file.list("wavelet")?,
                    &file.list("wavelet_shot").unwrap_or_default(),
                )?
            }
            Subject::Gathers => {
                require!(file.has("gathers"), "it has no gathers. Migrate with imaging.gathers");
                let (lines, near) = (file.list("gather_y").unwrap_or(vec![0.0]), section.cuts[Y]);
                let line =
                    near.map_or(lines.len() / 2, |near| lines.partition_point(|&y| y < near).min(lines.len() - 1));
                let (places, offsets) = (file.list("gather_x")?, file.list("gather_offset")?);
                let at = |x: usize| if model.grid.space() == Space::Volume { vec![x, line] } else { vec![x] };
                let gathers = (0..places.len())
                    .map(|x| Ok(file.read("gathers", &at(x))?.to_f64()))
                    .collect::<Result<Vec<_>>>()?;
                scenes::offset_gathers(&gathers, (&places, &offsets), &model, display)?
            }
            Subject::Gather | Subject::Dispersion => {
                let index = file.shot_indices()?.get(self.shot).copied().unwrap_or(self.shot);
                let (component, name) = self.component(file, "traces")?;
                let (traces, points) = (
                    file.read(&name, &[self.shot])?
                        .values
                        .padded(1, section.receivers.len() * file.list("time")?.len()),
                    (section.sources[0], &section.receivers[..]),
                );
                self.traces((&format!("Shot {index}"), Some(component)), &traces, file.contents()?.time, points)?
            }
            Subject::Snapshot => {
                require!(
                    file.has("snapshots"),
                    "it has no snapshots. Run with output.snapshots or output.snapshot_interval"
                );
                let (component, name) = self.component(file, "snapshots")?;
                section.display.component = Some(component);
                let (times, snapshot) = (file.list("snapshot_times")?, |index| field(&name, &[self.shot, index]));
                if animated {
                    let mut order: Vec<usize> = (0..times.len()).collect();
                    order.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
                    let clip = display.clip(&snapshot(order.get(order.len() / 2).copied().unwrap_or(0))?);
                    return save_animation(
                        claim,
                        order.into_iter().map(|index| section.snapshot(&snapshot(index)?, kept, times[index], clip)),
                    );
                }
                let index = self.snapshot.unwrap_or(times.len().saturating_sub(1));
                let values = snapshot(index)?;
                section.snapshot(&values, kept, times.get(index).copied().unwrap_or(f64::NAN), display.clip(&values))?
            }
        };
        require!(!animated, "only snapshots can be animated. End the name in .png");
        picture.save(claim)
    }
}
