//! Which rows of a text are data, what heads the columns, and in which units they are.

use crate::error::{Result, bad_input, require};
use crate::io::metadata::dataset::Role;
use crate::io::metadata::heading::{Heading, Quantity, is_known, is_unit, words};
use crate::io::text::{self, Row, is_missing, starts_like_number};

fn numbers_in(row: &Row) -> usize {
    row.cells.iter().filter(|cell| starts_like_number(cell) || is_missing(cell)).count()
}

pub struct Table<'a> {
    /// One for each column. They are empty if the table has none.
    pub headings: Vec<Heading>,
    pub rows: Vec<&'a Row<'a>>,
    /// Titles and comments.
    pub remarks: Vec<&'a str>,
}

impl<'a> Table<'a> {
    /// Whatever might be data is kept as data, so that a damaged row is refused and not lost.
    pub fn new(all: &'a [Row]) -> Result<Self> {
        let has_number = |row: &&Row| !row.is_comment && row.cells.iter().any(|cell| starts_like_number(cell));
        let last = all.iter().rfind(has_number).ok_or_else(|| bad_input!("it holds no numbers. Check the file"))?;
        let is_plain = |row: &Row| numbers_in(row) == row.cells.len() && (row.cells.len() > 1 || last.cells.len() == 1);
        let is_like_last = |row: &Row| row.cells.len() == last.cells.len() && numbers_in(row) >= numbers_in(last);
        let body = all.iter().position(|row| !row.is_comment && (is_plain(row) || is_like_last(row))).unwrap_or(0);
        let width = all[body].cells.len().max(last.cells.len());

        // A line that is no comment heads the table before one that is.
        let is_under_headings = |at: usize| {
            let above = at.checked_sub(1).and_then(|above| headings_of(&all[above], width));
            above.is_some_and(|headings| gives_units(&all[at], &headings))
        };
        let found = |(at, row): (usize, &Row)| {
            Some((!row.is_comment, at, headings_of(row, width).filter(|_| !is_under_headings(at))?))
        };
        let named = all[..body].iter().enumerate().filter_map(found).max_by_key(|&(is_plain, at, _)| (is_plain, at));
        let may_be_data = |row: &Row| {
            let (numbers, cells) = (numbers_in(row), row.cells.len());
            let is_count = cells == 1 && row.cells[0].parse() == Ok(all[body..].iter().filter(has_number).count());
            !row.is_comment && numbers > 0 && !is_count && (cells == last.cells.len() || 2 * numbers > cells)
        };
        let (first, mut headings) = match named {
            Some((_, at, headings)) => (at + 1, headings),
            None => {
                let first = all[..body].iter().position(may_be_data).unwrap_or(body);
                let above = all[..first]
                    .iter()
                    .rfind(|row| !row.is_comment)
                    .filter(|row| row.cells.len() == width && width > 1);
                let unknown = |row: &Row| row.cells.iter().map(|cell| Heading::new(cell)).collect();
                (first, above.filter(|row| !is_title(row)).map_or(vec![Heading::default(); last.cells.len()], unknown))
            }
        };
        let mut remarks: Vec<&str> = all.iter().filter(|row| row.is_comment).map(|row| row.text).collect();
        remarks.extend(
            all[..first].iter().filter(|row| !row.is_comment && headings_of(row, width).is_none()).map(|row| row.text),
        );
        remarks.extend(all[..=body].iter().map(|row| row.remark));

        let mut rows = Vec::new();
        for (at, row) in all.iter().enumerate().skip(first) {
            if at < body && gives_units(row, &headings) {
                headings.iter_mut().zip(&row.cells).for_each(|(heading, unit)| heading.add_unit(unit));
            } else if at < body && !row.is_comment && numbers_in(row) == 0 && row.cells.len() != headings.len() {
                remarks.push(row.text);
            } else if !row.is_comment {
                rows.push(row);
            }
        }
        Ok(Self { headings, rows, remarks })
    }

    pub fn width(&self) -> usize {
        self.headings.len()
    }

    /// The columns, for a message.
    pub fn described(&self) -> String {
        let names: Vec<String> = self.headings.iter().map(|heading| format!("{:?}", heading.text)).collect();
        if self.headings.iter().all(|heading| heading.text.is_empty()) {
            format!("it has {} columns without headings", self.width())
        } else {
            format!("its {} columns are {}", self.width(), names.join(", "))
        }
    }

