//! Frames from the fields of a `sensor_msgs/Image`.

use super::bayer::Mosaic;
use super::raster::{Pixels, Raster, Sample};
use crate::estimation::math::Time;
use crate::estimation::measurement::Frame;

pub struct RosImage<'a> {
    pub height: usize,
    pub width: usize,
    pub encoding: &'a str,
    pub is_big_endian: bool,
    pub step: usize,
    pub data: &'a [u8],
}

impl RosImage<'_> {
    /// An error names an encoding that is not read. Depth images are among those.
    pub fn decode(&self, time: Time) -> Result<Frame, String> {
        let (pixels, sample) = self.format()?;
        let mut raster = Raster { pixels, sample, width: self.width, height: self.height, stride: 0 };
        raster.stride = self.stride(raster.row_bytes());
        raster.decode(time, self.data)
    }

    fn format(&self) -> Result<(Pixels, Sample), String> {
        let word = if self.is_big_endian { Sample::BigWord } else { Sample::LittleWord };
        let pixels = match self.encoding {
            "mono8" | "mono16" | "8UC1" | "nv12" | "nv21" => Pixels::Grey,
            "rgb8" | "rgb16" => Pixels::Rgb,
            "bgr8" | "bgr16" | "8UC3" => Pixels::Bgr,
            "rgba8" | "rgba16" => Pixels::Rgba,
            "bgra8" | "bgra16" | "8UC4" => Pixels::Bgra,
            "yuyv" | "yuv422_yuy2" => Pixels::Yuyv,
            "uyvy" | "yuv422" => Pixels::Uyvy,
            "bayer_rggb8" | "bayer_rggb16" => Pixels::Bayer(Mosaic::RGGB),
            "bayer_grbg8" | "bayer_grbg16" => Pixels::Bayer(Mosaic::GRBG),
            "bayer_gbrg8" | "bayer_gbrg16" => Pixels::Bayer(Mosaic::GBRG),
            "bayer_bggr8" | "bayer_bggr16" => Pixels::Bayer(Mosaic::BGGR),
            depth @ ("16UC1" | "32FC1") => {
                return Err(format!("its images are {depth}, which is depth. Choose a topic of grey or colour images"));
            }
            other => {
                let name: String = other.escape_debug().take(40).collect();
                return Err(format!(
                    "its images are \"{name}\", which loamd does not read. Record mono8, rgb8, bgr8, Bayer or compressed ones"
                ));
            }
        };
        Ok((pixels, if self.encoding.ends_with("16") { word } else { Sample::Byte }))
    }

    /// `step`, unless the data shows that whoever made the message meant something else by it.
    fn stride(&self, row_bytes: usize) -> usize {
        // The chroma of these follows the luma, and has half as many rows.
        let is_planar = matches!(self.encoding, "nv12" | "nv21");
        let rows = if is_planar { self.height.saturating_add(self.height.div_ceil(2)) } else { self.height };
        let is_unpadded = self.data.len() == row_bytes.saturating_mul(rows);
        if is_unpadded || self.step < row_bytes { self.data.len() / rows.max(1) } else { self.step }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const WIDTH: usize = 6;
    const HEIGHT: usize = 4;

    fn image<'a>(encoding: &'a str, step: usize, data: &'a [u8]) -> RosImage<'a> {
        RosImage { height: HEIGHT, width: WIDTH, encoding, is_big_endian: false, step, data }
    }

    /// With rows that are padded, and with bytes after the last.
    fn decode(encoding: &str, is_big_endian: bool, pixel: impl Fn(usize, usize) -> Vec<u8>) -> Frame {
        let row = |y| (0..WIDTH).flat_map(|x| pixel(x, y)).chain([255; 3]).collect::<Vec<u8>>();
        let data: Vec<u8> = (0..HEIGHT).flat_map(row).chain([255; 19]).collect();
        RosImage { is_big_endian, ..image(encoding, row(0).len(), &data) }.decode(Time(0)).unwrap()
    }

    #[test]
    fn yuv_gives_its_luma() {
        let expected: Vec<u8> = (0..24).collect();
        for (encodings, before, after) in
            [(["yuv422", "uyvy"], 1, 0), (["yuv422_yuy2", "yuyv"], 0, 1), (["nv12", "nv21"], 0, 0)]
        {
            let pixel = |x, y| [vec![128; before], vec![(y * WIDTH + x) as u8], vec![128; after]].concat();
            for encoding in encodings {
                assert_eq!(decode(encoding, false, pixel).grey.pixels, expected, "{encoding}");
            }
        }
    }

    #[test]
    fn each_mosaic_gives_its_colours_where_they_are() {
        for mosaic in ["rggb", "grbg", "gbrg", "bggr"] {
            let channel = |x: usize, y: usize| "rgb".find(&mosaic[y % 2 * 2 + x % 2..][..1]).unwrap();
            let ramp = |x: usize, y: usize| [150, 80, 10].map(|base| base + (4 * x + 10 * y) as u8);
            let frame = decode(&format!("bayer_{mosaic}8"), false, |x, y| vec![ramp(x, y)[channel(x, y)]]);
            let colour = frame.colour.unwrap();
            for (x, y) in itertools::iproduct!(1..WIDTH - 1, 1..HEIGHT - 1) {
                assert_eq!(colour.as_chunks::<3>().0[y * WIDTH + x], ramp(x, y), "{mosaic} at {x}, {y}");
            }
            let flat = |x, y| [65535u16, 1984, 0][channel(x, y)].to_be_bytes().into();
            assert_eq!(decode(&format!("bayer_{mosaic}16"), true, flat).colour, Some([255, 127, 0].repeat(24)));
        }
    }

    #[test]
    fn words_are_read_in_the_stated_byte_order() {
        for (encoding, words) in [
            ("rgb16", &[65535u16, 1984, 0][..]),
            ("bgr16", &[0, 1984, 65535]),
            ("rgba16", &[65535, 1984, 0, 9]),
            ("bgra16", &[0, 1984, 65535, 9]),
        ] {
            let little = decode(encoding, false, |_, _| words.iter().flat_map(|word| word.to_le_bytes()).collect());
            let big = decode(encoding, true, |_, _| words.iter().flat_map(|word| word.to_be_bytes()).collect());
            assert_eq!(
                [little.colour.unwrap(), big.colour.unwrap()],
                [[255, 127, 0].repeat(24), [255, 127, 0].repeat(24)]
            );
        }
    }

    #[test]
    fn an_edge_keeps_its_contrast_at_every_depth_and_a_lamp_changes_no_other_pixel() {
        for bits in [10, 12, 14, 16] {
            let white = u16::MAX >> (16 - bits);
            let grey = |lamp: u16| {
                let scene = [white / 8, white / 4, lamp, 0, 0, 0];
                decode("mono16", false, |x, _| scene[x].to_le_bytes().into()).grey.pixels
            };
            let [unlit, lit] = [0, white].map(grey);
            assert_eq!(unlit[..2], lit[..2]);
            assert!((18..=26).contains(&(lit[1] - lit[0])), "{bits} bits: {lit:?}");
        }
    }

    #[test]
    fn a_step_that_the_data_contradicts_is_passed_over() {
        let data: Vec<u8> = (0..36).collect();
        for (encoding, step, bytes) in [("mono8", 0, 24), ("mono8", 48, 24), ("nv12", 9, 36), ("nv12", 0, 36)] {
            assert_eq!(image(encoding, step, &data[..bytes]).decode(Time(0)).unwrap().grey.pixels, data[..24]);
        }
        assert!(image("mono8", 8, &data[..29]).decode(Time(0)).is_err_and(|cause| cause.contains("too few")));
    }

    #[test]
    fn depth_and_unknown_encodings_are_refused_by_name() {
        for encoding in ["16UC1", "32FC1", "nv24", "64FC3"] {
            assert!(image(encoding, 24, &[0; 96]).decode(Time(0)).is_err_and(|cause| cause.contains(encoding)));
        }
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]
        #[test]
        fn an_image_is_whole_or_refused(
            [width, height, step] in prop::array::uniform3(prop_oneof![9 => 0usize..6, 1 => Just(u32::MAX as usize)]),
            data in any::<Vec<u8>>(),
        ) {
            for encoding in ["mono16", "bayer_gbrg8", "bayer_rggb16", "nv12", "uyvy", "bgra16"] {
                if let Ok(frame) = (RosImage { width, height, ..image(encoding, step, &data) }).decode(Time(0)) {
                    prop_assert_eq!(frame.grey.pixels.len(), width * height);
                }
            }
        }
    }
}
