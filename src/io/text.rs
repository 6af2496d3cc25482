//! Text as editors and spreadsheets save it: its encoding, its cells and its numbers.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::file::open;
use super::gzip::Unpacked;
use crate::error::{Result, bad_input, require, unreadable};
use crate::limits;

const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];

pub fn read(path: &Path) -> Result<String> {
    let (mut file, len) = open(Unpacked::new(path)?.path())?;
    require!(
        len <= limits::TEXT_BYTES,
        "it has {len} bytes, and a text file may have {}. Check the path",
        limits::TEXT_BYTES
    );
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(decode(&bytes))
}

/// The text with `\n` for every line end.
pub fn decode(bytes: &[u8]) -> String {
    let guess = match bytes {
        [1..=255, 0, _, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        // Numbers and keys are ASCII, so a wrong code page can only garble a title.
        _ => WINDOWS_1252,
    };
    let (text, ..) = Encoding::decode(guess, bytes);
    text.trim_start_matches('\u{feff}').trim_end_matches(['\x1a', '\0']).replace("\r\n", "\n").replace('\r', "\n")
}

/// Whether the start of a file is lines of text.
pub fn is_text(start: &[u8]) -> bool {
    let text = decode(start);
    text.contains(['\n', ' ', ',', ';', '\t'])
        && !text.contains(|letter: char| letter.is_ascii_control() && !letter.is_whitespace())
}

#[derive(Debug)]
pub struct Row<'a> {
    /// From 1.
    pub line: usize,
    /// As written, and the comment at its end.
    pub text: &'a str,
    pub remark: &'a str,
    pub cells: Vec<String>,
    /// A line that starts with `#` or `%`, which may still name the columns.
    pub is_comment: bool,
    /// Whether a mark separates the cells, so that an empty one keeps its place.
    pub is_delimited: bool,
    /// Such files come from places that write a point for thousands.
    pub has_semicolons: bool,
}

/// Whether `cell` is what a spreadsheet or a program writes in place of a number.
pub fn is_missing(cell: &str) -> bool {
    let is_error = |rest: &str| {
        rest.ends_with(['!', '?'])
            && rest.len() > 3
            && !rest.contains(|letter: char| letter.is_lowercase() || letter == ' ')
    };
    let word = cell.to_lowercase();
    ["nan", "inf", "n/a", "na", "null", "none", "?", "#n/a", "#nv", "#n/d", "#n/b"]
        .contains(&word.trim_start_matches('+'))
        || cell.strip_prefix('#').is_some_and(is_error)
        || word.starts_with("err:")
}

pub fn starts_like_number(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+', '−', '.', ',']).starts_with(char::is_numeric)
}

fn is_comment(line: &str) -> bool {
    let mut words = line.split(SEPARATORS).filter(|word| !word.is_empty()).map(|word| word.trim_matches('"'));
    let first = words.next().unwrap_or_default();
    // A spreadsheet fills a cell that is too narrow with #.
    let is_overflow =
        first.len() > 3 && first.bytes().all(|byte| byte == b'#') && words.next().is_some_and(starts_like_number);
    ["#", "%", "//", "!"].iter().any(|mark| line.trim_start().starts_with(mark)) && !is_missing(first) && !is_overflow
}

/// The line, and a comment that follows a number or stands apart.
fn without_remark(line: &str) -> (&str, &str) {
    let starts_remark = |&(at, _): &(usize, &str)| {
        let (before, after) = (line[..at].trim_end_matches([' ', '\t', ',', ';']), &line[at..]);
        let follows_number = before.rsplit([' ', '\t', ',', ';']).next().is_some_and(starts_like_number);
        is_comment(after)
            && before.len() < at
            && before.matches('"').count() % 2 == 0
            && if follows_number {
                !after.starts_with('%') || after.len() > 2
            } else {
                after.starts_with("# ") && !after.contains([',', ';', '\t']) && before.contains([' ', ',', ';', '\t'])
            }
    };
    line.match_indices(['#', '%', '/', '!']).find(starts_remark).map_or((line, ""), |(at, _)| line.split_at(at))
}

