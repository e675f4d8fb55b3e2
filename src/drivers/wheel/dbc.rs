//! A signal of a CAN message, as a DBC file describes it:
//!
//! ```text
//! SG_ name [M|m3] : start|length@order sign (factor,offset) [least|most] "unit" receivers
//! ```

use std::ops::RangeInclusive;
use std::str::FromStr;

/// Those of a CAN FD frame.
const MAX_BITS: usize = 512;
const FORM: &str = "Write it as the DBC file does, such as '16|16@1+ (0.01,0) [0|655.35] \"km/h\"'";

#[derive(Clone, Debug, PartialEq)]
pub struct Signal {
    pub role: Role,
    /// Where each of its bits lies in the data, the most significant first. Bit 0 is the lowest of the first byte.
    bits: Vec<usize>,
    is_signed: bool,
    factor: f64,
    offset: f64,
    range: Option<RangeInclusive<f64>>,
    pub unit: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Plain,
    /// It says which of the message's other signals a frame holds.
    Multiplexer,
    /// It is in the frames whose multiplexer has this value.
    Multiplexed(u64),
}

impl Signal {
    /// Its bits as they are. `None` if the data ends before they do.
    pub fn raw(&self, data: &[u8]) -> Option<u64> {
        self.bits.iter().try_fold(0, |raw, bit| Some(raw << 1 | u64::from(data.get(bit / 8)? >> (bit % 8) & 1)))
    }

    /// In its unit. `None` outside its range, which is how a sender marks a value as invalid.
    pub fn value(&self, raw: u64) -> Option<f64> {
        let unused = 64 - self.bits.len();
        let count = if self.is_signed { ((raw << unused).cast_signed() >> unused) as f64 } else { raw as f64 };
        let value = count * self.factor + self.offset;
        // The range's ends are rounded decimals.
        let slack = self.factor.abs() / 2.0;
        let is_within = |range: &RangeInclusive<f64>| (range.start() - slack..=range.end() + slack).contains(&value);
        self.range.as_ref().is_none_or(is_within).then_some(value)
    }

    /// Its unit in m/s, if that is one of speed.
    pub fn unit_speed(&self) -> Option<f64> {
        match self.unit.to_lowercase().replace(' ', "").as_str() {
            "m/s" | "m/sec" | "mps" => Some(1.0),
            "km/h" | "km/hr" | "kmh" | "kph" | "kmph" => Some(1.0 / 3.6),
            "mph" | "mi/h" => Some(0.447_04),
            _ => None,
        }
    }
}

impl FromStr for Signal {
    type Err = String;

    /// The error is a cause and its mend.
    fn from_str(text: &str) -> Result<Self, String> {
        let (text, unit) = text.split_once('"').unwrap_or((text, ""));
        let (name, text) = text.split_once(':').unwrap_or(("", text));
        let lacks = |what: &str| format!("it has no {what}. {FORM}");
        let (layout, text) = text.split_once('(').ok_or_else(|| lacks("(factor,offset)"))?;
        let (scaling, range) = text.split_once(')').ok_or_else(|| lacks("(factor,offset)"))?;
        let [factor, offset] = two::<f64>(scaling, ',')
            .filter(|[factor, offset]| factor.is_normal() && offset.is_finite())
            .ok_or_else(|| lacks("(factor,offset) with a factor other than 0"))?;
        let range = match range.trim() {
            "" => None,
            range => {
                let ends = range.strip_prefix('[').and_then(|range| two::<f64>(range.strip_suffix(']')?, '|'));
                let [least, most] = ends.filter(|[least, most]| least <= most).ok_or_else(|| lacks("[least|most]"))?;
                // A file that states no range has [0|0].
                (least < most).then_some(least..=most)
            }
        };
        let (place, coding) = layout.split_once('@').ok_or_else(|| lacks("start|length@"))?;
        let [start, length] = two::<u16>(place, '|').ok_or_else(|| lacks("start|length@"))?.map(usize::from);
        let bits = match coding.trim() {
            _ if !(1..=64).contains(&length) => return Err(format!("it has {length} bits. Give 1 to 64")),
            "1+" | "1-" => (start..start + length).rev().collect(),
            "0+" | "0-" => big_endian_bits(start, length),
            _ => return Err(lacks("byte order and sign: @1+, @1-, @0+ or @0-")),
        };
        if bits.iter().any(|bit| *bit >= MAX_BITS) {
            return Err(format!("it ends beyond the {MAX_BITS} bits of the longest frame. Correct its start"));
        }
        let unit = unit.split('"').next().unwrap_or_default().into();
        Ok(Self { role: role_of(name)?, bits, is_signed: coding.contains('-'), factor, offset, range, unit })
    }
}

