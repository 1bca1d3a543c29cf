use super::ledger::{Ledger, Loss};
use super::outlet::Outlet;
use super::packet::{self, Format, Header, Position};
use crate::testing::seeded;
use proptest::prelude::*;

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_packet_comes_back_unless_a_bit_or_its_place_changes(body in prop::collection::vec(any::<u8>(), 0..40), flipped in 0..63 * 8usize, packets: u32, stream: u32) {
        let header = Header { stream, start: Position { packets: packets.into(), bytes: 1 << 47 }, length: body.len(), ..Header::default() };
        let mut bytes = [0xff; 63];
        packet::body_mut(&mut bytes)[..body.len()].copy_from_slice(&body);
        header.write(&mut bytes);
        packet::scramble(&mut bytes, 3, 70);
        let opened = |mut bytes: [u8; 63], user, codeword| {
            packet::scramble(&mut bytes, user, codeword);
            Header::read(&bytes, Format::of(&bytes)?).map(|(header, body)| (header, body.to_vec()))
        };
        prop_assert_eq!(opened(bytes, 3, 70), Some((header, body)));
        prop_assert!(opened(bytes, 2, 70).is_none() && opened(bytes, 3, 71).is_none() && opened([0; 63], 3, 70).is_none());
        bytes[flipped / 8] ^= 1 << (flipped % 8);
        prop_assert!(opened(bytes, 3, 70).is_none());
    }

    #[test]
    fn no_packet_with_a_good_check_makes_the_ledger_panic(
        packets in prop::collection::vec((0..4u64, 0..99u64, any::<bool>(), any::<Option<u8>>(), prop::collection::vec(0..3u8, 0..20)), 0..30)
    ) {
        let mut ledger = Ledger::new(0, Outlet::Nowhere, true);
        let mut offered = 0;
        for (packets, bytes, has_datagrams, first, body) in packets {
            let start = Position { packets, bytes };
            let header = Header { start, length: body.len(), has_datagrams, first_datagram: first.map(u16::from), ..Header::default() };
            ledger.take(header, &body).unwrap();
            offered += body.len() as u64;
        }
        prop_assert!(ledger.account.bytes <= offered);
    }
}

#[test]
fn a_loss_across_the_wrap_of_the_numbers_is_counted_and_a_new_stream_is_left_out() {
    let mut ledger = Ledger::new(0, Outlet::Nowhere, true);
    for packets in [0, 1 << 31, (1 << 32) - 2, (1 << 32) + 3, 0, 1] {
        let start = Position { packets: packets % (1 << 32), bytes: 5 * packets };
        ledger.take(Header { start, length: 5, ..Header::default() }, &[0; 5]).unwrap();
    }
    let account = &ledger.account;
    assert!(account.packets == 4 && account.packets_lost == 1 << 32 && account.began_again);
    assert_eq!(account.losses[2], Loss { packet: (1 << 32) - 1, packets: 4, offset: 5 * ((1 << 32) - 1), bytes: 20 });
}
