//! Pictures. The font is compiled in, so none needs to be installed.

pub mod chart;
pub mod comparison;
pub mod curves;
pub mod display;
mod heatmap;
pub mod scenes;
pub mod section;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::error::{Result, failure};
use crate::store::Claim;

const FONT: &str = "faberwave";
const INK: RGBColor = RGBColor(35, 38, 45);

type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;

fn font(size: u32) -> TextStyle<'static> {
    (FONT, size).into_font().color(&INK)
}

pub struct Picture {
    size: (u32, u32),
    rgb: Vec<u8>,
}

impl Picture {
    fn draw(size: (u32, u32), paint: impl FnOnce(&Area) -> Drawn) -> Result<Self> {
        static REGISTERED: std::sync::Once = std::sync::Once::new();
        REGISTERED.call_once(|| drop(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())));
        let mut rgb = vec![255; 3 * (size.0 * size.1) as usize];
        paint(&BitMapBackend::with_buffer(&mut rgb, size).into_drawing_area())
            .map_err(|error| failure!("cannot draw the picture: {error}"))?;
        Ok(Self { size, rgb })
    }

    /// Pictures of one size, from left to right.
    fn side_by_side(parts: &[Self]) -> Self {
        let (width, height) = parts[0].size;
        let row =
            |row: usize| parts.iter().flat_map(move |part| &part.rgb[3 * width as usize * row..][..3 * width as usize]);
        Self { size: (width * parts.len() as u32, height), rgb: (0..height as usize).flat_map(row).copied().collect() }
    }

    pub fn save(&self, claim: &Claim) -> Result<()> {
        let (draft, mut bytes) = (claim.draft()?, Vec::new());
        let mut encoder = png::Encoder::new(&mut bytes, self.size.0, self.size.1);
        encoder.set_color(png::ColorType::Rgb);
        encoder
            .write_header()
            .and_then(|mut writer| writer.write_image_data(&self.rgb))
            .map_err(|error| draft.failure(error))?;
        draft.fill(&bytes)
    }
}

/// Writes frames of one size as a looping GIF.
pub fn save_animation(claim: &Claim, frames: impl Iterator<Item = Result<Picture>>) -> Result<()> {
    const CENTISECONDS: u16 = 8;
    let (draft, mut frames) = (claim.draft()?, frames.peekable());
    let size = frames.peek().and_then(|first| first.as_ref().ok()).map_or((1, 1), |first| first.size);
    let (width, height) = (size.0 as u16, size.1 as u16);
    let mut encoder = gif::Encoder::new(Vec::new(), width, height, &[]).map_err(|error| draft.failure(error))?;
    encoder.set_repeat(gif::Repeat::Infinite).map_err(|error| draft.failure(error))?;
    for picture in frames {
        let frame = gif::Frame { delay: CENTISECONDS, ..gif::Frame::from_rgb_speed(width, height, &picture?.rgb, 20) };
        encoder.write_frame(&frame).map_err(|error| draft.failure(error))?;
    }
    let bytes = encoder.into_inner().map_err(|error| draft.failure(error))?;
    draft.fill(&bytes)
}
