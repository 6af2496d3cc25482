//! `export`.

use std::path::PathBuf;

use crate::cli::console::Console;
use crate::cli::file::FileArguments;
use crate::error::{Result, require};
use crate::io::Format;
use crate::io::output::sections;
use crate::store::Claim;

#[derive(clap::Args)]
pub struct Export {
    #[command(flatten)]
    file: FileArguments,
    /// Where to write: .npy, or for a model, image or gradient of a result or a config also .sgy or .rsf
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Replace an existing output
    #[arg(long)]
    force: bool,
}

impl Export {
    pub fn execute(self, console: &Console) -> Result<()> {
        let job = self.file.job()?;
        let inputs = job.as_ref().map_or(vec![self.file.file.clone()], |job| job.provenance.inputs.clone());
        let claim = Claim::free_file(&self.output, &inputs, self.force)?;
        let name = self.file.dataset.as_deref().map(|name| name.trim_start_matches('/'));
        let (model, array) = match job {
            Some(job) => {
                let model = std::sync::Arc::unwrap_or_clone(job.problem.model);
                let found = model.properties().find(|(parameter, _)| parameter.name() == name.unwrap_or("velocity"));
                let (_, property) = found
                    .ok_or_else(|| crate::error::bad_input!("--dataset: the config's model has no such parameter"))?;
                let array = crate::Array::new(&model.grid.sides(), property.to_values())?;
                (Some(model), array)
            }
            None => (self.file.as_result()?.map(|file| file.model()).transpose()?, self.file.read(true)?.array),
        };
        let format =
            Format::of_name(&self.output).filter(|format| [Format::Npy, Format::Segy, Format::Rsf].contains(format));
        require!(format.is_some(), "{}: end the name in .npy, .sgy or .rsf", self.output.display());
        match model.filter(|model| model.grid.sides() == array.shape && format != Some(Format::Npy)) {
            Some(model) => {
                let label: String =
                    name.unwrap_or("section").chars().filter(char::is_ascii_alphanumeric).take(30).collect();
                let format = sections::format_for(&self.output, &model)?;
                console.warn(&sections::review(format, &model));
                sections::write(&claim, format, &model, &label, &array.values)?;
            }
            None => {
                require!(
                    format == Some(Format::Npy),
                    "only a model, an image or a gradient can go to .sgy or .rsf. Choose one with --dataset, write .npy, or for gathers use merge"
                );
                sections::write_array(&claim, &array.shape, &array.values)?;
            }
        }
        console.wrote(&[self.output]);
        Ok(())
    }
}
