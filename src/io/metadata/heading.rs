//! What a column's heading says: which quantity, and whose. `RecZ`, `gx`, `Source depth (ft)` and `xs_km` all say both.

use crate::units::names;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PointKind {
    Source,
    Receiver,
    Midpoint,
}

/// Of several in one heading, the earliest holds: `x index` is a label and `z (elevation)` an elevation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quantity {
    Label,
    /// Something that is not where the point is, such as a water depth.
    Other,
    Angle,
    Elevation,
    Depth,
    Northing,
    Y,
    Offset,
    X,
    Easting,
    Time,
    Velocity,
    Amplitude,
    /// Along the line, unless another word says otherwise.
    Distance,
    /// A label, unless another word says otherwise.
    Station,
}

#[rustfmt::skip]
const QUANTITIES: &[(Quantity, &[&str])] = &[
    (Quantity::Label, &["id", "no", "nr", "num", "number", "name", "label", "index", "idx", "ix", "iy", "iz", "code", "comment", "unnamed",
        "ffid", "fldr", "tracf", "tracl", "tracr"]),
    (Quantity::Other, &["water", "wdep", "swdep", "gwdep", "datum", "static", "error", "err", "std", "uphole", "bedrock", "seabed",
        "seafloor", "spacing", "interval", "vs", "shear", "rho", "density"]),
    (Quantity::Angle, &["lat", "latitude", "lon", "long", "longitude"]),
    (Quantity::Elevation, &["elevation", "elev", "elv", "height", "altitude", "alt", "topo", "topography", "up", "upward", "upwards",
        "asl", "masl", "höhe", "hoehe", "cota"]),
    (Quantity::Depth, &["z", "depth", "dep", "tvd", "tiefe", "profondeur", "profundidad"]),
    (Quantity::Northing, &["northing", "north"]),
    (Quantity::Y, &["y"]),
    (Quantity::Offset, &["offset"]),
    (Quantity::X, &["x"]),
    (Quantity::Easting, &["easting", "east"]),
    (Quantity::Time, &["t", "time", "twt", "zeit"]),
    (Quantity::Velocity, &["v", "vp", "vel", "velocity", "c", "speed", "slowness"]),
    (Quantity::Amplitude, &["amplitude", "amp", "value", "wavelet", "pressure", "signal"]),
    (Quantity::Distance, &["distance", "dist", "position", "pos", "location", "loc", "chainage", "coord", "coordinate", "horizontal", "lateral"]),
    (Quantity::Station, &["station", "stn", "sta", "stat", "channel", "chan", "ch", "trace", "line", "point", "peg", "stake", "flag", "sample", "site"]),
];

#[rustfmt::skip]
const POINT_KINDS: &[(PointKind, &[&str])] = &[
    (PointKind::Source, &["s", "src", "sou", "source", "shot", "sht", "sp", "vib", "gun", "tx"]),
    (PointKind::Receiver, &["g", "r", "rec", "rcv", "rcvr", "recv", "receiver", "geo", "geophone", "group", "grp", "hydrophone", "phone", "sensor", "node"]),
    (PointKind::Midpoint, &["cdp", "cmp", "midpoint", "mid"]),
];

/// Words that say nothing in a remark on units.
const FILLERS: &[&str] =
    &["all", "and", "are", "is", "in", "the", "of", "unit", "units", "given", "columns", "down", "positive", "utm"];

fn look_up<T: Copy>(table: &[(T, &[&str])], word: &str) -> Option<T> {
    let singular = word.strip_suffix('s').filter(|stem| stem.len() > 3).unwrap_or(word);
    table.iter().find(|(_, names)| names.contains(&word) || names.contains(&singular)).map(|(meaning, _)| *meaning)
}

pub fn is_unit(word: &str) -> bool {
    names::length(word).or(names::time(word)).is_some()
        || names::is_angle(word)
        || ["cells", "nodes", "samples"].contains(&word)
}

