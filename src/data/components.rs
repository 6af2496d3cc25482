//! Which components a trace can be, and whether the data says enough of that.

use std::collections::HashSet;

use super::matching::Matching;
use crate::error::{Result, bad_input, require};
use crate::io::metadata::traces::{Content, Origin};
use crate::survey::Component;

impl Matching<'_> {
    /// Decides what the traces' components can be, and refuses data that does not say enough.
    pub fn settled(mut self, warnings: &mut Vec<String>) -> Result<Self> {
        let (catalog, components, sensors) = (self.catalog, self.components, self.catalog.sensors());
        let is_supplied = |&kind: &usize| sensors.iter().any(|sensor| sensor.stands_for(components[kind]));
        self.reads_sensors = !self.reading.ignores_headers;
        if let ([sensor], [component], true) = (&sensors[..], components, self.reads_sensors && catalog.was_unlabelled)
            && !is_supplied(&0)
        {
            self.reads_sensors = false;
            warnings.push(format!(
                "the headers flag the data as {:?}, and it is fitted as {:?}. Change receivers.components, or set \
                 imaging.trace_components to confirm that",
                sensor.name(),
                component.name()
            ));
        }
        // Only a fibre has no trace code.
        self.unlabelled = (0..components.len()).collect();
        self.unlabelled.sort_by_key(|&kind| components[kind] != Component::Das);
        if !self.reads_sensors || self.reading.conventions.follows_51370dd || catalog.origin != Origin::Field {
            return Ok(self);
        } else if !self.unlabelled.iter().all(is_supplied) {
            self.unlabelled.retain(|kind| !is_supplied(kind));
        }
        let mend = "Set imaging.trace_components to those that the traces take in turn, or name each file's, as in \
                    --observed vz=FILE";
        let (mut guess, receivers) = (None, self.survey.receiver_count());
        for record in &catalog.records {
            if let Some(turn) = catalog
                .turn_of(record)
                .filter(|_| record.entries.iter().any(|entry| self.wants(entry) && !entry.is_named))
            {
                return Err(bad_input!(
                    "it has {turn} traces for each receiver, and does not say their components. {mend}"
                ));
            }
            let open = Vec::from_iter(record.entries.iter().filter(|entry| self.kinds(entry).len() > 1));
            let Some(kinds) = open.first().map(|entry| self.kinds(entry)) else { continue };
            let names = Vec::from_iter(kinds.iter().map(|&kind| components[kind].name()));
            let traces = open.len() + record.entries.iter().filter(|entry| entry.content == Content::Dead).count();
            let stations = HashSet::<u32>::from_iter(open.iter().map(|entry| entry.station)).len();
            let is_whole =
                traces.is_multiple_of(kinds.len() * receivers) && (stations == 1 || traces == kinds.len() * receivers);
            require!(
                !catalog.files.has_stations() && (is_whole || stations < open.len() && receivers <= stations),
                "its traces do not say which of {names:?} they are. {mend}"
            );
            guess = Some(names);
        }
        warnings.extend(guess.map(|names| {
            format!(
                "the data does not say its components, so each shot is taken to have all receivers of each of {names:?} \
                 in turn. Set imaging.headers = false to confirm that, or imaging.trace_components to correct it"
            )
        }));
        Ok(self)
    }
}