/// How long the cell is that `text` starts with, if that is in quotes. They are doubled inside it.
fn quoted_length(text: &str) -> Option<usize> {
    let (inner, mut at) = (text.strip_prefix('"')?, 0);
    loop {
        at += inner[at..].find('"')? + 1;
        match inner[at..].chars().next() {
            Some('"') => at += 1,
            None | Some(',' | ';' | '\t' | '|' | ' ' | '\n') => return Some(at + 1),
            Some(_) => return None,
        }
    }
}

/// Each with the number of its first line. A cell in quotes may hold line breaks.
fn records(text: &str) -> Vec<(&str, usize)> {
    let (mut records, mut rest, mut line) = (Vec::new(), text, 1);
    while !rest.is_empty() {
        let end_after = |at: usize| rest[at..].find('\n').map_or(rest.len(), |length| at + length);
        let (mut at, mut end) = (0, end_after(0));
        while let Some(quote) = rest[at..end].find('"').map(|length| at + length) {
            // Inches follow a number, and a ditto mark stands alone.
            let opens =
                (quote == 0 || rest[..quote].ends_with(SEPARATORS)) && !rest[quote + 1..].starts_with(&SEPARATORS[..4]);
            let may_open = opens && !is_comment(&rest[..end]) && without_remark(&rest[..end]).0.len() > quote;
            at = quote + quoted_length(&rest[quote..]).filter(|_| may_open).unwrap_or(1);
            end = end_after(at);
        }
        records.push((&rest[..end], line));
        line += 1 + rest[..end].matches('\n').count();
        rest = rest.get(end + 1..).unwrap_or_default();
    }
    records
}

/// The rows that are not blank. With `commas_separate` false, a comma is always part of a number.
pub fn rows<'a>(text: &'a str, commas_separate: bool) -> Vec<Row<'a>> {
    let is_data = |line: &&str| !is_comment(line) && line.contains(|letter: char| letter.is_ascii_digit());
    // The last rows are data for certain, and titles hold any punctuation.
    let records = records(text);
    let lines = records.iter().map(|(text, _)| *text);
    let mut samples: Vec<&str> = lines.rev().filter(is_data).map(|line| without_remark(line).0).take(5).collect();
    samples.truncate(
        samples
            .iter()
            .position(|line| line.chars().filter(|letter| letter.is_alphabetic()).count() * 2 > line.len())
            .unwrap_or(5)
            .max(1),
    );
    let separates = |mark: &u8| {
        let splits = |line: &&&str| split(line.trim(), Some(*mark)).len() > 1;
        // In "100,5 20,5" the space separates.
        let is_spaced = |line: &&str| {
            line.split(',').any(|cell| cell.split_whitespace().filter(|word| word.parse::<f64>().is_ok()).count() > 1)
        };
        2 * samples.iter().filter(splits).count() > samples.len()
            && (*mark != b',' || (commas_separate && !samples.iter().any(is_spaced)))
    };
    let delimiter = b";\t|,".iter().copied().find(separates);
    let row = |(text, line): (&'a str, usize)| {
        let is_comment = is_comment(text);
        let (body, remark) = if is_comment {
            (text.trim_start().trim_start_matches(['#', '%', '/', '!']), "")
        } else {
            without_remark(text)
        };
        let mut cells = split(body, delimiter);
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty())? + 1);
        Some(Row {
            line,
            text: body,
            remark,
            cells,
            is_comment,
            is_delimited: delimiter.is_some(),
            has_semicolons: delimiter == Some(b';'),
        })
    };
    let mut rows: Vec<Row> = records.into_iter().filter_map(row).collect();
    // A table that starts in a later column of a sheet.
    let indent = rows
        .iter()
        .filter(|row| row.cells.len() > 1 && !row.is_comment)
        .filter_map(|row| row.cells.iter().position(|cell| !cell.is_empty()))
        .min();
    for row in &mut rows {
        row.cells.drain(..row.cells.iter().take(indent.unwrap_or(0)).take_while(|cell| cell.is_empty()).count());
    }
    rows
}