    pub fn is_numeric(&self, column: usize) -> bool {
        self.rows.iter().any(|row| row.cells.get(column).is_some_and(|cell| starts_like_number(cell)))
    }

    /// The numbers of each column. A row with more numbers than the table has columns has slipped.
    pub fn columns(&self, columns: &[usize]) -> Result<Vec<Vec<f64>>> {
        let is_long = |row: &&&Row| row.cells.iter().skip(self.width()).any(|cell| starts_like_number(cell));
        let is_short =
            |row: &&&Row| row.cells.len() < self.width() && !row.is_delimited && self.is_numeric(self.width() - 1);
        if let Some(row) = self.rows.iter().find(|row| is_long(row) || is_short(row)) {
            return Err(bad_input!(
                "line {} has {} cells and others have {}. Use one separator, and no commas in numbers",
                row.line,
                row.cells.len(),
                self.width()
            ));
        }
        let is_total = |cell: &String| {
            ["total", "totals", "sum", "summe", "mean", "average"]
                .contains(&cell.trim_end_matches(':').to_lowercase().as_str())
        };
        if let Some(row) = self.rows.iter().find(|row| row.cells.iter().any(is_total)) {
            return Err(bad_input!("line {} sums up the others. Remove it", row.line));
        }
        let numbers = text::numbers(&self.rows, columns)?;
        Ok((0..columns.len())
            .map(|column| numbers.iter().skip(column).step_by(columns.len()).copied().collect())
            .collect())
    }

    /// The size of a column's unit, from its heading or a remark. `size` knows the units that it may have.
    pub fn unit(&self, column: usize, quantity: Quantity, size: fn(&str) -> Option<f64>) -> Result<Option<f64>> {
        let heading = &self.headings[column];
        // A lone s is more often a source than a second.
        let unit_words = heading
            .words
            .iter()
            .filter(|word| is_unit(word) && (*word != "s" || size("s").is_some() || heading.bracketed() == "s"));
        let unit_words: Vec<String> = unit_words.cloned().collect();
        let mut names = unit_words.clone();
        if unit_words.is_empty() {
            names.extend(self.remarks.iter().flat_map(|remark| stated_units(remark, quantity, size)));
        }
        let sizes: Option<Vec<f64>> = names.iter().map(|name| size(name)).collect();
        let name =
            if heading.text.is_empty() { format!("column {}", column + 1) } else { format!("{:?}", heading.text) };
        let sizes = sizes.ok_or_else(|| {
            bad_input!("{name} is in {}, which cannot be converted. Give metres and seconds", names.join(", "))
        })?;
        require!(
            sizes.windows(2).all(|pair| pair[0] == pair[1]),
            "{name} is said to be in {}. Put one unit in its heading",
            names.join(" and in ")
        );
        Ok(sizes.first().copied())
    }
}

/// Whether a row holds nothing but units, or has one with other words, as in "UTM (m)", under every length and velocity.
fn gives_units(row: &Row, headings: &[Heading]) -> bool {
    let is_bare = |cell: &String| words(cell).iter().all(|word| is_unit(word)) && !starts_like_number(cell);
    let fits = |(heading, cell): (&Heading, &String)| {
        let parsed = Heading::new(cell);
        let is_alike = !parsed.is_measure() || Role::of(&parsed) == Role::of(heading);
        !heading.is_measure() || (parsed.words.iter().any(|word| is_unit(word)) && is_alike)
    };
    let is_worded = !row.cells.iter().any(|cell| starts_like_number(cell))
        && headings.iter().take(row.cells.len()).any(Heading::is_measure)
        && headings.iter().zip(&row.cells).all(fits)
        && row.cells.iter().all(|cell| Heading::new(cell).point_kind.is_none() || is_bare(cell) || cell.contains('/'));
    row.cells.len() > 1
        && (row.is_delimited || row.cells.len() == headings.len())
        && (is_worded || (numbers_in(row) < row.cells.len() && row.cells.iter().all(is_bare)))
}

/// Such as "Receiver positions in metres": it speaks of the whole table, and of no coordinate.
fn is_title(row: &Row) -> bool {
    let words = words(row.text);
    let names_table = |word: &String| {
        ["positions", "locations", "coordinates", "coords", "geometry", "list", "table"].contains(&word.as_str())
    };
    let is_coordinate = |word: &String| {
        Heading::new(word).quantity.is_some_and(|named| (Quantity::Angle..Quantity::Distance).contains(&named))
    };
    !(row.is_delimited && row.cells.len() > 1) && words.iter().any(names_table) && !words.iter().any(is_coordinate)
}

