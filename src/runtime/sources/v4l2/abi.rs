//! What loamd needs of `linux/videodev2.h`. Fields that it does not use are padding of their size.

use std::ffi::{c_long, c_ulong};

pub const CAP_VIDEO_CAPTURE: u32 = 0x1;
pub const CAP_VIDEO_CAPTURE_MPLANE: u32 = 0x1000;
pub const CAP_META_CAPTURE: u32 = 0x80_0000;
pub const CAP_STREAMING: u32 = 0x400_0000;
pub const CAP_DEVICE_CAPS: u32 = 0x8000_0000;
pub const BUF_FLAG_ERROR: u32 = 0x40;
pub const FRMIVAL_TYPE_DISCRETE: u32 = 1;
const FIELD_NONE: u32 = 1;

/// Four letters that name a format of pixels.
pub type Fourcc = [u8; 4];

/// The one type of buffer that is used: single-planar video capture.
#[repr(transparent)]
pub struct Capture(u32);

/// The one kind of memory that is used: the driver's own, mapped. The kernel is thus never given an address to keep.
#[repr(transparent)]
struct Mapped(u32);

impl Default for Capture {
    fn default() -> Self {
        Self(1)
    }
}

impl Default for Mapped {
    fn default() -> Self {
        Self(1)
    }
}

/// `v4l2_capability`.
#[derive(Default)]
#[repr(C)]
pub struct Capability {
    _names_and_version: [u32; 21],
    /// Of all the nodes of the device.
    pub capabilities: u32,
    /// Of this node, if `CAP_DEVICE_CAPS` is set.
    pub device_caps: u32,
    _reserved: [u32; 3],
}

/// `v4l2_fmtdesc`.
#[derive(Default)]
#[repr(C)]
pub struct FormatDescription {
    pub index: u32,
    _type: Capture,
    _flags_and_name: [u32; 9],
    pub fourcc: Fourcc,
    _reserved: [u32; 4],
}

/// `v4l2_format`, with a `v4l2_pix_format` in its union.
#[derive(Default)]
#[repr(C)]
pub struct Format {
    _type: Capture,
    /// Another member of the union holds pointers.
    _alignment: [c_ulong; 0],
    pub width: u32,
    pub height: u32,
    pub fourcc: Fourcc,
    _field: u32,
    pub bytes_per_line: u32,
    _rest: [[u32; 9]; 5],
}

/// `v4l2_fract`, as the seconds between frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Interval {
    pub seconds: u32,
    pub frames: u32,
}

/// `v4l2_frmivalenum`.
#[derive(Default)]
#[repr(C)]
pub struct IntervalDescription {
    pub index: u32,
    pub fourcc: Fourcc,
    pub width: u32,
    pub height: u32,
    pub kind: u32,
    /// The only one, if the kind is discrete.
    pub shortest: Interval,
    pub longest: Interval,
    _step_and_reserved: [u32; 4],
}

/// `v4l2_streamparm`, with a `v4l2_captureparm` in its union.
#[derive(Default)]
#[repr(C)]
pub struct Parameters {
    _type: Capture,
    _capability_and_mode: [u32; 2],
    pub interval: Interval,
    _rest: [[u32; 2]; 23],
}

/// `v4l2_requestbuffers`.
#[derive(Default)]
#[repr(C)]
pub struct BufferCount {
    pub count: u32,
    _type: Capture,
    _memory: Mapped,
    _capabilities_and_flags: [u32; 2],
}

/// `v4l2_buffer`.
#[derive(Default)]
#[repr(C)]
pub struct Buffer {
    pub index: u32,
    _type: Capture,
    pub bytes_used: u32,
    pub flags: u32,
    _field: u32,
    pub stamp_s: c_long,
    pub stamp_us: c_long,
    _timecode_and_sequence: [u32; 5],
    _memory: Mapped,
    pub offset: u32,
    /// The offset shares a union with a pointer.
    _alignment: [c_ulong; 0],
    pub length: u32,
    _reserved: [u32; 2],
}

impl FormatDescription {
    pub fn at(index: u32) -> Self {
        Self { index, ..Self::default() }
    }
}

impl Format {
    pub fn progressive(fourcc: Fourcc, [width, height]: [u32; 2]) -> Self {
        Self { width, height, fourcc, _field: FIELD_NONE, ..Self::default() }
    }
}

impl IntervalDescription {
    pub fn at(index: u32, fourcc: Fourcc, [width, height]: [u32; 2]) -> Self {
        Self { index, fourcc, width, height, ..Self::default() }
    }
}