pub fn is_known(word: &str) -> bool {
    look_up(QUANTITIES, word).is_some()
        || look_up(POINT_KINDS, word).is_some()
        || is_unit(word)
        || FILLERS.contains(&word)
}

/// A word such as `recx` as its known parts, if one of them is a coordinate or a time.
fn parts(word: &str) -> Vec<String> {
    fn split(word: &str, most: usize) -> Option<Vec<&str>> {
        if is_known(word) && !FILLERS.contains(&word) {
            return Some(vec![word]);
        }
        let cuts =
            word.char_indices().rev().map(|(at, _)| word.split_at(at)).filter(|(head, _)| most > 1 && !head.is_empty());
        cuts.filter_map(|(head, rest)| Some([split(head, 1)?, split(rest, most - 1)?].concat())).next()
    }
    let is_sound = |parts: &Vec<&str>| {
        let mut found =
            parts.iter().filter_map(|part| look_up(QUANTITIES, part)).filter(|found| *found < Quantity::Distance);
        matches!((found.next(), found.next()), (Some(found), None) if (found != Quantity::Velocity && found != Quantity::Time) || word.len() > 5)
    };
    let known = (word.len() < 40).then(|| split(word, 3)).flatten().filter(is_sound);
    known.unwrap_or(vec![word]).into_iter().map(Into::into).collect()
}

/// In lower case, split at all but letters, where the case rises, and between known parts.
pub fn words(text: &str) -> Vec<String> {
    let (mut spaced, mut was_lower) = (String::new(), false);
    for letter in text.chars() {
        spaced.extend((was_lower && letter.is_uppercase()).then_some(' '));
        spaced.extend(letter.to_lowercase());
        was_lower = letter.is_lowercase();
    }
    spaced
        .split(|letter: char| !letter.is_alphabetic() && letter != '°')
        .filter(|word| !word.is_empty())
        .flat_map(parts)
        .collect()
}

#[derive(Debug, Clone, Default)]
pub struct Heading {
    pub text: String,
    pub words: Vec<String>,
    pub quantity: Option<Quantity>,
    pub point_kind: Option<PointKind>,
}

impl Heading {
    pub fn new(text: &str) -> Self {
        let words = words(text);

        let point_kind = words.iter().find_map(|word| look_up(POINT_KINDS, word));
        let named = words.iter().filter_map(|word| look_up(QUANTITIES, word)).min();
        let is_label =
            (point_kind.is_some() && words != ["s"]) || text.trim() == "#" || words == ["n"] || words == ["i"];
        let quantity = match named {
            _ if text.trim_end().ends_with('#') => Some(Quantity::Label),
            Some(Quantity::Station) => Some(Quantity::Label),
            None => is_label.then_some(Quantity::Label),
            named => named,
        };
        Self { text: text.trim().into(), words, quantity, point_kind }
    }

    /// From the cell under it, which may also say that a z is an elevation.
    pub fn add_unit(&mut self, cell: &str) {
        let parsed = Self::new(cell);
        if (self.quantity, parsed.quantity) == (Some(Quantity::Depth), Some(Quantity::Elevation)) {
            self.quantity = parsed.quantity;
        }
        self.text += &format!(" ({})", if cell.contains(['(', '[']) { parsed.bracketed() } else { cell });
        self.words.extend(parsed.words);
    }

    /// Whether it names something that is measured.
    pub fn is_measure(&self) -> bool {
        self.quantity.is_some_and(|quantity| quantity >= Quantity::Angle)
    }

    /// What stands in its brackets, or else after its name.
    pub fn bracketed(&self) -> &str {
        let inner = self
            .text
            .split_once(['(', '['])
            .map(|(_, rest)| rest.rsplit_once([')', ']']).map_or(rest, |(inner, _)| inner));
        inner.or(self.text.split_once([' ', '_']).map(|(_, rest)| rest)).unwrap_or_default()
    }
}
