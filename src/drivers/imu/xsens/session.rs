//! The talk with an MTi: stop it, agree on a rate, start it, and heed its errors.
//!
//! The config's rate is asked for first, even if the line seems too slow, since a device with a USB port of its own has
//! no baud rate. It is lowered on the device's word: a lower rate in its answer, a refusal, or an overflow.

use super::decoder::{ACCELERATION, KIND_BITS, RATE_OF_TURN, SAMPLE_TIME_FINE};
use super::frames::XsensMessage;
use super::line::Line;

const GO_TO_MEASUREMENT: u8 = 0x10;
const GO_TO_MEASUREMENT_ACK: u8 = 0x11;
const GO_TO_CONFIG: u8 = 0x30;
const GO_TO_CONFIG_ACK: u8 = 0x31;
const DATA: u8 = 0x36;
const ERROR: u8 = 0x42;
const SET_OUTPUT: u8 = 0xC0;
const SET_OUTPUT_ACK: u8 = 0xC1;

/// The one error that comes unasked at any time, and so never answers a request.
const DATA_OVERFLOW: u8 = 0x29;
/// The rate that means "with every message".
const EVERY_MESSAGE: u16 = 0xFFFF;
/// A model's rates divide its highest, which is 100 Hz from the MTi-1 to the MTi-8. Odometry needs at least the last.
const FALLBACK_RATES_HZ: [u16; 4] = [400, 200, 100, 50];

pub struct Session {
    line: Line,
    configured_hz: u16,
    /// A rate that has overflowed the line. It outlasts a connection, since each request rewrites the device's flash.
    overflowed_hz: Option<u16>,
    /// What is asked for, and then what was granted.
    rate_hz: u16,
    stage: Stage,
    notice: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Stopping,
    Configuring,
    Starting,
    Measuring,
}

/// What a message from the device calls for.
#[derive(Debug, PartialEq)]
pub enum Step {
    Send(XsensMessage),
    /// The set-up is over, and samples are due.
    Started,
    /// The payload of an MTData2 message.
    Sample(Vec<u8>),
    /// The device has dropped samples. With a request, the set-up begins again for a lower rate.
    Overflow(Option<XsensMessage>),
    /// It is not what is awaited.
    Ignore,
}

impl Session {
    pub fn new(line: Line, rate_hz: u16) -> Self {
        Self { line, configured_hz: rate_hz, overflowed_hz: None, rate_hz, stage: Stage::Stopping, notice: None }
    }

    /// The first request on a connection. An error if the line has shown itself too slow for any rate.
    pub fn begin(&mut self) -> Result<XsensMessage, String> {
        self.stage = Stage::Stopping;
        self.rate_hz = self.configured_hz;
        if let Some(shortfall) = self.overflowed_hz.and_then(|rate_hz| self.line.shortfall(rate_hz)) {
            let overflow = describe(DATA_OVERFLOW);
            self.rate_hz = FALLBACK_RATES_HZ
                .into_iter()
                .find(|rate_hz| self.line.carries(*rate_hz))
                .ok_or_else(|| format!("the device reports {overflow}, and no usable rate fits: {shortfall}"))?;
            self.notice =
                Some(format!("the device reports {overflow}, so it is set to {} Hz: {shortfall}", self.rate_hz));
        }
        Ok(XsensMessage::empty(GO_TO_CONFIG))
    }

    pub fn is_measuring(&self) -> bool {
        self.stage == Stage::Measuring
    }

    /// What the operator should hear of, though it does not end the connection.
    pub fn take_notice(&mut self) -> Option<String> {
        self.notice.take()
    }