fn split(line: &str, delimiter: Option<u8>) -> Vec<String> {
    // A quote that does not open a whole cell is a letter like any other.
    let (mut at, mut quoted_until, mut is_blank) = (0, 0, true);
    let ends_cell = |letter: char| {
        if is_blank {
            quoted_until = quoted_length(&line[at..]).map_or(quoted_until, |length| at + length);
        }
        let ends =
            at >= quoted_until && delimiter.map_or(letter.is_ascii_whitespace(), |mark| letter == char::from(mark));
        (at, is_blank) = (at + letter.len_utf8(), ends || (is_blank && letter == ' '));
        ends
    };
    let cells = line.split(ends_cell).filter(|cell| delimiter.is_some() || !cell.is_empty());
    cells
        .map(|cell| {
            cell.trim_matches(|letter: char| letter.is_whitespace() || "\"'\u{200b}\u{feff}".contains(letter))
                .to_owned()
        })
        .collect()
}

/// The cells of `columns` as numbers, `[row, column]`. The decimal mark is found from all of them together.
pub fn numbers(rows: &[&Row], columns: &[usize]) -> Result<Vec<f64>> {
    let cell = |row: &Row, column: usize| {
        let cell = row.cells.get(column).filter(|cell| !cell.is_empty());
        let cell = cell.ok_or_else(|| {
            bad_input!("line {} has nothing in column {}. Fill it or remove the line", row.line, column + 1)
        })?;
        // Fortran writes exponents with a D.
        let is_number = starts_like_number(cell) && cell.ends_with(|letter: char| letter.is_ascii_digit());
        Ok((row.line, if is_number { cell.replace('−', "-").replace(['D', 'd'], "e") } else { cell.replace('−', "-") }))
    };
    let cells: Vec<(usize, String)> =
        rows.iter().flat_map(|row| columns.iter().map(|&column| cell(row, column))).collect::<Result<_>>()?;
    let with = |mark: char| cells.iter().filter(move |(_, text)| text.contains(mark));
    let is_decimal =
        |mark: char| with(mark).any(|(_, text)| text.rfind(['.', ',']) == text.find(mark) && !is_grouped(text, mark));
    let decimal = match (is_decimal('.'), is_decimal(',')) {
        (true, _) => '.',
        (false, true) => ',',
        (false, false) => {
            let mark = if with(',').next().is_some() { ',' } else { '.' };
            let is_foreign = mark == ',' || rows.iter().any(|row| row.has_semicolons);
            // Where every number has three decimals, the mark cannot be one for thousands.
            if let Some((line, text)) = with(mark).next().filter(|_| is_foreign && with(mark).count() < cells.len()) {
                return Err(bad_input!(
                    "line {line}: in {text} the {mark:?} may mark decimals or thousands. Write no marks for \
                     thousands, and another count of decimals than three"
                ));
            }
            mark
        }
    };
    let parse = |(line, text): &(usize, String)| {
        let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
        let grouping =
            ['.', ',', ' ', '\u{a0}', '\u{202f}', '\'', '’'].into_iter().find(|&mark| is_grouped(whole, mark));
        let whole = grouping.map_or(whole.to_owned(), |mark| whole.replace(mark, ""));
        let plain = if text.contains(decimal) { format!("{whole}.{fraction}") } else { whole };
        let number = plain.parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| {
            bad_input!(
                "line {line}: {:?} is not a number. Correct or remove the line",
                text.chars().take(40).collect::<String>()
            )
        })
    };
    cells.iter().map(parse).collect()
}

/// Whether `text` is a whole number with `mark` between its thousands.
fn is_grouped(text: &str, mark: char) -> bool {
    let Some((head, rest)) = text.trim_start_matches(['-', '+']).split_once(mark) else { return false };
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&head.len())
        && digits(head)
        && !head.starts_with('0')
        && rest.split(mark).all(|group| group.len() == 3 && digits(group))
}
