//! Writing records as CSV.

use serde::Serialize;

use crate::error::Result;
use crate::store::Claim;

/// With a heading of the fields' names.
pub fn write_csv(claim: &Claim, rows: &[impl Serialize]) -> Result<()> {
    let (draft, mut table) = (claim.draft()?, csv::Writer::from_writer(Vec::new()));
    rows.iter().try_for_each(|row| table.serialize(row)).map_err(|error| draft.failure(error))?;
    let bytes = table.into_inner().map_err(|error| draft.failure(error))?;
    draft.fill(&bytes)
}
