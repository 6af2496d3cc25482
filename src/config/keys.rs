//! Typed access to a config's keys, with errors that name the key, the value and the mend.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::Value;

use super::names::{exclude_each_other, is_within, shown};
use super::values::Config;
use crate::array::Array;
use crate::error::{Cause, Result, bad_input};
use crate::grid::{Position, Space};

impl Space {
    pub(super) fn is_position(self, point: &[f64]) -> bool {
        point.len() == self.axes().len() && point.iter().all(|value| value.is_finite())
    }

    pub(super) fn expected_position(self) -> String {
        format!("{} in metres, since the model is {}-D", self.names(), self.axes().len())
    }
}

/// Reads a config, and keeps a copy with the defaults filled in.
pub struct Keys<'a> {
    pub config: &'a Config,
    /// Keys that others stand for. They count as given.
    implied: BTreeMap<String, Value>,
    resolved: BTreeMap<String, Value>,
    /// The files that the job reads.
    pub inputs: Vec<PathBuf>,
}

impl<'a> Keys<'a> {
    pub fn new(config: &'a Config) -> Result<Self> {
        for a in config.values.keys() {
            if let Some(b) = config.values.keys().find(|b| exclude_each_other(a, b)) {
                return Err(bad_input!("{a} and {b} exclude each other. Remove one"));
            }
        }
        let (resolved, inputs) = (config.values.clone(), Vec::from_iter(config.file.clone()));
        let mut keys = Self { config, implied: BTreeMap::new(), resolved, inputs };
        keys.or("format_version", super::names::FORMAT_VERSION, |keys, key| {
            keys.count(key, 1..=super::names::FORMAT_VERSION)
        })?;
        Ok(keys)
    }

    pub fn has(&self, table: &str) -> bool {
        self.config.values.keys().chain(self.implied.keys()).any(|key| is_within(key, table))
    }

    /// Gives a key this value, unless it has one.
    pub fn imply(&mut self, key: &str, value: impl Into<Value>) {
        if !self.has(key) {
            let value = value.into();
            self.resolved.insert(key.into(), value.clone());
            self.implied.insert(key.into(), value);
        }
    }

    /// As [`Self::imply`], in place of what was implied before. Nothing leaves the key to its default again.
    pub fn derive(&mut self, key: &str, value: Option<impl Into<Value>>) {
        if !self.config.has(key) {
            self.implied.remove(key);
            self.resolved.remove(key);
            value.into_iter().for_each(|value| self.imply(key, value));
        }
    }

    pub fn array(&self, key: &str) -> Option<&'a Array> {
        self.config.arrays.get(key)
    }

    /// The error for a key whose value cannot be used.
    pub fn refuse(&self, key: &str, why: impl std::fmt::Display) -> Cause {
        match self.resolved.get(key) {
            Some(value) => bad_input!("{key} = {}: {why}", shown(value)),
            None => bad_input!("{key}: {why}"),
        }
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str, expected: &str, valid: impl Fn(&T) -> bool) -> Result<Option<T>> {
        let read = |value: &Value| {
            value.clone().try_into().ok().filter(&valid).ok_or_else(|| self.refuse(key, format!("expected {expected}")))
        };
        self.config.values.get(key).or(self.implied.get(key)).map(read).transpose()
    }

    /// What `read` gives, or the default.
    pub fn or<T: Serialize>(
        &mut self,
        key: &str,
        default: T,
        read: impl Fn(&Self, &str) -> Result<Option<T>>,
    ) -> Result<T> {
        let value = read(self, key)?.unwrap_or(default);
        self.note(key, &value);
        Ok(value)
    }

    /// What `read` gives. `example` is shown if the key is missing.
    pub fn need<T>(&self, key: &str, example: &str, read: impl Fn(&Self, &str) -> Result<Option<T>>) -> Result<T> {
        read(self, key)?.ok_or_else(|| bad_input!("{key} is missing. Add it, as in {key} = {example}"))
    }

    pub fn note(&mut self, key: &str, value: impl Serialize) {
        self.resolved.extend(Value::try_from(value).ok().map(|value| (key.to_owned(), value)));
    }

    /// Within bounds that keep every product of such numbers finite.
    pub fn positive(&self, key: &str) -> Result<Option<f64>> {
        self.get(key, "a positive number, between 1e-12 and 1e12", |value| (1e-12..=1e12).contains(value))
    }

    pub fn non_negative(&self, key: &str) -> Result<Option<f64>> {
        self.get(key, "a number from 0 to 1e12", |value| (0.0..=1e12).contains(value))
    }

    pub fn count(&self, key: &str, range: RangeInclusive<usize>) -> Result<Option<usize>> {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        let valid = |value: &f64| *value >= 0.0 && value.fract() == 0.0 && range.contains(&(*value as usize));
        Ok(self.get(key, &expected, valid)?.map(|value| value as usize))
    }

    pub fn flag(&self, key: &str) -> Result<Option<bool>> {
        self.get(key, "true or false", |_| true)
    }

    pub fn position(&self, key: &str, space: Space) -> Result<Option<Position>> {
        let point = self.get(key, &space.expected_position(), |point: &Vec<f64>| space.is_position(point))?;
        Ok(point.map(|point| space.fill(&point, 0.0)))
    }

    pub fn range(&self, key: &str) -> Result<Option<[f64; 2]>> {
        let valid = |pair: &Vec<f64>| matches!(pair[..], [from, to] if from < to && (to - from).is_finite());
        Ok(self.get(key, "[from, to] with from below to", valid)?.map(|pair| [pair[0], pair[1]]))
    }

    /// A variant of an enum, in any letter case.
    pub fn name<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        let Some(name) = self.get::<String>(key, "a name in quotes", |_| true)? else { return Ok(None) };
        Value::from(name.trim().to_lowercase().replace('_', "-")).try_into().map(Some).map_err(
            |error: toml::de::Error| {
                let choices = error.message().rsplit(", expected ").next().unwrap_or_default().replace('`', "\"");
                self.refuse(key, format!("expected {choices}"))
            },
        )
    }

    /// A name in quotes, as `parse` reads it.
    pub fn parsed<T>(&self, key: &str, parse: impl Fn(&str) -> std::result::Result<T, String>) -> Result<Option<T>> {
        let text = self.get::<String>(key, "a name in quotes", |_| true)?;
        text.map(|text| parse(&text).map_err(|why| self.refuse(key, why))).transpose()
    }

    pub fn path(&mut self, key: &str) -> Result<Option<PathBuf>> {
        let Some(path) = self.get::<String>(key, "a path in quotes", |_| true)? else { return Ok(None) };
        let path = self.config.directory.join(path);
        self.note(key, std::path::absolute(&path).unwrap_or_else(|_| path.clone()));
        self.inputs.push(path.clone());
        Ok(Some(path))
    }

    /// The config as TOML, with defaults and absolute paths.
    pub fn resolved(&self) -> String {
        fn place(table: &mut toml::Table, key: &str, value: &Value) {
            let Some((outer, inner)) = key.split_once('.') else {
                return drop(table.insert(key.into(), value.clone()));
            };
            if let Value::Table(table) = table.entry(outer).or_insert(toml::Table::new().into()) {
                place(table, inner, value);
            }
        }
        let mut table = toml::Table::new();
        self.resolved.iter().for_each(|(key, value)| place(&mut table, key, value));
        table.to_string()
    }
}
