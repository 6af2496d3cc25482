//! `sources.kind`, and the components of receivers and snapshots.

use serde::Deserialize;

use crate::config::keys::Keys;
use crate::error::{Cause, Result, require};
use crate::grid::{Space, X, Y, Z, distance};
use crate::survey::{Component, Instruments, SourceKind};

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Pressure,
    ForceX,
    ForceY,
    ForceZ,
    Moment,
}

pub fn read(keys: &mut Keys, space: Space, warnings: &mut Vec<String>) -> Result<Instruments> {
    let (source, is_sh) = (source(keys, space)?, excites_sh(keys, space)?);
    let mut listed = |key: &str, among: &[Component]| {
        let list = components(keys, key, among, if is_sh { Component::Vy } else { Component::P })?;
        warnings.extend(if space == Space::Plane { review_plane(keys, key, &list, is_sh)? } else { None });
        Ok::<_, Cause>(list)
    };
    let mut instruments = Instruments {
        source,
        components: listed("receivers.components", &Component::of_receivers())?,
        snapshots: listed("output.snapshot_components", &Component::of_snapshots(space))?,
        direction: keys
            .get("receivers.direction", &format!("a direction {}", space.names()), |way: &Vec<f64>| {
                space.is_position(way) && distance(space.fill(way, 0.0), [0.0; 3]).is_normal()
            })?
            .map(|way| space.fill(&way, 0.0)),
        ..Instruments::default()
    };
    if instruments.components.contains(&Component::Das) {
        instruments.gauge_length = keys.or("receivers.gauge_length", instruments.gauge_length, Keys::positive)?;
    } else if let Some(key) = ["receivers.gauge_length", "receivers.direction"].into_iter().find(|key| keys.has(key)) {
        return Err(keys.refuse(key, "it describes a fibre. Add \"das\" to receivers.components, or remove the key"));
    }
    require!(
        !keys.has("output.snapshot_components") || keys.has("output.snapshots") || keys.has("output.snapshot_interval"),
        "output.snapshot_components needs times. Add output.snapshots or output.snapshot_interval"
    );
    Ok(instruments)
}

pub fn excites_sh(keys: &Keys, space: Space) -> Result<bool> {
    Ok(Instruments { source: source(keys, space)?, ..Instruments::default() }.excite_sh(space))
}

fn source(keys: &Keys, space: Space) -> Result<SourceKind> {
    let (key, has_moment) = ("sources.moment", keys.has("sources.moment"));
    let kind = keys.name("sources.kind")?.unwrap_or(if has_moment { Kind::Moment } else { Kind::Pressure });
    require!(kind == Kind::Moment || !has_moment, "{}", keys.refuse(key, "sources.kind is not \"moment\". Remove one"));
    Ok(match kind {
        Kind::Pressure => SourceKind::Pressure,
        Kind::ForceX => SourceKind::Force(X),
        Kind::ForceY => SourceKind::Force(Y),
        Kind::ForceZ => SourceKind::Force(Z),
        Kind::Moment => {
            let (entries, names, example): (&[[usize; 2]], _, _) = match space {
                Space::Plane => (&[[X, X], [Z, Z], [X, Z]], "[xx, zz, xz]", "[0.0, 0.0, 1e12]"),
                Space::Volume => (
                    &[[X, X], [Y, Y], [Z, Z], [X, Y], [X, Z], [Y, Z]],
                    "[xx, yy, zz, xy, xz, yz]",
                    "[0, 0, 0, 1e15, 0, 0]",
                ),
            };
            let valid = |given: &Vec<f64>| {
                given.len() == entries.len()
                    && given.iter().all(|entry| entry.abs() <= 1e25)
                    && given.iter().any(|entry| entry.abs() >= 1e-12)
            };
            let expected = format!("{names} in N m, not all zero and none above 1e25");
            let (given, mut moment) =
                (keys.need(key, example, |keys, key| keys.get(key, &expected, valid))?, [[0.0; 3]; 3]);
            entries.iter().zip(given).for_each(|(&[i, j], entry)| (moment[i][j], moment[j][i]) = (entry, entry));
            SourceKind::Moment(moment)
        }
    })
}

fn components(keys: &Keys, key: &str, among: &[Component], default: Component) -> Result<Vec<Component>> {
    let expected = format!("a list from {:?}", among.iter().map(|known| known.name()).collect::<Vec<_>>());
    let one = keys.get::<String>(key, "", |_| true).ok().flatten().map(|name| vec![name]);
    let names =
        one.map_or_else(|| keys.get(key, &expected, |names: &Vec<String>| !names.is_empty()), |one| Ok(Some(one)))?;
    let mut components = Vec::new();
    for name in names.unwrap_or(vec![default.name().into()]) {
        let component =
            Component::named(&name, among).ok_or_else(|| keys.refuse(key, format!("expected {expected}")))?;
        require!(
            !components.contains(&component),
            "{}",
            keys.refuse(key, format!("it has {name:?} twice. Remove one"))
        );
        components.push(component);
    }
    Ok(components)
}

/// In 2-D a source moves the rock either in the plane or across it, and the other components stay zero.
fn review_plane(keys: &Keys, key: &str, list: &[Component], is_sh: bool) -> Result<Option<String>> {
    let silent = Vec::from_iter(
        list.iter().filter(|&&component| (component == Component::Vy) != is_sh).map(|component| component.name()),
    );
    let (why, mend) = match is_sh {
        true => ("in 2-D, sources.kind = \"force-y\" sends out only SH waves, which move along y", "Add \"vy\""),
        false => {
            ("in 2-D, only sources.kind = \"force-y\" moves the rock along y", "Set that, or take another component")
        }
    };
    require!(silent.len() < list.len(), "{}", keys.refuse(key, format!("all of it would be zero: {why}. {mend}")));
    Ok((!silent.is_empty()).then(|| format!("{key} has nothing but zeros for {}: {why}", silent.join(" and "))))
}