/// The headings that a row gives to `width` columns, if it names a measure.
fn headings_of(row: &Row, width: usize) -> Option<Vec<Heading>> {
    let cells: Vec<Heading> = row.cells.iter().map(|cell| Heading::new(cell)).collect();
    if row.cells.iter().any(|cell| starts_like_number(cell)) || !cells.iter().any(Heading::is_measure) || is_title(row)
    {
        return None;
    }
    let is_phrase = |heading: &Heading| {
        heading.text.starts_with(['(', '[']) || (row.is_comment && !row.is_delimited && heading.quantity.is_none())
    };
    if (cells.len() == width && !cells.iter().any(is_phrase)) || (row.is_delimited && cells.len() > width) {
        return Some(cells);
    }
    // Names of several words: each has one quantity, with its party before it and its unit after it.
    let tokens: Vec<Heading> =
        row.text.split([' ', '\t', ',', ';', '|']).filter(|token| !token.is_empty()).map(Heading::new).collect();
    let anchors: [fn(&Heading) -> bool; 3] = [
        |token| {
            token.quantity.is_some_and(|quantity| quantity != Quantity::Distance)
                && (token.point_kind.is_none() || token.is_measure())
        },
        |token| token.quantity.is_some(),
        |token| !token.text.starts_with(['(', '[']),
    ];
    let is_prose = tokens.iter().filter(|token| token.is_measure()).count() < 2
        && !words(row.text).iter().all(|word| is_known(word));
    if is_prose && tokens.len() > width {
        return None;
    }
    let is_anchor =
        anchors.into_iter().find(|is_anchor| tokens.iter().filter(|token| is_anchor(token)).count() == width)?;
    let (mut texts, mut passed) = (vec![String::new(); width], 0);
    for token in &tokens {
        let leads =
            is_anchor(token) || token.point_kind.is_some() && !token.text.starts_with(['(', '[']) || passed == 0;
        // A unit after the last name may be meant for all, and is left to the remarks.
        if passed < width || token.text.starts_with(['(', '[']) || !row.is_comment {
            texts[if leads { passed.min(width - 1) } else { passed - 1 }] += &format!(" {}", token.text);
        }
        passed += usize::from(is_anchor(token));
    }
    Some(texts.iter().map(|text| Heading::new(text)).collect())
}

/// The units that a remark gives for a quantity, as "units: feet" or "x in km, depths in m" do.
fn stated_units(remark: &str, quantity: Quantity, size: fn(&str) -> Option<f64>) -> Vec<String> {
    let family = |quantity: Quantity| match quantity {
        Quantity::Elevation => Quantity::Depth,
        Quantity::Offset | Quantity::Easting | Quantity::Northing | Quantity::Y => Quantity::X,
        other => other,
    };
    let (mut found, mut subjects) = (Vec::new(), Vec::new());
    for clause in remark.split([',', ';']) {
        let is_terse =
            !clause.contains(|letter: char| letter.is_ascii_digit()) && words(clause).iter().all(|word| is_known(word));
        let mut previous = String::new();
        for token in clause.split([' ', '\t', ':', '=']).filter(|token| !token.is_empty()) {
            let (heading, is_bracketed) = (Heading::new(token), token.contains(['(', '[']));
            let word = heading.words.last().cloned().unwrap_or_default();
            let is_named = ["unit", "units"].contains(&previous.as_str());
            subjects.extend(heading.quantity.filter(|named| ![Quantity::Distance, Quantity::Label].contains(named)));
            let is_stated =
                (is_named || previous == "in" || is_bracketed || is_terse) && !starts_like_number(&previous);
            if token.contains('/')
                || (is_stated && is_unit(&word))
                || (is_named && !is_known(&word) && word != "si" && !word.is_empty())
            {
                let is_ours =
                    subjects.is_empty() || subjects.iter().any(|&subject| family(subject) == family(quantity));
                // A unit of another kind, such as seconds beside metres, is about something else.
                let is_other = size(&word).is_none()
                    && crate::units::names::length(&word).or(crate::units::names::time(&word)).is_some();
                found.extend((is_ours && !is_other && !token.contains('/')).then_some(word));
                subjects.clear();
            }
            previous = token.to_lowercase();
        }
    }
    found
}
