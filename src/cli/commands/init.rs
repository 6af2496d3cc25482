//! `init`.

use std::path::PathBuf;

use crate::cli::console::Console;
use crate::error::Result;
use crate::store::Claim;

pub const STARTER: &str = include_str!("../../../configs/starter.toml");

#[derive(Clone, Copy, clap::ValueEnum)]
enum Example {
    /// One shot over a salt diapir
    Starter,
    /// A survey for gradient, migrate and invert
    Imaging,
    /// A 3-D survey over a dome, for run, gradient, migrate and invert
    #[value(name = "3d")]
    Volume,
    /// An air gun over an elastic seabed, with four components on it
    Marine,
    /// A weight drop on soft ground, with ground roll and Q
    Land,
    /// A weight drop in foothills, over tilted shale
    Foothills,
    /// An air gun over nodes on a sloping seabed
    Slope,
    /// The paper's Corner case, for study convergence
    Corner,
    /// The paper's uniform medium, for study dispersion
    Homogeneous,
}

#[derive(clap::Args)]
pub struct Init {
    /// Where to write
    #[arg(default_value = "faberwave.toml")]
    file: PathBuf,
    #[arg(long, value_enum, default_value = "starter")]
    example: Example,
    /// Replace an existing file
    #[arg(long)]
    force: bool,
}

impl Init {
    pub fn execute(self, console: &Console) -> Result<()> {
        let text = match self.example {
            Example::Starter => STARTER,
            Example::Imaging => include_str!("../../../configs/imaging.toml"),
            Example::Volume => include_str!("../../../configs/3d.toml"),
            Example::Marine => include_str!("../../../configs/marine.toml"),
            Example::Land => include_str!("../../../configs/land.toml"),
            Example::Foothills => include_str!("../../../configs/foothills.toml"),
            Example::Slope => include_str!("../../../configs/slope.toml"),
            Example::Corner => include_str!("../../../configs/corner.toml"),
            Example::Homogeneous => crate::study::dispersion::CONFIG,
        };
        Claim::free_file(&self.file, &[], self.force)?.draft()?.fill(text.as_bytes())?;
        console.wrote(&[self.file]);
        Ok(())
    }
}
