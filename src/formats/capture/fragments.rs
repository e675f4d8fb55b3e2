//! Puts IP fragments together again. An Ouster's datagrams are up to 23 of them.

use std::collections::VecDeque;
use std::net::IpAddr;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber, Ipv6ExtensionSlice, LaxNetSlice};

use crate::estimation::math::Time;

/// So many datagrams may be open at once, which takes at most 4 MiB.
const MAX_OPEN: usize = 64;
/// A datagram's fragments follow each other at once, and its id is used again within seconds.
const LIFETIME_S: f64 = 0.1;

pub struct Fragment<'a> {
    source: IpAddr,
    id: u32,
    offset: IpFragOffset,
    is_last: bool,
    bytes: &'a [u8],
}

#[derive(Default)]
pub struct Fragments {
    /// The oldest first.
    open: VecDeque<Open>,
    whole: Vec<u8>,
}

struct Open {
    source: IpAddr,
    id: u32,
    since: Time,
    buffer: IpDefragBuf,
}

impl<'a> Fragment<'a> {
    /// `None` unless it is a fragment of a UDP datagram.
    pub fn of(net: &LaxNetSlice<'a>) -> Option<Self> {
        let payload =
            net.ip_payload_ref().filter(|payload| payload.fragmented && payload.ip_number == IpNumber::UDP)?;
        let bytes = payload.payload;
        match net {
            LaxNetSlice::Ipv4(ip) => {
                let header = ip.header();
                let (source, id) = (header.source_addr().into(), header.identification().into());
                Some(Self { source, id, offset: header.fragments_offset(), is_last: !header.more_fragments(), bytes })
            }
            LaxNetSlice::Ipv6(ip) => ip.extensions().clone().into_iter().find_map(|extension| {
                let Ipv6ExtensionSlice::Fragment(header) = extension else { return None };
                let (source, id) = (ip.header().source_addr().into(), header.identification());
                Some(Self { source, id, offset: header.fragment_offset(), is_last: !header.more_fragments(), bytes })
            }),
            LaxNetSlice::Arp(_) => None,
        }
    }

    pub fn is_first(&self) -> bool {
        self.offset.value() == 0
    }
}

impl Fragments {
    /// The datagram with its UDP header, if this completes it.
    pub fn add(&mut self, fragment: &Fragment, time: Time) -> Option<&[u8]> {
        let Fragment { source, id, offset, is_last, bytes } = *fragment;
        let start = usize::from(offset.byte_offset());
        // Bytes that differ from those which have come already are of a later datagram with the same id.
        let conflicts = |open: &Open| {
            let has = |at: usize| {
                open.buffer.sections().iter().any(|part| (part.start.into()..part.end.into()).contains(&at))
            };
            has(start) && open.buffer.data().get(start..start + bytes.len()) != Some(bytes)
        };
        let is_same = |open: &Open| open.source == source && open.id == id;
        self.open.retain(|open| time.since(open.since).abs() < LIFETIME_S && !(is_same(open) && conflicts(open)));
        let index = self.open.iter().position(is_same).unwrap_or_else(|| {
            self.open.drain(..self.open.len().saturating_sub(MAX_OPEN - 1));
            let buffer = IpDefragBuf::new(IpNumber::UDP, Vec::with_capacity(self.whole.len()), Vec::new());
            self.open.push_back(Open { source, id, since: time, buffer });
            self.open.len() - 1
        });
        let buffer = &mut self.open[index].buffer;
        buffer.add(offset, !is_last, bytes).ok().filter(|()| buffer.is_complete())?;
        self.whole = self.open.remove(index)?.buffer.take_bufs().0;
        Some(&self.whole)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first bytes of the thirds of each datagram that these complete. Each has its id, its third, a byte and a time.
    fn completed(fragments: &[(u32, u16, u8, f64)]) -> Vec<[u8; 3]> {
        let mut open = Fragments::default();
        let mut add = |&(id, third, byte, seconds): &(u32, u16, u8, f64)| {
            let offset = IpFragOffset::try_new(third).unwrap();
            let fragment =
                Fragment { source: [10, 0, 0, 1].into(), id, offset, is_last: third == 2, bytes: &[byte; 8] };
            let whole = open.add(&fragment, Time(0).plus(seconds)).map(|whole| [whole[0], whole[8], whole[16]]);
            assert!(open.open.len() <= MAX_OPEN);
            whole
        };
        fragments.iter().filter_map(&mut add).collect()
    }

    #[test]
    fn fragments_may_be_mixed_repeated_and_out_of_order() {
        let fragments = [
            (1, 2, 3, 0.0),
            (2, 0, 4, 0.0),
            (1, 0, 1, 0.0),
            (1, 0, 1, 0.0),
            (2, 1, 5, 0.0),
            (1, 1, 2, 0.0),
            (2, 2, 6, 0.0),
        ];
        assert_eq!(completed(&fragments), [[1, 2, 3], [4, 5, 6]]);
    }

    #[test]
    fn an_id_that_is_used_again_takes_nothing_from_a_datagram_that_lost_a_part() {
        assert_eq!(
            completed(&[(1, 1, 9, 0.0), (1, 2, 9, 0.0), (1, 0, 1, 1.0), (1, 1, 2, 1.0), (1, 2, 3, 1.0)]),
            [[1, 2, 3]]
        );
        assert_eq!(
            completed(&[(1, 0, 9, 0.0), (1, 2, 9, 0.0), (1, 0, 1, 0.0), (1, 1, 2, 0.0), (1, 2, 3, 0.0)]),
            [[1, 2, 3]]
        );
    }

    #[test]
    fn datagrams_that_never_end_are_forgotten() {
        assert!(completed(&(0..1000).map(|id| (id, 0, 0, 0.0)).collect::<Vec<_>>()).is_empty());
    }
}