    pub fn take(&mut self, XsensMessage { id, payload }: XsensMessage) -> Result<Step, String> {
        Ok(match (self.stage, id) {
            (Stage::Stopping, GO_TO_CONFIG_ACK) => self.ask_for(self.rate_hz),
            (Stage::Configuring, SET_OUTPUT_ACK) => self.start_at(granted_hz(&payload).unwrap_or(self.rate_hz)),
            (Stage::Starting, GO_TO_MEASUREMENT_ACK) => {
                self.stage = Stage::Measuring;
                Step::Started
            }
            (Stage::Measuring, DATA) => Step::Sample(payload),
            (_, ERROR) => return payload.first().map_or(Ok(Step::Ignore), |code| self.take_error(*code)),
            _ => Step::Ignore,
        })
    }

    fn take_error(&mut self, code: u8) -> Result<Step, String> {
        let error = describe(code);
        match (self.stage, code) {
            (Stage::Measuring, DATA_OVERFLOW) if !self.line.carries(self.rate_hz) => {
                self.overflowed_hz = Some(self.rate_hz);
                Ok(Step::Overflow(Some(self.begin()?)))
            }
            (Stage::Measuring, _) => {
                self.notice = Some(format!("the device reports {error}"));
                Ok(if code == DATA_OVERFLOW { Step::Overflow(None) } else { Step::Ignore })
            }
            // Of what it was sending before, when nobody may have been reading.
            (_, DATA_OVERFLOW) => Ok(Step::Ignore),
            (Stage::Configuring, _) => match FALLBACK_RATES_HZ.into_iter().find(|lower| *lower < self.rate_hz) {
                Some(lower) => Ok(self.ask_for(lower)),
                None => Err(format!("the device refuses to send MTData2 at any rate, with {error}")),
            },
            (Stage::Stopping | Stage::Starting, _) => Err(format!("the device answers its set-up with {error}")),
        }
    }

    /// Sample time, acceleration and rate of turn, as 32-bit floats.
    fn ask_for(&mut self, rate_hz: u16) -> Step {
        self.stage = Stage::Configuring;
        self.rate_hz = rate_hz;
        let wanted = [SAMPLE_TIME_FINE, EVERY_MESSAGE, ACCELERATION, rate_hz, RATE_OF_TURN, rate_hz];
        Step::Send(XsensMessage { id: SET_OUTPUT, payload: wanted.into_iter().flat_map(u16::to_be_bytes).collect() })
    }

    fn start_at(&mut self, rate_hz: u16) -> Step {
        self.stage = Stage::Starting;
        self.rate_hz = rate_hz;
        if rate_hz != self.configured_hz && self.overflowed_hz.is_none() {
            self.notice = Some(format!(
                "the device does not have the {} Hz of imu.rate_hz, and is read at {rate_hz} Hz",
                self.configured_hz
            ));
        }
        Step::Send(XsensMessage::empty(GO_TO_MEASUREMENT))
    }
}

/// The answer lists each output with the rate that it really has.
fn granted_hz(payload: &[u8]) -> Option<u16> {
    payload.as_chunks().0.iter().find_map(|&[id_high, id_low, rate_high, rate_low]| {
        let is_gyro = u16::from_be_bytes([id_high, id_low]) & KIND_BITS == RATE_OF_TURN;
        Some(u16::from_be_bytes([rate_high, rate_low])).filter(|rate_hz| is_gyro && *rate_hz != EVERY_MESSAGE)
    })
}