/// `start` is the most significant bit. From there the signal runs down each byte, and on at the top of the next.
fn big_endian_bits(start: usize, length: usize) -> Vec<usize> {
    let mirrored = |bit: usize| bit ^ 7;
    (mirrored(start)..mirrored(start) + length).map(mirrored).collect()
}

/// From what stands before the colon.
fn role_of(name: &str) -> Result<Role, String> {
    let words: Vec<&str> = name.split_whitespace().skip_while(|word| *word == "SG_").collect();
    let mark = match words[..] {
        [] | [_] => return Ok(Role::Plain),
        [_, "M"] => return Ok(Role::Multiplexer),
        [_, mark] => mark,
        _ => return Err(format!("it is not a signal's line. {FORM}")),
    };
    mark.strip_prefix('m').and_then(|value| value.parse().ok()).map(Role::Multiplexed).ok_or_else(|| {
        format!(
            "{mark:.20} is neither M nor m with a number, and nested multiplexing is not read. Choose another signal"
        )
    })
}

fn two<T: FromStr>(text: &str, separator: char) -> Option<[T; 2]> {
    let (first, second) = text.split_once(separator)?;
    Some([first.trim().parse().ok()?, second.trim().parse().ok()?])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(signal: &str, data: &[u8]) -> Option<f64> {
        let signal: Signal = signal.parse().unwrap();
        signal.value(signal.raw(data)?)
    }

    #[test]
    fn both_byte_orders_are_read_signed_or_not() {
        let data = [0x12, 0x34, 0xFE, 0xDC];
        for (signal, expected) in [
            ("0|16@1+ (1,0)", 0x3412),
            ("7|16@0+ (1,0)", 0x1234),
            ("4|12@1+ (1,0)", 0x341),
            ("3|12@0+ (1,0)", 0x234),
            ("23|16@0- (1,0)", -0x124),
            ("16|8@1- (2,10)", 6),
            (" SG_ Speed : 8|8@1+ (1E+000,0) [0|0] \"\" ABS,Gateway", 0x34),
        ] {
            assert_eq!(read(signal, &data), Some(expected.into()), "{signal}");
        }
    }

    #[test]
    fn a_range_includes_its_ends_and_a_short_frame_has_no_value() {
        let signal = "0|16@1+ (0.01,0) [0|655.34] \"km/h\"";
        assert!(read(signal, &[0xFE, 0xFF]).is_some());
        assert_eq!([read(signal, &[0xFF, 0xFF]), read(signal, &[1])], [None, None]);
    }

    #[test]
    fn a_bad_signal_is_refused_with_its_cause() {
        for (signal, cause) in [
            ("16|16@1+", "(factor,offset)"),
            ("16|16@1+ (0,0)", "other than 0"),
            ("16|16@2+ (1,0)", "byte order"),
            ("16|65@1+ (1,0)", "65 bits"),
            ("510|8@1+ (1,0)", "beyond"),
            ("0|8@1+ (1,0) [9|1]", "[least|most]"),
            ("0|8@1+ (1,0) km/h", "[least|most]"),
            ("SG_ a m1M : 0|8@1+ (1,0)", "nested"),
        ] {
            let error = signal.parse::<Signal>().unwrap_err();
            assert!(error.contains(cause), "{signal}: {error}");
        }
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn a_signal_is_a_slice_of_the_frame_as_one_number(frame: u64, lowest in 0u32..64, length in 1u32..=64) {
            let length = length.min(64 - lowest);
            let expected = Some(frame >> lowest & u64::MAX >> (64 - length));
            let raw = |signal: String, data: [u8; 8]| signal.parse::<Signal>().unwrap().raw(&data);
            prop_assert_eq!(raw(format!("{lowest}|{length}@1+ (1,0)"), frame.to_le_bytes()), expected);
            let highest = lowest + length - 1;
            let start = (7 - highest / 8) * 8 + highest % 8;
            prop_assert_eq!(raw(format!("{start}|{length}@0+ (1,0)"), frame.to_be_bytes()), expected);
        }

        #[test]
        fn any_text_is_read_or_explained(
            text in r#"(SG_ a m?[0-9M]? :)?[0-9]{0,3}\|[0-9]{0,2}@[01][+-] \([0-9.e-]{1,3},[0-9]\)[\[0-9|\]"é]{0,8}"#,
            data in prop::collection::vec(any::<u8>(), 0..65),
        ) {
            match text.parse::<Signal>() {
                Ok(signal) => prop_assert!(signal.raw(&data).and_then(|raw| signal.value(raw)).is_none_or(f64::is_finite)),
                Err(cause) => prop_assert!(cause.contains(". ")),
            }
        }
    }
}
