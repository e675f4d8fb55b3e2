//! Images from the bytes that cameras and files hold.

use std::io::Cursor;

use zune_jpeg::JpegDecoder;
use zune_jpeg::errors::DecodeErrors;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::raster::{Pixels, Raster, Sample, check_size, frame};
use crate::estimation::math::Time;
use crate::estimation::measurement::{Frame, Image, MAX_SIDE};

/// More than the decoder looks past the last pixel, for a marker that may not be there.
const JPEG_READ_AHEAD_BYTES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// PNG or JPEG, which know their own size.
    Compressed,
    Grey,
    Yuyv,
    Rgb,
    Bgr,
}

impl Encoding {
    /// Rows of an uncompressed image may be padded alike.
    pub fn decode(self, time: Time, [width, height]: [usize; 2], bytes: &[u8]) -> Result<Frame, String> {
        let pixels = match self {
            Self::Compressed if bytes.starts_with(b"\x89PNG") => return from_png(time, bytes),
            Self::Compressed => return from_jpeg(time, bytes),
            Self::Grey => Pixels::Grey,
            Self::Yuyv => Pixels::Yuyv,
            Self::Rgb => Pixels::Rgb,
            Self::Bgr => Pixels::Bgr,
        };
        Raster { pixels, sample: Sample::Byte, width, height, stride: bytes.len() / height.max(1) }.decode(time, bytes)
    }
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

/// Webcams may leave out the Huffman tables, and the marker at the end. The pixels must all be there.
fn from_jpeg(time: Time, bytes: &[u8]) -> Result<Frame, String> {
    let damaged = |cause: DecodeErrors| format!("it is not a whole PNG or JPEG image: {}", cause.to_string().trim());
    let options = DecoderOptions::default().set_max_width(MAX_SIDE).set_max_height(MAX_SIDE);
    let padded = ZCursor::new([bytes, &[0; JPEG_READ_AHEAD_BYTES]].concat());
    let mut decoder = JpegDecoder::new_with_options(padded, options.jpeg_set_out_colorspace(ColorSpace::RGB));
    // Otherwise an image that is cut short is filled up with grey.
    decoder.set_incremental_mode(true);
    decoder.decode_headers().map_err(damaged)?;
    let (width, height) = decoder.dimensions().unwrap_or_default();
    check_size(width, height)?;
    let mut samples = vec![0; decoder.output_buffer_size().unwrap_or(0)];
    match decoder.decode_into(&mut samples) {
        Err(cause) if cause.is_recoverable_eof() && decoder.decoded_scanlines() == Some(height) => {}
        result => result.map_err(damaged)?,
    }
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

    /// 64 × 64 pixels in 4:2:2, whose grey is 2 (x + y). It has no Huffman tables, and no AVI1 marker.
    const WEBCAM_JPEG: &[u8] = include_bytes!("../../../tests/samples/webcam.jpg");

    #[test]
    fn a_webcams_jpeg_is_read_whatever_follows_its_last_pixel() {
        let unclosed = WEBCAM_JPEG.strip_suffix(&[0xFF, 0xD9]).unwrap();
        for bytes in [WEBCAM_JPEG, &[WEBCAM_JPEG, &[0; 100]].concat(), unclosed] {
            let grey = Encoding::Compressed.decode(Time(0), [0, 0], bytes).unwrap().grey;
            let errors =
                grey.pixels.iter().enumerate().map(|(at, &grey)| (2 * (at % 64 + at / 64)).abs_diff(grey.into()));
            assert_eq!(grey.size(), [64, 64]);
            assert!(errors.max() <= Some(3));
        }
    }

    #[test]
    fn a_jpeg_that_is_cut_short_is_refused() {
        for missing in [50, 100, 300] {
            let cut = Encoding::Compressed.decode(Time(0), [0, 0], &WEBCAM_JPEG[..WEBCAM_JPEG.len() - missing]);
            assert!(cut.is_err_and(|cause| cause.contains("not a whole")), "{missing}");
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