impl Parameters {
    pub fn with(interval: Interval) -> Self {
        Self { interval, ..Self::default() }
    }
}

impl BufferCount {
    pub fn of(count: u32) -> Self {
        Self { count, ..Self::default() }
    }
}

impl Buffer {
    pub fn at(index: u32) -> Self {
        Self { index, ..Self::default() }
    }
}

/// An ioctl, with what the driver reads and fills in.
pub enum Request<'a> {
    QueryCapabilities(&'a mut Capability),
    ListFormat(&'a mut FormatDescription),
    ListInterval(&'a mut IntervalDescription),
    SetFormat(&'a mut Format),
    SetParameters(&'a mut Parameters),
    Allocate(&'a mut BufferCount),
    QueryBuffer(&'a mut Buffer),
    Queue(&'a mut Buffer),
    Dequeue(&'a mut Buffer),
    StreamOn(&'a mut Capture),
}

/// The arguments of the system call. The code holds the size of what lies at the address.
pub struct Call {
    pub code: libc::Ioctl,
    pub address: *mut libc::c_void,
}

impl Request<'_> {
    pub fn call(&mut self) -> Call {
        fn call<T>(code: fn(u32, u32) -> libc::Ioctl, number: u32, argument: &mut T) -> Call {
            Call { code: code(b'V'.into(), number), address: std::ptr::from_mut(argument).cast() }
        }
        fn exchange<T>(number: u32, argument: &mut T) -> Call {
            call(libc::_IOWR::<T>, number, argument)
        }
        match self {
            Self::QueryCapabilities(argument) => call(libc::_IOR::<Capability>, 0, *argument),
            Self::ListFormat(argument) => exchange(2, *argument),
            Self::SetFormat(argument) => exchange(5, *argument),
            Self::Allocate(argument) => exchange(8, *argument),
            Self::QueryBuffer(argument) => exchange(9, *argument),
            Self::Queue(argument) => exchange(15, *argument),
            Self::Dequeue(argument) => exchange(17, *argument),
            Self::StreamOn(argument) => call(libc::_IOW::<Capture>, 18, *argument),
            Self::SetParameters(argument) => exchange(22, *argument),
            Self::ListInterval(argument) => exchange(75, *argument),
        }
    }
}

/// The figures are those that gcc gives for the header of Linux 6.1, which are the same on both machines.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[cfg(test)]
mod tests {
    use std::mem::offset_of;

    use super::*;

    #[test]
    fn the_codes_and_with_them_the_sizes_are_the_kernels() {
        for (mut request, code) in [
            (Request::QueryCapabilities(&mut Capability::default()), 0x8068_5600u32),
            (Request::ListFormat(&mut FormatDescription::default()), 0xC040_5602),
            (Request::SetFormat(&mut Format::default()), 0xC0D0_5605),
            (Request::Allocate(&mut BufferCount::default()), 0xC014_5608),
            (Request::QueryBuffer(&mut Buffer::default()), 0xC058_5609),
            (Request::Queue(&mut Buffer::default()), 0xC058_560F),
            (Request::Dequeue(&mut Buffer::default()), 0xC058_5611),
            (Request::StreamOn(&mut Capture::default()), 0x4004_5612),
            (Request::SetParameters(&mut Parameters::default()), 0xC0CC_5616),
            (Request::ListInterval(&mut IntervalDescription::default()), 0xC034_564B),
        ] {
            assert_eq!(request.call().code as u32, code);
        }
    }

    #[test]
    fn the_offsets_are_the_kernels() {
        macro_rules! offsets {
            ($type:ty: $($field:ident),+) => { [$(offset_of!($type, $field)),+] };
        }
        assert_eq!(offsets!(Capability: capabilities, device_caps), [84, 88]);
        assert_eq!(offsets!(FormatDescription: _type, fourcc), [4, 44]);
        assert_eq!(offsets!(Format: width, height, fourcc, _field, bytes_per_line), [8, 12, 16, 20, 24]);
        assert_eq!(offsets!(IntervalDescription: fourcc, width, kind, shortest, longest), [4, 8, 16, 20, 28]);
        assert_eq!(offsets!(Parameters: interval), [12]);
        assert_eq!(offsets!(BufferCount: _type, _memory), [4, 8]);
        assert_eq!(offsets!(Buffer: _type, bytes_used, flags, stamp_s, stamp_us), [4, 8, 12, 24, 32]);
        assert_eq!(offsets!(Buffer: _memory, offset, length), [60, 64, 72]);
    }
}
