//! `model.parameters`: the parameters that `model.file` holds beside the velocity.

use super::parameter_file::usual_names;
use crate::config::keys::Keys;
use crate::error::{Result, require};
use crate::io::Format;
use crate::io::metadata::dataset::Dataset;
use crate::io::metadata::heading::words;
use crate::model::Parameter;
use crate::model::Parameter::{Q, Qs, Velocity};

const KEY: &str = "model.parameters";

/// Has each that is wanted read from the file, as `model.vs.file` and the like would. Warns of those that are passed over.
pub fn take(keys: &mut Keys, dataset: &Dataset, warnings: &mut Vec<String>) -> Result<()> {
    let holds = |name: &String, parameter: Parameter| {
        // A column's heading may go on with its unit.
        let stored_name = match dataset.format {
            Some(Format::Text) => words(name).into_iter().next(),
            _ => name.rsplit('/').next().map(str::to_lowercase),
        };
        stored_name.is_some_and(|stored_name| usual_names(parameter).contains(&stored_name.as_str()))
    };
    let name_of =
        |&parameter: &Parameter| Some((parameter, dataset.others.iter().find(|name| holds(name, parameter))?));
    let held: Vec<(Parameter, &String)> = Parameter::ALL[1..].iter().filter_map(name_of).collect();
    let is_given = |keys: &Keys, parameter: Parameter| {
        let [table, file] = ["", ".file"].map(|key| format!("model.{}{key}", parameter.name()));
        let is_value = keys.get::<toml::Value>(&table, "", |_| true).is_ok_and(|value| value.is_some());
        is_value || keys.has(&file) || keys.array(&file).is_some() || keys.has(&format!("{table}.vp_ratio"))
    };

    let Some(wanted) = wanted(keys, held.iter().map(|(parameter, _)| *parameter).collect())? else {
        let unused: Vec<&str> =
            held.iter().filter(|entry| !is_given(keys, entry.0)).map(|entry| entry.0.name()).collect();
        warnings.extend((!unused.is_empty()).then(|| {
            format!(
                "model.file also holds {}, which this job leaves unused. Set {KEY} = \"all\" to take them, or {KEY} = \
                 [\"velocity\"] if that alone is meant",
                unused.join(", ")
            )
        }));
        return Ok(());
    };
    for &(parameter, name) in held.iter().filter(|entry| wanted.contains(&entry.0)) {
        if is_given(keys, parameter) {
            continue;
        }
        keys.imply(&format!("model.{}.dataset", parameter.name()), name.as_str());
        for key in ["file", "format"] {
            let value = keys.get::<toml::Value>(&format!("model.{key}"), "", |_| true)?;
            value.into_iter().for_each(|value| keys.imply(&format!("model.{}.{key}", parameter.name()), value));
        }
        // A result's velocities hold at the frequency of the job that wrote it.
        dataset
            .q_frequency
            .filter(|_| matches!(parameter, Q | Qs))
            .into_iter()
            .for_each(|frequency| keys.imply("model.q_frequency", frequency));
    }
    Ok(())
}

/// Of those that the file holds. Nothing if the key is not given.
fn wanted(keys: &Keys, held: Vec<Parameter>) -> Result<Option<Vec<Parameter>>> {
    if keys.get::<String>(KEY, "", |name| name.trim().eq_ignore_ascii_case("all")).is_ok_and(|name| name.is_some()) {
        return Ok(Some(held));
    }
    let expected = format!("\"all\", or a list from {:?}", Parameter::ALL.map(Parameter::name));
    let are_known = |names: &Vec<String>| names.iter().all(|name| Parameter::named(name).is_some());
    let Some(names) = keys.get(KEY, &expected, are_known)? else { return Ok(None) };
    let wanted: Vec<Parameter> = names.iter().filter_map(|name| Parameter::named(name)).collect();
    for parameter in &wanted {
        let why =
            format!("model.file holds no {0} beside its velocity. Leave it out, and give model.{0}", parameter.name());
        require!(*parameter == Velocity || held.contains(parameter), "{}", keys.refuse(KEY, why));
    }
    Ok(Some(wanted))
}
