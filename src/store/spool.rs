//! Arrays that wait on disk, so that a shot's snapshots need not all fit in memory.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::unwritable;
use crate::array::encoding::{ByteOrder, Encoding};
use crate::array::{Precision, Values};
use crate::error::{Cause, Result, failure};

/// An array, wherever it lies.
#[derive(Clone)]
pub struct Stored {
    pub precision: Precision,
    pub len: usize,
    load: Arc<dyn Fn() -> Result<Values> + Send + Sync>,
}

impl std::fmt::Debug for Stored {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} stored values", self.len)
    }
}

impl From<Values> for Stored {
    fn from(values: Values) -> Self {
        Self::new(values.precision(), values.len(), move || Ok(values.clone()))
    }
}

impl Stored {
    pub fn new(precision: Precision, len: usize, load: impl Fn() -> Result<Values> + Send + Sync + 'static) -> Self {
        Self { precision, len, load: Arc::new(load) }
    }

    /// Little-endian, from `offset` on.
    pub fn in_file(file: &Arc<Mutex<File>>, offset: u64, precision: Precision, len: usize) -> Self {
        let file = Arc::clone(file);
        Self::new(precision, len, move || {
            let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
            let lost = |cause: String| failure!("a stored array cannot be read back: {cause}");
            file.seek(SeekFrom::Start(offset)).map_err(|error| lost(error.to_string()))?;
            let values = Encoding::float(precision, ByteOrder::Little).read(&mut *file, len, u64::MAX);
            values.map_err(|error| lost(error.to_string()))
        })
    }

    pub fn load(&self) -> Result<Values> {
        (self.load)()
    }
}

pub struct Spool {
    /// A file without a name, which goes when its arrays do, and the output beside which it lies.
    file: Option<(Arc<Mutex<File>>, PathBuf)>,
    precision: Precision,
}

impl Spool {
    /// Keeps arrays in `precision`: beside an output, or else in memory.
    pub fn new(beside: Option<&Path>, precision: Precision) -> Result<Self> {
        let open = |output: &Path| {
            let file = tempfile::tempfile_in(output.with_file_name(".")).map_err(|error| unwritable(output, error))?;
            Ok::<_, Cause>((Arc::new(Mutex::new(file)), output.to_owned()))
        };
        Ok(Self { file: beside.map(open).transpose()?, precision })
    }

    pub fn keep(&mut self, values: Values) -> Result<Stored> {
        let values = values.into_precision(self.precision);
        let Some((file, output)) = &self.file else { return Ok(values.into()) };
        let mut open = file.lock().unwrap_or_else(PoisonError::into_inner);
        let written = open.seek(SeekFrom::End(0)).and_then(|offset| open.write_all(values.bytes()).map(|()| offset));
        Ok(Stored::in_file(file, written.map_err(|error| unwritable(output, error))?, self.precision, values.len()))
    }
}