fn describe(code: u8) -> String {
    let meaning = match code {
        0x03 => " (invalid period)",
        0x04 => " (invalid message)",
        0x1E => " (timer overflow)",
        0x20 => " (invalid baud rate)",
        0x21 => " (invalid parameter)",
        0x28 => " (device error)",
        DATA_OVERFLOW => " (data overflow)",
        _ => "",
    };
    format!("error {code:#04x}{meaning}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn error(code: u8) -> XsensMessage {
        XsensMessage { id: ERROR, payload: vec![code] }
    }

    fn granting(rate_hz: u16) -> XsensMessage {
        let outputs = [0x1060, 0xFFFF, 0x4020, rate_hz, 0x8020, rate_hz];
        XsensMessage { id: SET_OUTPUT_ACK, payload: outputs.into_iter().flat_map(u16::to_be_bytes).collect() }
    }

    /// Plays a device that gives `answer` to each rate. Returns the rates that it was asked for.
    fn set_up(session: &mut Session, answer: impl Fn(u16) -> XsensMessage) -> Result<Vec<u16>, String> {
        let mut asked = Vec::new();
        let mut step = Step::Send(session.begin()?);
        while let Step::Send(request) = step {
            // A device that was sending has these on their way.
            assert_eq!(session.take(error(DATA_OVERFLOW)), Ok(Step::Ignore));
            assert_eq!(session.take(XsensMessage::empty(DATA)), Ok(Step::Ignore));
            let rate_hz = granted_hz(&request.payload);
            asked.extend(rate_hz);
            step = session.take(rate_hz.map_or(XsensMessage::empty(request.id + 1), &answer))?;
        }
        assert_eq!(step, Step::Started);
        Ok(asked)
    }

    #[test]
    fn a_model_that_stops_at_100_hz_is_read_whether_it_lowers_the_rate_or_refuses_it() {
        let lowering: fn(u16) -> XsensMessage = |rate_hz| granting(rate_hz.min(100));
        let refusing: fn(u16) -> XsensMessage = |rate_hz| if rate_hz > 100 { error(0x21) } else { granting(rate_hz) };
        for (answer, asked) in [(lowering, vec![200]), (refusing, vec![200, 100])] {
            let mut session = Session::new(Line { baud: 115_200 }, 200);
            assert_eq!(set_up(&mut session, answer), Ok(asked));
            assert!(session.take_notice().unwrap().ends_with("is read at 100 Hz"));
            assert_eq!(session.take(XsensMessage { id: DATA, payload: vec![7] }), Ok(Step::Sample(vec![7])));
        }
    }

    #[test]
    fn a_model_from_before_mtdata2_is_named() {
        let refusal = set_up(&mut Session::new(Line { baud: 115_200 }, 200), |_| error(0x04)).unwrap_err();
        assert_eq!(refusal, "the device refuses to send MTData2 at any rate, with error 0x04 (invalid message)");
    }

    #[test]
    fn a_rate_too_high_for_the_line_is_kept_until_it_overflows() {
        for (baud, lowered_hz) in [(115_200, 200), (57_600, 100), (38_400, 50)] {
            let mut session = Session::new(Line { baud }, 400);
            assert_eq!((set_up(&mut session, granting), session.take_notice()), (Ok(vec![400]), None));
            let stop = XsensMessage::empty(GO_TO_CONFIG);
            assert_eq!(session.take(error(DATA_OVERFLOW)), Ok(Step::Overflow(Some(stop))));
            assert_eq!(set_up(&mut session, granting), Ok(vec![lowered_hz]));
            let notice = session.take_notice().unwrap();
            assert!(notice.contains(&format!("set to {lowered_hz} Hz: 400 Hz need 168000 baud")), "{notice}");
        }
    }

    #[test]
    fn a_line_too_slow_for_any_rate_is_not_tried_again() {
        let mut session = Session::new(Line { baud: 9600 }, 2000);
        set_up(&mut session, |rate_hz| granting(rate_hz.min(400))).unwrap();
        let refusal = session.take(error(DATA_OVERFLOW)).unwrap_err();
        assert!(refusal.contains("no usable rate fits: 400 Hz need 168000 baud, and imu.baud is 9600"), "{refusal}");
        assert_eq!(session.begin(), Err(refusal));
    }

    #[test]
    fn errors_at_a_rate_that_fits_are_named_and_change_nothing() {
        let mut session = Session::new(Line { baud: 115_200 }, 200);
        set_up(&mut session, granting).unwrap();
        for (code, step, notice) in [
            (0x29, Step::Overflow(None), "the device reports error 0x29 (data overflow)"),
            (0x77, Step::Ignore, "the device reports error 0x77"),
        ] {
            assert_eq!(session.take(error(code)), Ok(step));
            assert_eq!(session.take_notice().unwrap(), notice);
            assert!(session.is_measuring());
        }
    }
}
