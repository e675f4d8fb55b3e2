//! Images from the bytes that cameras and files hold.

use std::io::Cursor;

use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use crate::estimation::math::Time;
use crate::estimation::measurement::{Frame, Image, MAX_SIDE};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// PNG or JPEG, which know their own size.
    Compressed,
    Grey,
    Yuyv,
    Rgb,
    Bgr,
    Rgba,
    Bgra,
}

impl Encoding {
    /// Rows of an uncompressed image may be padded alike.
    pub fn decode(self, time: Time, [width, height]: [usize; 2], bytes: &[u8]) -> Result<Frame, String> {
        let (channels, order): (usize, &[usize]) = match self {
            Self::Compressed if bytes.starts_with(b"\x89PNG") => return from_png(time, bytes),
            Self::Compressed => return from_jpeg(time, bytes),
            Self::Grey => (1, &[0]),
            Self::Yuyv => (2, &[0]),
            Self::Rgb => (3, &[0, 1, 2]),
            Self::Bgr => (3, &[2, 1, 0]),
            Self::Rgba => (4, &[0, 1, 2]),
            Self::Bgra => (4, &[2, 1, 0]),
        };
        check_size(width, height)?;
        let stride = bytes.len() / height;
        if stride < width * channels {
            return Err(format!("{} bytes are too few for {width} × {height} pixels", bytes.len()));
        }
        let mut samples = Vec::with_capacity(width * height * order.len());
        for row in bytes.chunks_exact(stride).take(height).map(|row| &row[..width * channels]) {
            match self {
                Self::Grey | Self::Rgb => samples.extend(row),
                _ => samples.extend(row.chunks_exact(channels).flat_map(|pixel| order.iter().map(|&at| pixel[at]))),
            }
        }
        Ok(frame(time, width, height, samples))
    }
}

fn check_size(width: usize, height: usize) -> Result<(), String> {
    let is_sound = [width, height].iter().all(|side| (1..=MAX_SIDE).contains(side));
    is_sound
        .then_some(())
        .ok_or_else(|| format!("it has {width} × {height} pixels, and a side may have 1 to {MAX_SIDE}"))
}

/// From one sample a pixel, or three.
fn frame(time: Time, width: usize, height: usize, samples: Vec<u8>) -> Frame {
    let luma = |&[red, green, blue]: &[u8; 3]| {
        ((77 * u32::from(red) + 150 * u32::from(green) + 29 * u32::from(blue) + 128) >> 8) as u8
    };
    let (pixels, colour) = match samples.len() == width * height {
        true => (samples, None),
        false => (samples.as_chunks().0.iter().map(luma).collect(), Some(samples)),
    };
    Frame { time, grey: Image { width, height, pixels }, colour, ..Frame::default() }
}

fn read_png(bytes: &[u8], transformations: png::Transformations) -> Result<(png::OutputInfo, Vec<u8>), String> {
    let damaged = |cause: png::DecodingError| format!("it is not a whole PNG image: {cause}");
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(transformations);
    let mut reader = decoder.read_info().map_err(damaged)?;
    check_size(reader.info().width as usize, reader.info().height as usize)?;
    let mut samples = vec![0; reader.output_buffer_size().unwrap_or(0)];
    let info = reader.next_frame(&mut samples).map_err(damaged)?;
    samples.truncate(info.buffer_size());
    Ok((info, samples))
}

fn from_png(time: Time, bytes: &[u8]) -> Result<Frame, String> {
    let (info, mut samples) = read_png(bytes, png::Transformations::normalize_to_color8())?;
    if let channels @ (2 | 4) = info.color_type.samples() {
        samples = samples.chunks_exact(channels).flat_map(|pixel| &pixel[..channels - 1]).copied().collect();
    }
    Ok(frame(time, info.width as usize, info.height as usize, samples))
}

fn from_jpeg(time: Time, bytes: &[u8]) -> Result<Frame, String> {
    let options = DecoderOptions::default().set_max_width(MAX_SIDE).set_max_height(MAX_SIDE);
    let mut decoder =
        JpegDecoder::new_with_options(ZCursor::new(bytes), options.jpeg_set_out_colorspace(ColorSpace::RGB));
    let samples = decoder
        .decode()
        .map_err(|cause| format!("it is not a whole PNG or JPEG image: {}", cause.to_string().trim()))?;
    let (width, height) = decoder.dimensions().unwrap_or_default();
    check_size(width, height)?;
    let is_whole = [1, 3].iter().any(|channels| samples.len() == width * height * channels);
    is_whole.then(|| frame(time, width, height, samples)).ok_or_else(|| "it is neither grey nor RGB".into())
}

pub fn decode_depth(bytes: &[u8]) -> Result<Image<u16>, String> {
    let (info, samples) = read_png(bytes, png::Transformations::IDENTITY)?;
    if (info.color_type, info.bit_depth) != (png::ColorType::Grayscale, png::BitDepth::Sixteen) {
        return Err("it is not a 16-bit grey PNG, as a depth image must be".into());
    }
    let pixels = samples.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect();
    Ok(Image { width: info.width as usize, height: info.height as usize, pixels })
}

/// Without loss, and quickly. `samples` are one or three to a pixel.
pub fn encode_png([width, height]: [u32; 2], samples: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    let is_grey = samples.len() == width as usize * height as usize;
    encoder.set_color(if is_grey { png::ColorType::Grayscale } else { png::ColorType::Rgb });
    encoder.set_compression(png::Compression::Fastest);
    encoder.write_header()?.write_image_data(samples)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::estimation::math::checks::seeded;

    #[test]
    fn every_encoding_gives_the_same_grey() {
        let grey: Vec<u8> = (0..48).map(|value| value * 5).collect();
        let spread = |pixel: &dyn Fn(u8) -> Vec<u8>| grey.iter().flat_map(|value| pixel(*value)).collect::<Vec<u8>>();
        let padded: Vec<u8> = grey.chunks(8).flat_map(|row| [row, &[9, 9]].concat()).collect();
        for (encoding, bytes) in [
            (Encoding::Grey, padded),
            (Encoding::Yuyv, spread(&|value| vec![value, 128])),
            (Encoding::Bgr, spread(&|value| vec![value; 3])),
            (Encoding::Compressed, encode_png([8, 6], &grey).unwrap()),
            (Encoding::Compressed, encode_png([8, 6], &spread(&|value| vec![value; 3])).unwrap()),
        ] {
            assert_eq!(encoding.decode(Time(0), [8, 6], &bytes).unwrap().grey.pixels, grey, "{encoding:?}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]
        #[test]
        fn a_frame_is_whole_or_refused(width in 0usize..9, height in 0usize..9, bytes in any::<Vec<u8>>()) {
            for encoding in [Encoding::Compressed, Encoding::Grey, Encoding::Yuyv, Encoding::Bgr] {
                if let Ok(frame) = encoding.decode(Time(0), [width, height], &bytes) {
                    prop_assert_eq!(frame.grey.pixels.len(), width * height);
                }
            }
        }
    }
}
